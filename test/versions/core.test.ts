import { Decimal128, MaxKey, MinKey, ObjectId } from 'mongodb';
import { expect } from 'vitest';
import { auditBank, openBank, transfer } from '../support/bank.js';
import { test } from '../support/fixture.js';
import { partlyCopied } from '../support/held-copy.js';
import { holdInserts } from '../support/held-writes.js';
import { doc, rawDelete, rawInsert, rawUpdate, value } from '../support/raw.js';
import { sharedMajor } from '../support/release.js';
import { changeShop, measure, openShop } from '../support/shop.js';
import { readyToCommit } from '../support/steered.js';
import { mixedWrites, whileWriting } from '../support/traffic.js';
import { fill, keepWriting } from '../support/writer.js';

const PAD = ['pad', 'x'.repeat(2000)];
const FRENCH = { locale: 'fr', strength: 2 };
const NUMBERED_KEYS = doc(['b', 1], ['2', 2], ['1', 3]);
const AWKWARD = [
  ['double', value.double(1)],
  ['long', value.int64(5)],
  ['negativeZero', value.double(-0)],
  ['decimal', Decimal128.fromString('1.500')],
  ['keys', NUMBERED_KEYS],
  ['regex', value.regex('(?i)a++', 'x')],
  ['latin1', value.string(Buffer.from('café', 'latin1'))],
  ['reference', doc(['$ref', 'fs.files'], ['$id', 1])],
  ['symbol', value.symbol('s')],
  ['text', '$a'],
];

/** The version of ICU that a side was built with. */
async function collatorOf(side) {
  const { queryPlanner } = await side.collection('admin.none').find({}, { collation: FRENCH }).explain('queryPlanner');
  return queryPlanner.collation.version;
}

const sortAlike = async (source, dest) => (await collatorOf(source)) === (await collatorOf(dest));

/** Collections of every kind that both sides can hold, with names that start with `prefix`. */
async function createEveryKind(source, dest, prefix) {
  const major = await sharedMajor(source, dest);
  const kinds = {
    collated: (await sortAlike(source, dest)) ? { collation: FRENCH } : {},
    validated: { validator: { n: { $gte: 0 } }, validationLevel: 'moderate' },
    ...(major >= 6 && {
      clustered: { clusteredIndex: { key: { _id: 1 }, unique: true } },
      imaged: { changeStreamPreAndPostImages: { enabled: true } },
    }),
  };
  for (const [kind, options] of Object.entries(kinds)) {
    await fill(await source.db('shop').createCollection(`${prefix}-${kind}`, options), 5);
  }
  await source.collection(`shop.${prefix}-validated`).createIndexes([
    {
      key: new Map([
        ['b', 1],
        ['2', -1],
      ]),
      hidden: true,
    },
    { key: { title: 'text' } },
    { key: { place: '2dsphere' } },
    { key: { 'tags.$**': 1 } },
    { key: { n: 'hashed' } },
  ]);
  if (major >= 5) {
    await measure(source, `${prefix}-takings`);
    await source.collection(`shop.${prefix}-takings`).createIndex({ till: 1, at: -1 });
  }
}

/** Updates whose replay on a newer document would damage it or reorder its fields. */
async function reshape(collection, filter) {
  const updates = [
    { $set: { a: { b: 1 }, list: [{ x: 1 }, { x: 2 }, { x: 3 }] } },
    { $set: { 'a.b': 2, 'list.1.x': 5 } },
    { $set: { z: 1, m: 1 } },
    { $unset: { z: '' }, $set: { a: null } },
    { $set: { y: 1 }, $pop: { list: 1 } },
    { $set: { z: 2 }, $rename: { m: 'k' } },
    [{ $set: { list: { $slice: ['$list', 1] }, sum: { $add: ['$z', '$k'] } } }],
    { $unset: { 'list.0': '' }, $inc: { z: 1 } },
  ];
  for (const update of updates) await collection.updateMany(filter, update);
}

test('every kind of collection and index is copied', async ({ source, dest, mirror, expectExact }) => {
  await openShop(source);
  await createEveryKind(source, dest, 'old');
  await mirror('--once');
  await expectExact();
});

test('collations of another ICU are refused before anything is written, with a way on', async ({
  source,
  dest,
  mirror,
  skip,
}) => {
  skip(await sortAlike(source, dest), 'both sides have the same ICU');
  const makeCollated = (side) => side.db('shop').createCollection('words', { collation: FRENCH });
  await (await makeCollated(source)).insertMany(['côte', 'Coté', 'zèbre'].map((_id) => ({ _id })));
  await fill(source.collection('shop.plain'), 5);
  await source.db('shop').createCollection('open', { viewOn: 'plain', collation: FRENCH });
  await source.collection('shop.indexed').createIndex({ word: 1 }, { collation: FRENCH });

  const { summary } = await mirror('--once', { exitCode: 3 });
  expect(summary.error).toContain(`ICU than ${await collatorOf(source)}`);
  expect(summary.error).toMatch(/shop\.indexed.*shop\.open.*shop\.words need/);
  expect(await dest.db('shop').listCollections().toArray()).toEqual([]);

  await makeCollated(dest);
  await mirror('--once', '--exclude', 'shop.open', '--noIndexRestore', '--verify');
  const words = (side) => side.collection('shop.words').distinct('_id');
  expect(await words(dest)).toEqual(await words(source));
});

