/** A job's history: a JSON line for each run, in a file beside the job's. */

import { refuseNewer, VERSIONS, versionIn } from '../bookmark/versions.js';
import { MirrorError, messageOf } from '../common/errors.js';
import { parseJson } from '../common/text-file.js';
import { appendLines, readLines } from './lines.js';
import type { RunRecord } from './overview.js';
import { runRecord } from './record.js';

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
      refuseNewer('history', versionIn(json), `the history ${path}`);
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
  appendLines(path, [JSON.stringify({ version: VERSIONS.history, ...run })]).catch((error: unknown) =>
    Promise.reject(unusable(path, error)),
  );
