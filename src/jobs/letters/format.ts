/** A dead letter as it is stored, in a file or a collection. It holds no part of its document but the key. */

import * as z from 'zod';
import { bson } from '../../bookmark/codecs.js';
import { refuseNewer, VERSIONS, versionIn } from '../../bookmark/versions.js';
import { build, type Fields } from '../../bson/writer.js';
import { parseJson } from '../../common/text-file.js';
import type { DeadLetter } from '../contracts.js';
import { STEPS } from '../failure.js';
import { dateValue } from '../file/values.js';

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
    version: VERSIONS.deadLetters,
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
  refuseNewer('deadLetters', versionIn(json), `the dead-letter queue ${where}`);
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