test('schema changes and new collections of every kind are followed', async ({ source, dest, start, expectExact }) => {
  const major = await sharedMajor(source, dest);
  const db = source.db('shop');
  await openShop(source);
  const run = start();
  await run.caughtUp();

  await changeShop(source);
  await createEveryKind(source, dest, 'new');
  await run.caughtUp();
  if (major >= 5) await measure(source, 'new-takings', 4);
  await db
    .collection('orders')
    .aggregate([{ $limit: 20 }, { $out: 'letters' }])
    .toArray();
  await db.command({ collMod: 'new-validated', validationLevel: 'strict', index: { name: 'n_hashed', hidden: true } });
  await db.command({ convertToCapped: 'notes', size: 4096 });
  await db.collection('new-collated').drop();
  await run.finish();
  await expectExact();
});

test('awkward values keep their bytes in the copy, in inserts and in updates', async ({
  source,
  start,
  expectExact,
}) => {
  const values = source.collection('shop.values');
  const whole = (id) => doc(['_id', id], PAD, ...AWKWARD, ['twice', doc(['a', 1], ['a', 2])]);
  await rawInsert(values, whole(1), doc(['_id', NUMBERED_KEYS], PAD), doc(['_id', 2]), whole(doc(['2', 0], ['1', 0])));
  const run = start();
  await run.caughtUp();

  await rawInsert(values, whole(3));
  await rawUpdate(values, doc(['_id', NUMBERED_KEYS]), doc(['$set', doc(...AWKWARD)]));
  await rawUpdate(values, { _id: 2 }, whole(2));
  await rawDelete(values, doc(['_id', doc(['2', 0], ['1', 0])]));
  await run.finish();
  await expectExact();
});

test('updates during the copy and after it end exact', async ({ source, dest, start, expectExact }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 600, 1000);
  const held = await holdInserts(dest, 'shop.orders');
  const run = start('--rangeSize', '20KB');
  await held.reached();
  await reshape(orders, { _id: { $mod: [50, 0] } });
  await held.off();
  await run.caughtUp();

  await reshape(orders, { _id: { $mod: [50, 1] } });
  await orders.deleteMany({ _id: { $gte: 500 } });
  await run.finish();
  await expectExact();
});

test('a transaction of several oplog entries arrives, and an aborted one does not', async ({
  source,
  mirror,
  expectExact,
}) => {
  const files = await source.db('shop').createCollection('files');
  await mirror('--once');
  await source.client.withSession(async (session) => {
    session.startTransaction();
    await files.insertOne({ _id: 'aborted' }, { session });
    await session.abortTransaction();
    const documents = [1, 2].map((_id) => ({ _id, pad: 'x'.repeat(9_000_000) }));
    await session.withTransaction(() => files.insertMany(documents, { session }));
  });
  await mirror('--once');
  await expectExact();
});

for (const flags of [[], ['--consistent']]) {
  test(`transactions with unique-key swaps arrive whole across a kill ${flags}`, async ({
    source,
    dest,
    start,
    expectExact,
  }) => {
    await openBank(source);
    let run = start(flags);
    await run.caughtUp();
    await whileWriting(
      (step) => transfer(source, step),
      async (moreWrites) => {
        await moreWrites(8);
        await run.kill();
        run = start(flags);
        await moreWrites(8);
      },
    );
    await run.finish();
    expect((await auditBank(dest)).problems).toEqual([]);
    await expectExact();
  });
}

test('a run killed during the copy and during the tail resumes and ends exact', async ({
  source,
  start,
  mirror,
  expectExact,
  readBookmark,
}) => {
  const orders = source.collection('shop.orders');
  const events = await source.db('shop').createCollection('events', { capped: true, size: 65_536, max: 20 });
  await fill(orders, 3000);
  await orders.insertMany(
    [null, Number.NaN, 'a', { a: 1 }, new ObjectId(), new MinKey(), new MaxKey()].map((_id) => ({ _id })),
    { forceServerObjectId: true },
  );
  const write = (step) => Promise.all([mixedWrites(orders)(step), events.insertOne({ _id: (step * 7919) % 10_007 })]);

  await whileWriting(write, async (moreWrites) => {
    const copying = start('--maxDocsPerSecond', '300', '--rangeSize', '200KB');
    await partlyCopied(readBookmark);
    await copying.kill();
    const following = start('--rangeSize', '200KB');
    await following.caughtUp();
    await moreWrites();
    await following.kill();
  });
  await mirror('--once');
  await expectExact();
});

test('verify finds a copy between these versions equal, under writes too; a repair and a resync mend it', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  await openShop(source);
  await createEveryKind(source, dest, 'kind');
  const run = start();
  await run.caughtUp();
  const writer = keepWriting(source.collection('shop.orders'), 5);
  await dest.collection('shop.orders').deleteOne({ _id: 100 });
  const { summary } = await mirror('verify', '--repair').finally(() => writer.stop());
  expect(summary).toMatchObject({ outcome: 'repaired', differences: 1, unverified: 0 });
  await run.finish();
  await changeShop(source);
  await mirror('--once', '--resync', '--verify');
  await expectExact();
});

test('a commit and a reverse send every later change back to the older side', async ({
  source,
  dest,
  start,
  cli,
  expectExact,
}) => {
  await openShop(source);
  const { api, verb } = await readyToCommit({ start, cli }, '--verify');
  if ((await sharedMajor(source)) < 6)
    expect((await verb('commit', '--blockWrites').exit(3)).summary.error).toMatch(/needs MongoDB 6\.0/);
  await verb('commit').exit(0);
  await changeShop(dest);
  await dest.collection('shop.orders').updateOne({ _id: 60 }, { $set: { 'a.b': [1, 2] }, $unset: { n: 1 } });

  await verb('reverse').exit(0);
  await dest.collection('shop.events').insertMany([20, 21, 22].map((_id) => ({ _id })));
  await api.until(({ canCommit }) => canCommit);
  await verb('commit').exit(0);

  await expectExact();
  expect(await source.collection('shop.letters').countDocuments()).toBe(2);
});
