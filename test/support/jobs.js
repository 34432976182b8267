import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { OBSERVED } from './cli.js';
import { test as base } from './fixture.js';

export const FROM = { connection: 'from', database: 'app', collection: 'items' };
export const TO = { connection: 'to', database: 'out', collection: 'items' };
/** Failing documents become dead letters, and quickly. */
export const SKIPPING = { onDocumentError: 'skip_and_log', retryAttempts: 0 };

const isElsewhere = (keys) => keys.shards || /^(dynamodb|spanner|mysql):/.test(keys.connection);
const endOf = (usual, keys = {}) => (isElsewhere(keys) ? keys : { ...usual, ...keys });

export const numbered = (count, more = () => ({})) =>
  Array.from({ length: count }, (_, _id) => ({ _id, ...more(_id) }));
export const all = (collection) => collection.find().sort({ _id: 1 }).toArray();
export const ids = async (collection) => (await all(collection)).map(({ _id }) => _id);

/**
 * `test` with a job from `app.items` on the source to `out.items` on the destination.
 *
 *     test('a job adds a field', async ({ from, to, job }) => {
 *       await from.insertOne({ _id: 1 });
 *       await job.write({}, 'export const transform = (doc) => ({ ...doc, seen: true })');
 *       await job.run();
 *       expect(await all(to)).toEqual([{ _id: 1, seen: true }]);
 *     });
 */
export const test = base.extend({
  from: ({ source }, use) => use(source.collection('app.items')),
  to: ({ dest }, use) => use(dest.collection('out.items')),

  job: async ({ cli, folder, source, dest }, use) => {
    const start = (command, ...flags) => cli(command, 'job.json', OBSERVED, ...flags);
    /** A number that comes first is the exit code to expect. */
    const finished =
      (command) =>
      (...args) =>
        typeof args[0] === 'number' ? start(command, ...args.slice(1)).exit(args[0]) : start(command, ...args).exit(0);
    const lines = async (name) =>
      (await readFile(join(folder, name), 'utf8').catch(() => ''))
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line));
    await use({
      /** `source` and `destination` are laid over the usual ones, unless they are in another store. */
      async write(keys = {}, module = undefined) {
        const ends = keys.stages ? {} : { source: endOf(FROM, keys.source), destination: endOf(TO, keys.destination) };
        const file = {
          connections: { from: source.uri, to: dest.uri },
          transformation: module && './module.mjs',
          ...keys,
          ...ends,
        };
        await writeFile(join(folder, 'job.json'), JSON.stringify(file, null, 2));
        if (module) await writeFile(join(folder, 'module.mjs'), module);
      },
      start: (...flags) => start('run', ...flags),
      run: finished('run'),
      retry: finished('retry'),
      verify: finished('verify'),
      preview: finished('preview'),
      history: async () => (await finished('history')('--count', 1000)).summary.runs,
      letters: (name = 'job.dead-letters.jsonl') => lines(name),
      lines,
    });
  },
});
