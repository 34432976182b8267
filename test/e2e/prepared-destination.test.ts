import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { startHeldCopy } from '../support/moments.js';
import { fill } from '../support/writer.js';

const describeCollection = (side, name) => side.db('shop').listCollections({ name }, { nameOnly: false }).next();
const indexNames = async (collection) => (await collection.indexes()).map(({ name }) => name).sort();

test('an empty collection that the user made is filled, and keeps its own options and indexes', async ({
  source,
  dest,
  start,
  mirror,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 10);
  await orders.createIndex({ n: 1 });
  const storageEngine = { wiredTiger: { configString: 'block_compressor=zstd' } };
  const prepared = await dest.db('shop').createCollection('orders', { storageEngine });
  await prepared.createIndex({ log: 1 }, { name: 'mine' });
  await dest.collection('shop.unrelated').createIndex({ a: 1 });
  const before = await describeCollection(dest, 'orders');

  const run = start();
  await run.caughtUp();
  await run.kill();
  await orders.createIndex({ n: -1 });
  await orders.dropIndex('n_1');
  await mirror('--once');
  expect(await describeCollection(dest, 'orders')).toEqual(before);
  expect(await indexNames(prepared)).toEqual(['_id_', 'mine', 'n_-1']);
  expect(await indexNames(dest.collection('shop.unrelated'))).toEqual(['_id_', 'a_1']);
  expect(await prepared.find().sort({ _id: 1 }).toArray()).toEqual(await orders.find().sort({ _id: 1 }).toArray());
});

for (const owner of ['both sides have', 'only the destination has']) {
  test(`a unique index that ${owner} loses no document to passing duplicates, and stays`, async ({
    source,
    dest,
    start,
    expectExact,
  }) => {
    const users = source.collection('shop.users');
    await users.insertMany(['a', 'b', 'c'].map((e) => ({ _id: e, e, pad: 'x'.repeat(500) })));
    for (const side of owner === 'both sides have' ? [source, dest] : [dest]) {
      await side.collection('shop.users').createIndex({ e: 1 }, { unique: true });
    }
    const indexes = await dest.collection('shop.users').indexes();
    const { run, release } = await startHeldCopy({ source, dest, start });
    for (const [_id, e] of [
      ['a', 'parked'],
      ['b', 'a'],
      ['a', 'b'],
      ['c', 'parked'],
    ]) {
      await users.updateOne({ _id }, { $set: { e } });
    }
    await release();
    await run.finish();
    await expectExact({ indexes: false });
    expect(await dest.collection('shop.users').indexes()).toEqual(indexes);
  });
}

test("a user's unique index that the source's data breaks stops the run, and is named", async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  await dest.collection('shop.orders').createIndex({ pad: 1 }, { unique: true, name: 'too_strict' });
  const { summary } = await mirror('--once', { exitCode: 1 });
  expect(summary.error).toContain('shop.orders');
  expect(summary.error).toContain('too_strict');

  await source.collection('shop.orders').updateMany({}, [{ $set: { pad: '$_id' } }]);
  await mirror('--once');
  await expectExact({ indexes: false });
  expect(await indexNames(dest.collection('shop.orders'))).toEqual(['_id_', 'too_strict']);
});

test("a user's index with the key of a source's index under another name does not stop the run", async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  await source.collection('shop.orders').createIndex({ n: 1 });
  await dest.collection('shop.orders').createIndex({ n: 1 }, { name: 'mine' });
  await mirror('--once');
  await expectExact({ indexes: false });
  expect(await dest.collection('shop.orders').indexes()).toContainEqual(expect.objectContaining({ key: { n: 1 } }));
});

const LOSSY = {
  'holds two _ids equal': { collation: { locale: 'en', strength: 2 } },
  'is capped': { capped: true, size: 4096, max: 1 },
  'is a view': { viewOn: 'other', pipeline: [] },
  'is a time series': { timeseries: { timeField: 'at' } },
};

for (const [name, options] of Object.entries(LOSSY)) {
  test(`a prepared collection that would lose documents because it ${name} is refused`, async ({
    source,
    dest,
    mirror,
  }) => {
    await source.collection('shop.names').insertMany([{ _id: 'ada' }, { _id: 'ADA' }]);
    await dest.db('shop').createCollection('names', options);
    const before = await describeCollection(dest, 'names');
    const { summary } = await mirror('--once', { exitCode: 3 });
    expect(summary.error).toContain('shop.names');
    expect(await describeCollection(dest, 'names')).toEqual(before);
  });
}
