/** A job's history: a JSON line for each run, in a file beside the job's. */
import * as z from 'zod';
import { ExitCode, MirrorError, messageOf } from '../errors.js';
import { parseJson } from './letters/format.js';
import { appendLines, readLines } from './lines.js';
import type { RunRecord } from './overview.js';
import { runRecord } from './record.js';

const VERSION = 1;

/** Beside a bookmark that was put elsewhere, so that the job's own folder need not be writable. */
export const historyPath = (stem: string, bookmark: string | undefined) =>
  `${bookmark === undefined || bookmark.includes('://') ? stem : bookmark.replace(/\.bookmark$/, '')}.history.jsonl`;

const unusable = (path: string, error: unknown) =>
  new MirrorError(`the history ${path} cannot be used: ${messageOf(error)}`, 'Check the file and its folder.');

/** The last ones, oldest first. */
export async function readHistory(path: string, count: number): Promise<RunRecord[]> {
  const runs = new Map<string, RunRecord>();
  try {
    for await (const line of readLines(path)) {
      const json = parseJson(line);
      const version = z.object({ version: z.number() }).safeParse(json).data?.version ?? 0;
      if (version > VERSION) {
        throw new MirrorError(
          `the history ${path} has format version ${version}, and this mirror reads version ${VERSION}.`,
          'It was written by a newer mirror. Upgrade this one; nothing was written.',
          ExitCode.usage,
        );
      }
      const { data } = runRecord.safeParse(json);
      // A kill between a run's line and its bookmark has it added again, as killed.
      if (data && !runs.has(data.id)) runs.set(data.id, data);
      if (runs.size > count) runs.delete(runs.keys().next().value as string);
    }
  } catch (error) {
    throw error instanceof MirrorError ? error : unusable(path, error);
  }
  return [...runs.values()];
}

export const appendHistory = (path: string, run: RunRecord) =>
  appendLines(path, [JSON.stringify({ version: VERSION, ...run })]).catch((error: unknown) =>
    Promise.reject(unusable(path, error)),
  );
