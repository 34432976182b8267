import { expect } from 'vitest';
import { fillOrders, shardOrders } from '../support/orders.js';
import { testOnClusters } from '../support/own-clusters.js';
import { doc, rawInsert, value } from '../support/raw.js';
import { waitUntil } from '../support/wait.js';

const test = testOnClusters({ east: { shards: 2 }, west: { shards: 2 } });

const twins = (_id) => [1, 40].map((region) => ({ _id, region, pad: 'x'.repeat(200) }));

test('one _id on two shards stays two documents, which verify tells apart', async ({
  east,
  west,
  start,
  cli,
  expectExact,
}) => {
  await shardOrders(east);
  const orders = await fillOrders(east);
  await orders.insertMany([...twins('copied'), ...twins('parted')]);
  const sides = { source: east, dest: west };
  const run = start(sides);
  await run.caughtUp();
  await orders.insertMany(twins('tailed'));
  await run.caughtUp();
  await orders.updateOne({ _id: 'copied', region: 1 }, { $set: { seen: true } });
  await orders.deleteOne({ _id: 'parted', region: 40 });
  await orders.updateOne({ _id: 'tailed', region: 40 }, { $set: { region: 41 } });
  await run.finish();
  await expectExact(sides);

  const verify = (...flags) =>
    cli('verify', '--source', east.uri, '--dest', west.uri, '--maxLag', '0s', '--json', flags);
  await verify().exit(0);
  await west.collection('shop.orders').deleteOne({ _id: 'copied', region: 40 });
  await west.collection('shop.orders').insertOne({ _id: 'parted', region: 40 });
  expect((await verify().exit(5)).summary.differences).toBe(2);
  await verify('--repair').exit(0);
  await expectExact(sides);
});

test('a destination that can hold only one of them stops the run, names them, and goes on once that is mended', async ({
  east,
  dest,
  mirror,
  expectExact,
}) => {
  await shardOrders(east);
  const orders = await fillOrders(east);
  for (const _id of ['copied', 'tailed']) {
    await orders.insertMany(twins(_id));
    const { summary } = await mirror('--once', { source: east, exitCode: 1 });
    expect(summary.error).toContain(`{"_id":"${_id}","region":1}`);
    expect(summary.error).toContain(`{"_id":"${_id}","region":40}`);
    await orders.deleteOne({ _id, region: 1 });
    await mirror('--once', { source: east });
    await expectExact({ source: east, dest });
  }
});

test('a collection that was sharded beforehand keeps its key', async ({ east, west, mirror, expectExact }) => {
  await shardOrders(east);
  await fillOrders(east);
  await west.shard('shop.orders', { 'owner.name': 1 }, [{ 'owner.name': 'n3' }]);
  const sides = { source: east, dest: west };
  const refused = await mirror('--once', '--shardKey', 'shop.orders={total: 1}', { ...sides, exitCode: 3 });
  expect(refused.summary.error).toMatch(/is sharded by \{"owner.name":1\} on the destination/);
  await mirror('--once', sides);
  await expectExact({ ...sides, keyIndexes: ['owner.name_1'] });
  expect(await west.keyOf('shop.orders')).toEqual({ 'owner.name': 1 });
});

test('a unique key, a collated collection and odd values cross a change of shard', async ({
  east,
  west,
  start,
  expectExact,
}) => {
  await east.shard('shop.seats', { seat: 1 }, [{ seat: 10 }], { unique: true });
  await east.db('shop').createCollection('words', { collation: { locale: 'en', strength: 2 } });
  await east.shard('shop.words', { word: 1 }, [{ word: 'a' }], { collation: { locale: 'simple' } });
  const [seats, words] = [east.collection('shop.seats'), east.collection('shop.words')];
  await seats.insertMany([1, 2, 11].map((seat) => ({ _id: seat, seat })));
  await words.insertMany([
    { _id: 'One', word: 'apple' },
    { _id: 2, word: 'Pear' },
  ]);
  const sides = { source: east, dest: west };
  const run = start(sides);
  await run.caughtUp();
  await run.frozen(async () => {
    for (const [_id, from, seat] of [
      [1, 1, 20],
      [2, 2, 1],
      [1, 20, 2],
    ])
      await seats.updateOne({ _id, seat: from }, { $set: { seat } });
    await words.updateOne({ word: 'apple' }, { $set: { word: 'Apple' } }, { collation: { locale: 'simple' } });
    await rawInsert(seats, doc(['_id', 7], ['seat', value.double(15)], ['2', 1], ['1', 2]));
    await seats.updateOne({ seat: 15 }, { $set: { seat: 5 } });
  });
  await run.finish();
  await expectExact(sides);
});

