import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Long, ObjectId, Timestamp } from 'mongodb';
import { expect } from 'vitest';
import { clockAt } from '../support/clock.js';
import { all, ids, numbered, test } from '../support/jobs.js';

const INCREMENTAL = { incrementalSync: true, incrementalField: 'at' };
const EXACT = { ...INCREMENTAL, overlap: 0 };
const START = Date.parse('2020-01-01');
const at = (seconds) => new Date(START + seconds * 1000);

test.for([
  ['dates', at],
  ['ObjectIds', (seconds) => ObjectId.createFromTime(START / 1000 + seconds)],
  ['timestamps', (seconds) => new Timestamp({ t: START / 1000 + seconds, i: 1 })],
  ['ISO texts', (seconds) => at(seconds).toISOString()],
  ['numbers', (seconds) => Long.fromBigInt(2n ** 60n + BigInt(seconds))],
])('a run reads from the mark less the overlap, in %s', async ([, markOf], { from, to, job }) => {
  const insert = (...times) => from.insertMany(times.map((_id) => ({ _id, at: markOf(_id) })));
  await from.createIndex({ at: 1 });
  await insert(0, 50, 100);
  await job.write({ ...INCREMENTAL, overlap: 10 });
  await job.run();
  await insert(89, 90, 200);
  expect((await job.run()).summary).toMatchObject({ read: 3, warnings: [] });
  expect(await ids(to)).toEqual([0, 50, 90, 100, 200]);
});

test.for([
  ['incrementalField', EXACT],
  ['a filter with $gt', { ...EXACT, filter: { at: { $gt: '{{last_sync_time}}' } } }],
  ['an aggregation', { ...EXACT, source: { aggregation: [{ $match: { at: { $gte: '{{last_sync_time}}' } } }] } }],
])(
  'a document that comes later with the very time of the mark is read, under %s',
  async ([, keys], { from, to, job }) => {
    await from.insertMany([
      { _id: 0, at: new Date(-1) },
      { _id: 2, at: at(5) },
    ]);
    await job.write(keys);
    await job.run();
    await from.insertOne({ _id: 1, at: at(5) });
    expect((await job.run()).summary.read).toBe(2);
    expect(await ids(to)).toEqual([0, 1, 2]);
  },
);

test('a write that commits late is caught by the overlap', async ({ source, from, to, job }) => {
  await from.insertOne({ _id: 0, at: at(0) });
  await job.write(INCREMENTAL);
  const session = source.client.startSession();
  session.startTransaction();
  await from.insertOne({ _id: 1, at: new Date(Date.now() - 1000) }, { session });
  await from.insertOne({ _id: 2, at: new Date() });
  await job.run();
  expect(await ids(to)).toEqual([0, 2]);
  await session.commitTransaction();
  await job.run();
  expect(await ids(to)).toEqual([0, 1, 2]);
});

test("neither a writer's clock nor the job's own carries the mark ahead", async ({ folder, from, to, job }) => {
  const tomorrow = new Date(Date.now() + 86_400_000);
  await from.insertMany([
    { _id: 0, at: at(0) },
    { _id: 1, at: tomorrow },
  ]);
  await job.write(EXACT);
  const skewed = await clockAt(folder, new Date(Date.now() + 2 * 86_400_000));
  expect((await job.run(skewed.options)).warnings).toContainEqual(
    expect.stringContaining("ahead of the server's clock"),
  );
  await from.insertOne({ _id: 2, at: at(1) });
  await job.run();
  expect(await ids(to)).toEqual([0, 1, 2]);
});

test("with no field, {{last_sync_time}} is the server's time", async ({ folder, from, to, job }) => {
  await from.insertOne({ _id: 0, at: at(0) });
  await job.write({ filter: { at: { $gte: '{{last_sync_time}}' } } });
  await job.run((await clockAt(folder, new Date(Date.now() + 86_400_000))).options);
  await from.insertOne({ _id: 1, at: new Date() });
  expect((await job.run()).summary.read).toBe(1);
  expect(await ids(to)).toEqual([0, 1]);
});

