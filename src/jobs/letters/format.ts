/** A dead letter as it is stored, in a file or a collection. It holds no part of its document but the key. */
import * as z from 'zod';
import { bson } from '../../bookmark/codecs.js';
import { build, type Fields } from '../../bson/writer.js';
import { ExitCode, MirrorError } from '../../errors.js';
import type { DeadLetter } from '../contracts.js';
import { STEPS } from '../failure.js';
import { dateValue } from '../file/values.js';

const VERSION = 1;

const stored = z.object({
  job: z.string(),
  pipelineStage: z.string(),
  stage: z.enum(STEPS),
  error: z.string(),
  attempts: z.number(),
  at: z.object({ $date: z.iso.datetime() }),
  ref: bson,
  ends: z.string(),
});

export function fieldsOf(
  job: string,
  { stage, ends, key, stored: ref, step, error, attempts, at }: DeadLetter,
): Fields {
  const when = dateValue(at.getTime());
  return {
    version: VERSION,
    job,
    pipelineStage: stage,
    key,
    stage: step,
    error,
    attempts,
    at: when,
    ref: ref.toString('base64'),
    ends,
  };
}

/** From relaxed Extended JSON. Nothing if it is no dead letter. The key that is shown is not read back. */
export function parseLetter(text: string, where: string): (DeadLetter & { job: string }) | undefined {
  const json = parseJson(text);
  const version = z.object({ version: z.number() }).safeParse(json).data?.version ?? 0;
  if (version > VERSION) {
    throw new MirrorError(
      `the dead letters in ${where} have format version ${version}, and this mirror reads version ${VERSION}.`,
      'They were written by a newer mirror. Upgrade this one; nothing was written.',
      ExitCode.usage,
    );
  }
  const { data } = stored.safeParse(json);
  if (!data) return undefined;
  const { job, pipelineStage, stage, error, attempts, at, ref, ends } = data;
  return {
    job,
    stage: pipelineStage,
    ends,
    key: build({}),
    stored: ref,
    step: stage,
    error,
    attempts,
    at: new Date(at.$date),
  };
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
