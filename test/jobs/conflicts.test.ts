import { Double, Timestamp } from 'mongodb';
import { expect } from 'vitest';
import { all, ids, numbered, SKIPPING, test } from '../support/jobs.js';
import { doc, rawFind, rawInsert, value } from '../support/raw.js';

const OURS = { _id: 1, a: 'new', inner: { x: 'new' }, list: [1] };
const THEIRS = { _id: 1, a: 'old', own: true, inner: { x: 'old', y: 'old' }, list: [7, 8] };
const byEmail = (more = {}) => ({ duplicateDetection: { method: 'custom_field', field: 'email', ...more } });

test.for([
  ['overwrite', {}, OURS],
  ['skip', {}, THEIRS],
  ['merge', {}, { ...THEIRS, ...OURS }],
  ['merge', { mergeStrategy: 'deep' }, { ...THEIRS, ...OURS, inner: { x: 'new', y: 'old' } }],
])(
  '%s %o decides a conflict, and leaves other documents alone',
  async ([conflictResolution, keys, expected], { from, to, job }) => {
    await from.insertMany([OURS, { _id: 2 }]);
    await to.insertMany([THEIRS, { _id: 3 }]);
    await job.write({ conflictResolution, ...keys, verify: { extras: 'ignore' } });
    const skipped = Number(conflictResolution === 'skip');
    expect((await job.run()).summary).toMatchObject({ read: 2, written: 2 - skipped, skipped });
    expect(await all(to)).toEqual([expected, { _id: 2 }, { _id: 3 }]);
    await job.verify();
  },
);

test('a custom resolver sees both documents, and each side keeps its types', async ({ from, to, job }) => {
  await from.insertMany([{ _id: 1, at: 5, ours: new Double(1) }, { _id: 2, at: 1 }, { _id: 3 }]);
  await to.insertMany([
    { _id: 1, at: 4, theirs: new Double(2) },
    { _id: 2, at: 9 },
  ]);
  await job.write(
    { conflictResolution: 'custom' },
    'export const resolveConflict = async (ours, theirs) => (ours.at > theirs.at ? { ...theirs, ...ours } : null)',
  );
  expect((await job.run()).summary).toMatchObject({ written: 2, skipped: 1 });
  const merged = doc(['_id', 1], ['at', 5], ['theirs', value.double(2)], ['ours', value.double(1)]);
  expect(await rawFind(to, {}, { sort: { _id: 1 } })).toEqual([merged, doc(['_id', 2], ['at', 9]), doc(['_id', 3])]);
});

test("a write to the destination between a resolver's look and its result is not lost", async ({
  dest,
  from,
  to,
  job,
}) => {
  await from.insertOne({ _id: 1, ours: 1 });
  await to.insertOne({ _id: 1 });
  const module = `import { MongoClient } from ${JSON.stringify(import.meta.resolve('mongodb'))};
    const items = new MongoClient(${JSON.stringify(dest.uri)}).db('out').collection('items');
    export async function resolveConflict(ours, theirs) {
      await items.updateOne({}, { $set: { meanwhile: 1 } });
      return { ...theirs, ...ours };
    }`;
  await job.write({ conflictResolution: 'custom' }, module);
  await job.run();
  expect(await all(to)).toEqual([{ _id: 1, meanwhile: 1, ours: 1 }]);
});

test('a match by another field keeps the _id that the destination has, and warns until an index serves it', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany([
    { _id: 1, email: 'ÄNN@x', n: 1 },
    { _id: 2, email: 'ann@x', n: 2 },
    { _id: 3, email: 'Ann@X', n: 3 },
  ]);
  await to.insertOne({ _id: 'theirs', email: 'änn@x' });
  await job.write(byEmail({ caseInsensitive: true }));
  const expected = [
    { _id: 2, email: 'Ann@X', n: 3 },
    { _id: 'theirs', email: 'ÄNN@x', n: 1 },
  ];
  await to.createIndex({ email: 1 });
  expect((await job.run()).warnings).toEqual([expect.stringMatching(/no index .* email.*strength: 2/)]);
  expect(await all(to)).toEqual(expected);
  await to.createIndex({ email: 1 }, { name: 'folded', collation: { locale: 'en', strength: 2 } });
  expect((await job.run()).warnings).toEqual([]);
  expect(await all(to)).toEqual(expected);
  await job.verify();
});

