import { join } from 'node:path';
import { expect } from 'vitest';
import { runJob, verify } from '../../dist/library/index.js';
import { all, numbered, SKIPPING } from '../support/jobs.js';
import { waitUntil } from '../support/wait.js';
import { test } from './host.js';

test('dead letters and differences are results', async ({ from, to, job, folder }) => {
  await from.insertMany(numbered(5));
  await job.write(
    { errorHandling: SKIPPING },
    'export function transform(doc) { if (doc._id === 2) throw new Error("no"); return { ...doc, seen: true }; }',
  );
  const path = join(folder, 'job.json');
  const result = await runJob(path, { onProgress: (overview) => overview.transform.bounds.fill(0) });
  expect(result).toMatchObject({ outcome: 'done', status: 'incomplete', written: 4, deadLetters: 1 });
  expect(Object.keys(result).sort()).toEqual(Object.keys((await job.run(7)).summary).sort());

  await to.deleteOne({ _id: 0 });
  const verdict = await verify({ job: path });
  expect(verdict).toMatchObject({ outcome: 'different', documents: 5 });
  expect(verdict).toEqual({ ...(await job.verify(5)).summary, seconds: expect.any(Number) });
  expect(await verify({ job: path, signal: AbortSignal.abort() })).toMatchObject({ outcome: 'stopped' });
  expect(await runJob(path, { signal: AbortSignal.abort() })).toMatchObject({ outcome: 'stopped' });
});

test('a realtime job given as an object follows until it is aborted', async ({ from, to, sides, stopper }) => {
  const { source, dest, ...options } = sides;
  await from.insertMany([
    { _id: 1, at: new Date(0), card: 1 },
    { _id: 2, at: new Date(2000), card: 2 },
  ]);
  const job = {
    name: 'recent',
    mode: 'realtime',
    source: { connection: source, database: 'app', collection: 'items', filter: { at: { $gt: new Date(1000) } } },
    destination: { connection: dest, database: 'out', collection: 'items' },
    fields: { drop: ['card', 'at'] },
  };
  let overview = {};
  const onProgress = (latest) => {
    overview = latest;
  };
  const running = runJob(job, { ...options, onProgress });
  await waitUntil('it follows', () => overview.phase === 'follow');
  await from.insertOne({ _id: 3, at: new Date(3000) });
  await waitUntil('it has written the change', () => overview.totals.written === 2);
  stopper.abort();
  expect(await running).toMatchObject({ outcome: 'stopped', job: 'recent', written: 2 });
  expect(await all(to)).toEqual([{ _id: 2 }, { _id: 3 }]);
  expect(await verify({ job, bookmarkFile: options.bookmarkFile })).toMatchObject({ outcome: 'equal' });
});

test('a schedule says that it waits, and can be aborted before its first run', async ({
  from,
  job,
  folder,
  stopper,
}) => {
  await from.insertOne({});
  await job.write({ schedule: '0 0 29 2 *' });
  const onProgress = ({ phase }) => phase === 'waiting' && stopper.abort();
  const result = await runJob(join(folder, 'job.json'), {
    signal: stopper.signal,
    onProgress,
    progressInterval: '24h',
  });
  expect(result).toEqual({ outcome: 'stopped', warnings: [], seconds: expect.any(Number) });
});
