/** Dead letters in a file of JSON lines, which several jobs may share. */
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { lockFile } from '../../bookmark/file-lock.js';
import { toRelaxedJson } from '../../bson/extended-json.js';
import { build } from '../../bson/writer.js';
import { ExitCode, MirrorError, messageOf } from '../../common/errors.js';
import { checkWritable } from '../../common/writable.js';
import type { Log } from '../../engine/contracts.js';
import type { DeadLetter, LetterStore } from '../contracts.js';
import type { Job } from '../job.js';
import { appendLines, readLines, writeLines } from '../lines.js';
import { fieldsOf, parseLetter } from './format.js';
import { letterId } from './queue.js';

const LOCK_TRIES = 3000;

export function letterFile(path: string, job: Pick<Job, 'name' | 'stem'>, log: Log): LetterStore {
  const known = new Set<string>();
  const lineOf = (letter: DeadLetter) => toRelaxedJson(build(fieldsOf(job.name, letter)));
  // A file that is named for the job file is its own, whatever the job has been called.
  const isOwn = (letter: { job: string }) => letter.job === job.name || path === `${job.stem}.dead-letters.jsonl`;
  const unusable = (exitCode: ExitCode) => (error: unknown) => {
    const remedy = 'Give errorHandling.deadLetterQueue.path a file that can be written, and run the job again.';
    throw error instanceof MirrorError
      ? error
      : new MirrorError(`the dead-letter file ${path} cannot be used: ${messageOf(error)}`, remedy, exitCode);
  };

  async function locked(task: () => Promise<void>): Promise<void> {
    await mkdir(dirname(path), { recursive: true });
    const release = await lockFile(`${path}.lock`, `the dead-letter file ${path}`, LOCK_TRIES);
    if (!release) throw new Error('another job has held it for a minute');
    await task().finally(release);
  }

  async function rewrite(removed: readonly DeadLetter[], added: readonly DeadLetter[]): Promise<void> {
    const ids = new Set(removed.map(letterId));
    const kept: string[] = [];
    for await (const line of readLines(path)) {
      const letter = parseLetter(line, path);
      if (!letter || !isOwn(letter) || !ids.has(letterId(letter))) kept.push(line);
    }
    await writeLines(path, [...kept, ...added.map(lineOf)]);
    for (const id of ids) known.delete(id);
  }

  return {
    name: path,
    checkUsable: () => checkWritable(dirname(path)).catch(unusable(ExitCode.refused)),
    async *read() {
      try {
        for await (const line of readLines(path)) {
          const letter = parseLetter(line, path);
          if (!letter)
            log.warn(`${path} has a line that is no dead letter, as a kill can leave. It is kept and passed over.`);
          if (!letter || !isOwn(letter)) continue;
          known.add(letterId(letter));
          yield letter;
        }
      } catch (error) {
        unusable(ExitCode.refused)(error);
      }
    },
    put: (letters) =>
      locked(async () => {
        const isRepeat = letters.some((letter) => known.has(letterId(letter)));
        await (isRepeat ? rewrite(letters, letters) : appendLines(path, letters.map(lineOf)));
        for (const letter of letters) known.add(letterId(letter));
      }).catch(unusable(ExitCode.failed)),
    remove: (letters) => locked(() => rewrite(letters, [])).catch(unusable(ExitCode.failed)),
  };
}
