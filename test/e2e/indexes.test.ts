import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { testAtEachMoment } from '../support/moments.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const INDEXES = [
  { name: 'order', key: new Map(['b', '2', '1'].map((field) => [field, 1])) },
  {
    name: 'partial',
    key: { n: -1 },
    partialFilterExpression: new Map([
      ['n', { $gt: 5 }],
      ['3', { $exists: true }],
    ]),
  },
  { name: 'hidden', key: { h: 1 }, hidden: true, sparse: true },
  { name: 'text', key: { n: 1, title: 'text', body: 'text' }, weights: { title: 5 }, default_language: 'french' },
  { name: 'sphere', key: { place: '2dsphere' }, '2dsphereIndexVersion': 2 },
  { name: 'flat', key: { point: '2d' }, bits: 20, min: -90, max: 90 },
  { name: 'hashed', key: { _id: 'hashed' } },
  { name: 'wildcard', key: { '$**': 1 }, wildcardProjection: { b: 1, 'c.d': 1 } },
  { name: 'simple', key: { title: 1 }, collation: { locale: 'simple' } },
  { name: 'german', key: { title: 1 }, collation: { locale: 'de', strength: 1 } },
  { name: 'unique ttl', key: { at: 1 }, unique: true, sparse: true, expireAfterSeconds: 0 },
];

// These kinds have no collation of their own, and must not inherit the collection's.
const spec = (index) => (['text', 'flat'].includes(index.name) ? { ...index, collation: { locale: 'simple' } } : index);
const createAll = (db, name) => db.command({ createIndexes: name, indexes: INDEXES.map(spec) });
const indexNames = async (side, namespace) => (await side.collection(namespace).indexes()).map(({ name }) => name);

/** Holds each index build of a side, without its locks, before it scans the collection. */
const holdBuilds = (side) => side.failPoint('hangAfterStartingIndexBuildUnlocked');

testAtEachMoment('indexes of every kind keep their spec, on empty, full and collated collections', {
  async before({ db }) {
    await db.createCollection('collated', { collation: { locale: 'en', strength: 2 } });
    await fill(db.collection('collated'), 10);
    await fill(db.collection('full'), 10);
    await db.command({ createIndexes: 'full', indexes: [{ name: 'version one', key: { old: 1 }, v: 1 }] });
  },
  steps: ['empty', 'full', 'collated'].map(
    (name) =>
      ({ db }) =>
        createAll(db, name),
  ),
});

testAtEachMoment('an index name or key that is used again ends with its last definition', {
  async before({ db }) {
    await fill(db.collection('orders'), 10);
    await db.collection('orders').createIndexes([{ key: { a: 1 }, name: 'first' }, { key: { t: 'text' } }]);
  },
  steps: [
    ({ db }) => db.collection('orders').dropIndexes(),
    ({ db }) => db.collection('orders').createIndex({ b: 1 }, { name: 'first' }),
    ({ db }) => db.collection('orders').createIndex({ a: 1 }, { name: 'second', expireAfterSeconds: 60 }),
    ({ db }) => db.collection('orders').createIndex({ u: 'text' }),
    ({ db }) =>
      db.command({ collMod: 'orders', index: { keyPattern: { a: 1 }, expireAfterSeconds: 90, hidden: true } }),
    ({ db }) => db.command({ collMod: 'orders', index: { name: 'first', expireAfterSeconds: 30 } }),
    ({ db }) => db.command({ dropIndexes: 'orders', index: { b: 1 } }),
    ({ db }) => db.collection('orders').createIndex({ b: 1 }, { name: 'third', sparse: true }),
  ],
});

testAtEachMoment('an index never refuses documents from before or after its time', {
  before: ({ db }) => db.collection('places').insertOne({ _id: 0, at: 'nowhere', pad: 'x'.repeat(500) }),
  steps: [
    ({ db }) => db.collection('places').insertOne({ _id: 1, a: [1, 2], b: [3, 4], at: 'not a point' }),
    ({ db }) => db.collection('places').updateMany({}, { $set: { at: [10, 20], b: 3 } }),
    ({ db }) => db.collection('places').createIndexes([{ key: { at: '2dsphere' } }, { key: { a: 1, b: 1 } }]),
    ({ db }) => db.collection('places').dropIndex('a_1_b_1'),
    ({ db }) => db.collection('places').insertOne({ _id: 2, a: [1, 2], b: [3, 4] }),
  ],
});

