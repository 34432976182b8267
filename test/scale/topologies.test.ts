import { expect } from 'vitest';
import { fillOrders, keepMoving, keepOrdering, ORDERS, shardOrders } from '../support/orders.js';
import { testOnClusters } from '../support/own-clusters.js';
import { waitUntil } from '../support/wait.js';

const test = testOnClusters({ east: { shards: 2 }, west: { shards: 3 } });

const REGIONS = [{ region: 0 }, { region: 45 }, { region: 80 }];
const SLOW = ['--maxDocsPerSecond', 200, '--rangeSize', '32KB'];
const SEED = Number(process.env.MIRROR_SHARD_SEED ?? 1);

/** Mirrors under writes and chunk moves on both sides, killed once in the copy and once in the tail. */
async function mirrorUnderLoad({ start, readBookmark }, sides, flags = [], keys = REGIONS) {
  const writers = [keepOrdering(sides.source, 2 * SEED), keepOrdering(sides.source, 2 * SEED + 1)];
  const movers = sides.source.shards ? [keepMoving(sides.source, REGIONS)] : [];
  const moreOfEach = () => {
    const goals = [...writers.map(({ count }) => count + 30), ...movers.map(({ count }) => count + 2)];
    return waitUntil('more is written and moved', () =>
      [...writers, ...movers].every(({ count }, at) => count >= goals[at]),
    );
  };
  try {
    const copying = start(...flags, SLOW, sides);
    await waitUntil('part of the copy is saved', async () => (await readBookmark()).collections[0].copied);
    await copying.kill();
    expect(copying.progress.phase).toBe('copy');
    // While a shard keeps the killed run's cursors, no chunk that has left it can move back.
    for (const shard of sides.source.shards ?? []) await shard.killCursors({ type: 'idleCursor', ns: 'shop.orders' });
    if (sides.dest.shards && keys) movers.push(keepMoving(sides.dest, keys));
    const tailing = start(...flags, sides);
    await tailing.waitFor(({ phase }) => phase === 'follow');
    await moreOfEach();
    await tailing.kill();
    expect(tailing.signal).toBe('SIGKILL');
    const last = start(...flags, sides);
    await last.waitFor(({ phase }) => phase === 'follow');
    await moreOfEach();
    await Promise.all(writers.map((writer) => writer.stop()));
    await last.finish();
  } finally {
    await Promise.all([...writers, ...movers].map((one) => one.stop()));
  }
}

test('two shards to three, under writes, chunk moves and kills', async ({
  east,
  west,
  start,
  readBookmark,
  expectExact,
}) => {
  await shardOrders(east);
  await fillOrders(east);
  const sides = { source: east, dest: west };
  await mirrorUnderLoad({ start, readBookmark }, sides);
  await expectExact(sides);
  expect(await west.keyOf('shop.orders')).toEqual({ region: 1 });
});

test('three shards to two under another key, which documents change', async ({
  east,
  west,
  start,
  readBookmark,
  expectExact,
}) => {
  await shardOrders(west);
  await fillOrders(west);
  const sides = { source: west, dest: east };
  await mirrorUnderLoad({ start, readBookmark }, sides, ['--shardKey', 'shop.orders={"owner.name": "hashed"}'], null);
  await expectExact({ ...sides, keyIndexes: ['owner.name_hashed'] });
  expect(await east.keyOf('shop.orders')).toEqual({ 'owner.name': 'hashed' });
});

test('a replica set to a cluster', async ({ source, west, start, readBookmark, expectExact }) => {
  await fillOrders(source);
  const sides = { source, dest: west };
  await mirrorUnderLoad({ start, readBookmark }, sides, ['--shardKey', 'shop.orders={region: 1}']);
  await expectExact({ ...sides, keyIndexes: ['region_1'] });
});

test('a cluster to a replica set', async ({ east, dest, start, readBookmark, expectExact }) => {
  await shardOrders(east);
  await fillOrders(east);
  const sides = { source: east, dest };
  await mirrorUnderLoad({ start, readBookmark }, sides);
  await expectExact(sides);
});

test('orphans are not copied, and their removal deletes nothing', async ({ east, dest, start, expectExact }) => {
  await shardOrders(east);
  await fillOrders(east);
  const holds = await Promise.all(east.shards.map((shard) => shard.failPoint('suspendRangeDeletion')));
  await east.move('shop.orders', { region: 0 }, east.shards.indexOf(await east.primaryOf('shop')) + 1);
  const stored = async () => (await east.spread('shop.orders')).reduce((sum, count) => sum + count);
  expect(await stored()).toBeGreaterThan(ORDERS);
  const run = start({ source: east });
  await run.caughtUp();
  await Promise.all(holds.map((hold) => hold.off()));
  await waitUntil('the orphans are gone', async () => (await stored()) === ORDERS);
  await run.finish();
  expect(run.summary).toMatchObject({ documents: ORDERS, changes: 0 });
  await expectExact({ source: east, dest });
});

test('the copy loads every shard, by a carried, a new and a hashed key', async ({
  east,
  west,
  mirror,
  expectExact,
}) => {
  await shardOrders(east);
  const documents = await (await fillOrders(east)).find().toArray();
  for (const name of ['named', 'hashed', 'plain']) await east.collection(`shop.${name}`).insertMany(documents);
  const keys = ['shop.named={owner.name: 1, _id: "hashed"}', 'shop.hashed={_id:hashed}'];
  await mirror(
    '--once',
    keys.flatMap((key) => ['--shardKey', key]),
    { source: east, dest: west },
  );
  await expectExact({ source: east, dest: west, keyIndexes: ['owner.name_1__id_hashed', '_id_hashed'] });
  for (const name of ['orders', 'named', 'hashed'])
    expect(Math.min(...(await west.spread(`shop.${name}`))), name).toBeGreaterThan(ORDERS / 6);
  expect(await west.keyOf('shop.plain')).toBeUndefined();
});

test('a write under a carried key reaches its own shard alone', async ({ east, west, start, expectExact }) => {
  await shardOrders(east);
  const orders = await fillOrders(east);
  const run = start({ source: east, dest: west });
  await run.caughtUp();
  for (const shard of west.shards) await shard.db('shop').command({ profile: 2 });
  await orders.updateOne({ _id: 1 }, { $inc: { total: 1 } });
  await orders.deleteOne({ _id: 2 });
  await run.caughtUp();
  const writesOf = (shard) =>
    shard.collection('shop.system.profile').countDocuments({ op: { $in: ['update', 'remove'] } });
  const counts = await Promise.all(west.shards.map(writesOf));
  for (const shard of west.shards) await shard.db('shop').command({ profile: 0 });
  expect(counts.sort()).toEqual([0, 0, 2]);
  await run.finish();
  await expectExact({ source: east, dest: west });
});