test("a document waits for its orphan to leave the destination's shard", async ({
  source,
  west,
  start,
  expectExact,
}) => {
  const orders = await fillOrders(source);
  await shardOrders(west);
  const sides = { source, dest: west };
  const run = start(sides);
  await run.caughtUp();
  const primary = west.shards.indexOf(await west.primaryOf('shop'));
  const hold = await west.shards[primary].failPoint('suspendRangeDeletion');
  await west.move('shop.orders', { region: 0 }, primary + 1);
  await orders.updateOne({ _id: 1 }, { $set: { region: 70 } });
  await run.waitFor(({ waitingFor }) => waitingFor?.includes('leftover of {"_id":1}'));
  await hold.off();
  await run.finish();
  await expectExact({ ...sides, keyIndexes: ['region_1'] });
});

test('sharding and refining are followed', async ({ east, west, start, expectExact }) => {
  const orders = await fillOrders(east);
  const sides = { source: east, dest: west };
  const run = start(sides);
  await run.caughtUp();
  await orders.createIndex({ region: 1 });
  await shardOrders(east);
  await east.shard('shop.events', { kind: 'hashed' });
  await east.collection('shop.events').insertMany([1, 2, 3, 4].map((kind) => ({ kind })));
  await orders.updateOne({ _id: 1, region: 1 }, { $set: { region: 40 } });
  await run.caughtUp();
  expect([await west.keyOf('shop.orders'), await west.keyOf('shop.events')]).toEqual([
    { region: 1 },
    { kind: 'hashed' },
  ]);

  await orders.createIndex({ region: 1, total: 1 });
  await east.admin({ refineCollectionShardKey: 'shop.orders', key: { region: 1, total: 1 } });
  await orders.updateOne({ _id: 2, region: 2, total: 2 }, { $set: { total: 3 } });
  await orders.updateOne({ _id: 3, region: 3, total: 3 }, { $set: { region: 50 } });
  await orders.deleteOne({ _id: 4 });
  await run.finish();
  await expectExact(sides);
  const isAnnounced = (await east.admin({ buildInfo: 1 })).versionArray[0] >= 7;
  expect(await west.keyOf('shop.orders')).toEqual(isAnnounced ? { region: 1, total: 1 } : { region: 1 });
  if (!isAnnounced) expect(run.warnings.join()).toMatch(/shard key of shop.orders has changed/);
});

test('every kind of collection and schema change crosses from cluster to cluster', async ({
  east,
  west,
  start,
  expectExact,
}) => {
  const shop = east.db('shop');
  await shardOrders(east);
  const orders = await fillOrders(east);
  const fillKinds = async (suffix) => {
    await shop.createCollection(`log${suffix}`, { capped: true, size: 100_000, max: 5 });
    await shop.collection(`log${suffix}`).insertMany([9, 3, 7, 1, 8, 2, 6].map((_id) => ({ _id })));
    await shop.createCollection(`heat${suffix}`, { timeseries: { timeField: 'at', metaField: 'room' } });
    await shop.collection(`heat${suffix}`).insertMany([1, 2].map((room) => ({ at: new Date(), room })));
    await shop.createCollection(`packed${suffix}`, { clusteredIndex: { key: { _id: 1 }, unique: true } });
    await shop.collection(`packed${suffix}`).insertMany([{ _id: 1 }, { _id: 'a' }]);
    await shop.createCollection(`view${suffix}`, { viewOn: 'orders', pipeline: [{ $match: { region: 1 } }] });
  };
  await fillKinds('1');
  await east.admin({
    shardCollection: 'shop.rooms',
    key: { room: 1 },
    timeseries: { timeField: 'at', metaField: 'room' },
  });
  await shop.collection('rooms').insertOne({ at: new Date(), room: 1 });
  const sides = { source: east, dest: west };
  const run = start(sides);
  await run.caughtUp();
  await fillKinds('2');
  await shop.collection('rooms').insertOne({ at: new Date(), room: 1 });
  await orders.createIndex({ at: 1 }, { expireAfterSeconds: 100_000 });
  await orders.createIndex({ region: 1, total: 1 }, { unique: true });
  await orders.dropIndex('total_1');
  await shop.command({ collMod: 'orders', validator: { total: { $gte: 0 } } });
  await orders.aggregate([{ $limit: 5 }, { $out: 'few' }]).toArray();
  await shop.command({ convertToCapped: 'few', size: 102_400 });
  await orders.rename('sales');
  await shop.collection('sales').updateOne({ _id: 1 }, { $inc: { total: 1 } });
  await shop.collection('packed1').drop();
  await run.finish();
  await expectExact(sides);
  expect(await west.keyOf('shop.sales')).toEqual({ region: 1 });
  expect(run.warnings).toEqual([expect.stringMatching(/time series shop.rooms is mirrored unsharded/)]);
});