test('an index build that fails on the source leaves nothing behind', async ({ source, dest, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start();
  await run.caughtUp();
  const build = source
    .collection('shop.orders')
    .createIndexes([{ key: { pad: 1 }, unique: true }, { key: { log: 1 } }]);
  await expect(build).rejects.toMatchObject({ code: 11000 });
  await run.finish();
  await expectExact();
  expect(await indexNames(dest, 'shop.orders')).toEqual(['_id_']);
});

for (const [outcome, options, expected] of [
  ['commits', {}, ['_id_', 'pad_1']],
  ['fails', { unique: true }, ['_id_']],
]) {
  test(`an index build that is under way at the start counts only once it ${outcome}`, async ({
    source,
    dest,
    start,
    expectExact,
  }) => {
    await fill(source.collection('shop.orders'), 10);
    const hold = await holdBuilds(source);
    const build = Promise.allSettled([source.collection('shop.orders').createIndex({ pad: 1 }, options)]);
    await hold.reached();
    const run = start();
    await run.caughtUp();
    expect(await indexNames(dest, 'shop.orders')).toEqual(['_id_']);
    await hold.off();
    await build;
    await run.finish();
    await expectExact();
    expect(await indexNames(dest, 'shop.orders')).toEqual(expected);
  });
}

/** A following run, and an index of shop.orders whose build on the destination cannot end before `hold.off()`. */
async function startLongBuild({ source, dest, start }) {
  for (const name of ['orders', 'stock']) await fill(source.db('shop').collection(name), 10);
  const run = start();
  await run.caughtUp();
  const hold = await holdBuilds(dest);
  await source.collection('shop.orders').createIndex({ n: 1 });
  await hold.reached();
  return { run, hold };
}

test('a long index build does not stall other changes, nor count as ready', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const { run, hold } = await startLongBuild({ source, dest, start });
  for (const namespace of ['shop.stock', 'shop.orders', 'shop.created']) {
    await source.collection(namespace).insertOne({ _id: 'meanwhile' });
    await waitUntil(`${namespace} is written`, () => dest.collection(namespace).findOne({ _id: 'meanwhile' }));
  }
  await run.waitFor(({ ready }) => !ready);
  await hold.off();
  await run.finish();
  await expectExact();
});

const INTERRUPTIONS = {
  'the index is dropped': (orders) => orders.dropIndex('n_1'),
  'its collection is renamed': (orders) => orders.rename('stock', { dropTarget: true }),
  'its collection is dropped': (orders) => orders.drop(),
  'its collection is modified': (orders) =>
    orders.db.command({ collMod: 'orders', index: { name: 'n_1', hidden: true } }),
};

for (const [name, interrupt] of Object.entries(INTERRUPTIONS)) {
  test(`a long index build ends exact when ${name} meanwhile, across a kill`, async ({
    source,
    dest,
    start,
    expectExact,
  }) => {
    const { run, hold } = await startLongBuild({ source, dest, start });
    await run.kill();
    await interrupt(source.collection('shop.orders'));
    const resumed = start();
    await resumed.waitFor(() => true);
    await hold.off();
    await resumed.finish();
    await expectExact();
  });
}

test('--noIndexRestore builds no index, in the copy or later', async ({ source, dest, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  await createAll(source.db('shop'), 'orders');
  const run = start('--noIndexRestore');
  await run.caughtUp();
  await source.collection('shop.orders').createIndex({ later: 1 });
  await source.collection('shop.orders').dropIndex('hidden');
  await source.db('shop').command({ collMod: 'orders', index: { name: 'order', hidden: true } });
  await source.collection('shop.users').createIndex({ email: 1 }, { unique: true });
  await run.finish();
  await expectExact({ indexes: false });
  for (const namespace of ['shop.orders', 'shop.users']) expect(await indexNames(dest, namespace)).toEqual(['_id_']);
});