test('a failed run does not move the mark, and the next also takes what has changed since', async ({
  folder,
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(30, (n) => ({ at: at(30 - n) })));
  const module = `import { existsSync } from 'node:fs';
    export const transform = (doc) => { if (doc._id === 25 && !existsSync('mended')) throw new Error('no'); return doc; }`;
  await job.write({ ...EXACT, batchSize: 5, parallel: false, errorHandling: { retryAttempts: 0 } }, module);
  await job.run(1);
  await from.updateOne({ _id: 0 }, { $set: { at: at(99) } });
  await writeFile(join(folder, 'mended'), '');
  await job.run();
  expect(await all(to)).toEqual(await all(from));
});

test('limited runs each go on from the last, through equal times, until all is there', async ({ from, to, job }) => {
  await from.createIndex({ at: 1 });
  await from.insertMany(numbered(25, (n) => ({ at: at(n % 2) })));
  await job.write({ ...EXACT, limits: { maxDocumentsPerRun: 10 } });
  for (const count of [10, 20]) {
    expect((await job.run()).summary).toMatchObject({ status: 'limited', read: 10 });
    expect(await to.countDocuments()).toBe(count);
  }
  await from.updateOne({ _id: 0 }, { $set: { at: at(2) } });
  for (const status of ['limited', 'done']) expect((await job.run()).summary.status).toBe(status);
  expect(await all(to)).toEqual(await all(from));
});

test('a delete is not seen, and verify names the document', async ({ from, to, job }) => {
  await from.insertMany(numbered(2, (n) => ({ at: at(n) })));
  await job.write(EXACT);
  await job.run();
  await from.deleteOne({ _id: 0 });
  await job.run();
  expect(await ids(to)).toEqual([0, 1]);
  expect((await job.verify(5)).summary.namespaces).toMatchObject([{ extra: 1, missing: 0 }]);
});

test('a mark is given up when the destination was dropped or the filter has changed, and is not used for another', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(3, (n) => ({ at: at(n) })));
  await job.write({ ...EXACT, filter: { _id: { $gt: 0 } } });
  await job.run();
  await to.drop();
  await job.run();
  expect(await ids(to)).toEqual([1, 2]);
  await job.write(EXACT);
  await job.run();
  expect(await ids(to)).toEqual([0, 1, 2]);
  await job.write({ ...EXACT, destination: { collection: 'other' } });
  expect((await job.run(3)).summary.error).toContain('belongs to another destination');
  expect((await job.run('--forceDump')).summary.read).toBe(3);
});

test('a field that no document has is refused, and one that some lack or no index has is warned of', async ({
  from,
  job,
}) => {
  await from.insertMany([{ at: at(0) }, { at: 'yesterday' }]);
  await job.write({ incrementalField: 'updatedAt' });
  expect((await job.run(3)).summary.error).toContain('updatedAt is in no document');
  await job.write(INCREMENTAL);
  expect((await job.run()).warnings).toEqual([
    expect.stringContaining('no index'),
    expect.stringContaining('have no date in at'),
  ]);
});

test('an infinite value does not become the mark, and one of another kind that comes later is warned of', async ({
  from,
  to,
  job,
}) => {
  await from.createIndex({ at: 1 });
  await from.insertMany([
    { _id: 0, at: 1 },
    { _id: 1, at: Number.POSITIVE_INFINITY },
  ]);
  await job.write(EXACT);
  await job.run();
  await from.insertMany([{ _id: 2, at: 2 }, { _id: 3 }]);
  expect((await job.run()).warnings).toEqual([expect.stringContaining('have no number in at')]);
  expect(await ids(to)).toEqual([0, 1, 2]);
});

test('a run reads a small part through its index, not by a scan', async ({ source, from, job }) => {
  await from.createIndex({ at: 1 });
  await from.insertMany(numbered(5000, (n) => ({ at: at(n) })));
  await job.write(EXACT);
  await job.run();
  await source.db('app').command({ profile: 2 });
  await job.run();
  const reads = await source
    .collection('app.system.profile')
    .find({ docsExamined: { $gt: 0 } })
    .toArray();
  expect(reads.length).toBeGreaterThan(0);
  expect(Math.max(...reads.map(({ docsExamined }) => docsExamined))).toBeLessThan(500);
});