test('movePrimary is followed, whether or not the moved collections are written afterwards', async ({
  east,
  dest,
  start,
  expectExact,
}) => {
  await fillOrders(east);
  await east.collection('shop.quiet').insertMany([{ _id: 1 }, { _id: 2 }]);
  const run = start({ source: east });
  await run.caughtUp();
  const primary = await east.primaryOf('shop');
  await east.admin({ movePrimary: 'shop', to: east.shards.find((shard) => shard !== primary).name });
  await east.collection('shop.orders').updateOne({ _id: 1 }, { $inc: { total: 1 } });
  await run.finish();
  await expectExact({ source: east, dest });
  expect(run.summary.documents).toBeLessThan(610);
});

test('resharding is followed, and the destination keeps its key', async ({
  east,
  west,
  dest,
  start,
  cli,
  mirror,
  expectExact,
}) => {
  await shardOrders(east);
  const orders = await fillOrders(east);
  const sides = { source: east, dest: west };
  const run = start(sides);
  await run.caughtUp();
  const holds = await Promise.all(east.shards.map((shard) => shard.failPoint('reshardingPauseRecipientBeforeCloning')));
  const checkMeanwhile = async () => {
    await Promise.all(holds.map((hold) => hold.reached()));
    return cli('check', '--json', '--source', east.uri, '--dest', dest.uri, '--bookmarkFile', 'other').exit(0);
  };
  const [check] = await Promise.all([
    checkMeanwhile().finally(() => Promise.all(holds.map((hold) => hold.off()))),
    east.admin({ reshardCollection: 'shop.orders', key: { total: 1 }, numInitialChunks: 2 }),
  ]);
  expect(check.output).not.toContain('system.resharding');
  // The mongos learns of the new key from this.
  await orders.countDocuments();
  await orders.updateOne({ _id: 1, total: 1 }, { $set: { total: 599 } });
  await orders.updateOne({ _id: 2 }, { $set: { region: 40 } });
  await orders.deleteOne({ _id: 3 });
  await run.finish();
  await expectExact(sides);
  expect(await west.keyOf('shop.orders')).toEqual({ region: 1 });
  expect(run.warnings).toContainEqual(expect.stringMatching(/shop.orders keeps its shard key/));

  // This rename names a UUID that mirror has never met.
  await east.admin({ reshardCollection: 'shop.orders', key: { region: 1 }, numInitialChunks: 2 });
  await orders.rename('sales');
  await mirror('--once', sides);
  await expectExact(sides);
});

test('a shard that is added during a run is followed', async ({ east, dest, start, expectExact }) => {
  await shardOrders(east);
  const orders = await fillOrders(east);
  const run = start({ source: east });
  await run.caughtUp();
  await east.addShard();
  await east.move('shop.orders', { region: 0 }, east.shards.length - 1);
  await orders.updateMany({ region: 1 }, { $inc: { total: 1 } });
  await waitUntil('the new shard has orders', async () => (await east.spread('shop.orders')).at(-1) > 0);
  await run.finish();
  await expectExact({ source: east, dest });
});