test('documents that share a key across batches become one, the last by _id', async ({ from, to, job }) => {
  await from.insertMany(numbered(600, (n) => ({ shop: n % 3, key: { day: n % 2 === 0 ? 1 : new Double(1) }, n })));
  await job.write({ batchSize: 50, duplicateDetection: { method: 'composite_key', fields: ['shop', 'key.day'] } });
  await job.run();
  expect((await all(to)).map(({ _id, n }) => [_id, n])).toEqual([
    [0, 597],
    [1, 598],
    [2, 599],
  ]);
});

test('a key that is missing, could match many or is ambiguous overwrites nothing', async ({ from, to, job }) => {
  const theirs = [{ _id: 5, email: 'else' }, { _id: 'a' }, { _id: 'b', email: 'twice' }, { _id: 'c', email: 'twice' }];
  await to.insertMany(theirs);
  await from.insertMany([
    { _id: 0 },
    ...[null, /./, { $ne: 1 }, 'twice', 'new', ['else']].map((email, n) => ({ _id: n + 1, email })),
  ]);
  await job.write({ ...byEmail(), errorHandling: SKIPPING });
  await job.run(7);
  expect(await all(to)).toEqual(theirs);
  const reasons = (await job.letters())
    .sort((a, b) => a.key._id - b.key._id)
    .map(({ stage, error }) => `${stage}: ${error}`);
  expect(reasons).toEqual(
    ['missing', 'null', 'regular', '\\$ name', 'several', 'has its _id', 'array'].map((text) =>
      expect.stringMatching(`^match: .*${text}`),
    ),
  );

  await job.write({ ...byEmail(), errorHandling: SKIPPING, fields: { drop: ['_id'] } });
  await job.retry(7);
  expect(await to.countDocuments({ email: 'new', _id: { $type: 'objectId' } })).toBe(1);
});

test('a unique index or a validator of the destination makes dead letters, and exchanged keys get through', async ({
  dest,
  from,
  to,
  job,
}) => {
  await dest.db('out').createCollection('items', { validator: { seat: { $gte: 0 } } });
  await to.createIndex({ seat: 1 }, { unique: true });
  await to.insertMany([
    { _id: 1, seat: 1 },
    { _id: 2, seat: 2 },
    { _id: 'theirs', seat: 9 },
  ]);
  await from.insertMany([
    { _id: 1, seat: 2 },
    { _id: 2, seat: 1 },
    { _id: 3, seat: 9 },
    { _id: 4, seat: -1 },
  ]);
  await job.write({ errorHandling: { ...SKIPPING, retryAttempts: 1, retryDelay: '1ms' } });
  await job.run(7);
  expect(await all(to)).toEqual([
    { _id: 1, seat: 2 },
    { _id: 2, seat: 1 },
    { _id: 'theirs', seat: 9 },
  ]);
  expect(await job.letters()).toMatchObject([
    { key: { _id: 4 }, stage: 'write', attempts: 1, error: expect.stringContaining('validation') },
    { key: { _id: 3 }, stage: 'write', attempts: 2, error: expect.stringContaining('duplicate key') },
  ]);
});

test('results that share an _id are named', async ({ from, to, job }) => {
  await from.insertOne({ _id: 1, tags: ['a', 'b'] });
  await job.write({ source: { aggregation: [{ $unwind: '$tags' }] } });
  expect((await job.run()).warnings).toEqual([expect.stringContaining('several documents have one _id')]);
  expect(await ids(to)).toEqual([1]);
  await job.verify(5);
});

test("the destination's collation decides which _ids are the same", async ({ dest, from, to, job }) => {
  await dest.db('out').createCollection('items', { collation: { locale: 'en', strength: 2 } });
  await to.insertOne({ _id: 'ann', own: 1 });
  await from.insertOne({ _id: 'ANN', n: 1 });
  await job.write({ conflictResolution: 'merge' });
  await job.run();
  expect(await all(to)).toEqual([{ _id: 'ann', own: 1, n: 1 }]);
});

test('an empty timestamp and the largest document arrive, as new and over an old one', async ({ from, to, job }) => {
  await from.insertOne({ _id: 1 });
  await from.updateOne({}, [{ $set: { at: { $literal: new Timestamp({ t: 0, i: 0 }) } } }]);
  await rawInsert(from, doc(['_id', 2], ['pad', 'x'.repeat(16 * 1024 * 1024 - 30)]));
  await job.write({ conflictResolution: 'merge' }, 'export const transform = (doc) => doc');
  const hexes = async (collection) =>
    (await rawFind(collection, {}, { sort: { _id: 1 } })).map((one) => one.toString('latin1'));
  for (const _ of [1, 2]) {
    await job.run();
    expect((await hexes(to)).join() === (await hexes(from)).join()).toBe(true);
    await to.updateMany({}, [{ $replaceWith: { _id: '$_id' } }]);
  }
});
