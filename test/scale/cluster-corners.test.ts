import { expect } from 'vitest';
import { fillOrders, shardOrders } from '../support/orders.js';
import { testOnClusters } from '../support/own-clusters.js';
import { waitUntil } from '../support/wait.js';

const test = testOnClusters({ east: { shards: 2 }, west: { shards: 2 } });

const CASELESS = { collation: { locale: 'en', strength: 2 } };
const SIMPLE = { collation: { locale: 'simple' } };
const BY_TOTAL = ['--shardKey', 'shop.orders={total: 1}'];

test('a collection that is sharded during its copy arrives whole', async ({ east, dest, start, expectExact }) => {
  const orders = east.collection('shop.orders');
  await orders.insertMany(Array.from({ length: 4000 }, (_, _id) => ({ _id, region: _id % 90 })));
  await orders.createIndex({ region: 1 });
  const run = start('--once', '--maxDocsPerSecond', 1000, { source: east });
  await run.waitFor(({ documents }) => documents > 0);
  await run.frozen(async () => {
    await east.shard('shop.orders', { region: 1 }, [{ region: 45 }]);
    await waitUntil('the orphans are gone', async () => (await east.spread('shop.orders')).every((n) => n < 4000));
  });
  await run.exit(0);
  await expectExact({ source: east, dest });
  expect(run.warnings).toContainEqual(expect.stringContaining('was sharded during its copy'));
});

test('_ids that are equal only under the collation are named, or kept apart', async ({
  east,
  west,
  dest,
  mirror,
  expectExact,
}) => {
  await east.db('shop').createCollection('users', CASELESS);
  await east.shard('shop.users', { team: 1 }, [{ team: 10 }], SIMPLE);
  const users = east.collection('shop.users');
  await users.insertMany([5, 15].map((team) => ({ _id: team, team })));
  const apart = ['--bookmarkFile', 'west', { source: east, dest: west }];
  for (const [lower, upper] of [
    ['copied', 'Copied'],
    ['tailed', 'Tailed'],
  ]) {
    await users.insertMany([
      { _id: lower, team: 1 },
      { _id: upper, team: 20 },
    ]);
    const { summary } = await mirror('--once', { source: east, exitCode: 1 });
    expect(summary.error).toContain(`{"_id":"${lower}","team":1}`);
    expect(summary.error).toContain(`{"_id":"${upper}","team":20}`);
    for (const _ of ['once', 'again']) await mirror('verify', '--repair', '--maxLag', 0, { source: east, exitCode: 5 });
    await mirror('--once', ...apart);
    await users.replaceOne({ _id: upper, team: 20 }, { team: 20, seen: true }, SIMPLE);
    await mirror('--once', ...apart);
    await expectExact({ source: east, dest: west });
    await users.deleteOne({ _id: lower, team: 1 }, SIMPLE);
    await mirror('--once', { source: east });
    await expectExact({ source: east, dest });
  }
});

test('a shard is refused in place of its mongos, on either side', async ({ east, source, mirror }) => {
  await fillOrders(source);
  for (const side of ['source', 'dest']) {
    const { summary } = await mirror('--once', { [side]: east.shards[0], exitCode: 3 });
    expect(summary).toMatchObject({
      error: expect.stringContaining('one shard'),
      remedy: expect.stringContaining('mongos'),
    });
  }
});

test("a key that only the destination's collection had is named when that is replaced", async ({
  source,
  west,
  start,
  expectExact,
}) => {
  const orders = await fillOrders(source);
  await shardOrders(west);
  const run = start({ dest: west });
  await run.caughtUp();
  await orders.aggregate([{ $limit: 5 }, { $out: 'orders' }]).toArray();
  await run.finish();
  await expectExact({ dest: west });
  expect(run.warnings).toContainEqual(expect.stringContaining('its own shard key {"region":1}'));
});

test("the index on the destination's key can be hidden and shown again", async ({
  source,
  west,
  mirror,
  expectExact,
}) => {
  await fillOrders(source);
  await mirror('--once', BY_TOTAL, { dest: west });
  for (const hidden of [true, false]) {
    await source.db('shop').command({ collMod: 'orders', index: { name: 'total_1', hidden } });
    await mirror('--once', BY_TOTAL, { dest: west });
    await expectExact({ dest: west, keyIndexes: hidden ? ['mirror_shard_key'] : [] });
  }
});

test('a unique index with a collation is refused before the copy', async ({ source, west, mirror }) => {
  await (await fillOrders(source)).createIndex({ total: 1 }, { name: 'once', unique: true, ...CASELESS });
  const { summary } = await mirror('--once', BY_TOTAL, { dest: west, exitCode: 3 });
  expect(summary.error).toMatch(/unique index once .* it has a collation/);
});

test('a key may hold what looks like an operator, and an array is named', async ({
  source,
  west,
  mirror,
  expectExact,
}) => {
  const orders = await fillOrders(source);
  await orders.insertMany([
    { _id: 'regex', total: /a/ },
    { _id: 'dollar', total: { $x: 1 } },
  ]);
  await mirror('--once', BY_TOTAL, { dest: west });
  await orders.updateMany({ _id: { $type: 'string' } }, { $set: { seen: true } });
  await mirror('--once', BY_TOTAL, { dest: west });
  await expectExact({ dest: west });

  await orders.updateMany({}, { $set: { total: [1, 2] } });
  for (const flags of [[], ['--drop', '--forceDump']]) {
    const { summary } = await mirror('--once', BY_TOTAL, flags, { dest: west, exitCode: 1 });
    expect(summary).toMatchObject({
      error: expect.stringContaining('the document {"_id":'),
      remedy: expect.stringContaining('array'),
    });
  }
});

test('a collection that is sharded on the destination during a run is written under that key', async ({
  source,
  west,
  start,
  expectExact,
}) => {
  const orders = await fillOrders(source);
  const run = start({ dest: west });
  await run.caughtUp();
  await west.shard('shop.orders', { total: 1 }, [{ total: 300 }]);
  await waitUntil('the orphans are gone', async () => (await west.spread('shop.orders')).every((n) => n === 300));
  await orders.updateOne({ _id: 1 }, { $set: { total: 500 } });
  await orders.replaceOne({ _id: 400 }, { total: 2 });
  await run.finish();
  await expectExact({ dest: west });
});

test('a sharded collection that someone drops on the destination stops the run, and is not made anew', async ({
  source,
  west,
  start,
}) => {
  const orders = await fillOrders(source);
  const run = start('--shardKey', 'shop.orders={region: "hashed"}', { dest: west });
  await run.caughtUp();
  await west.collection('shop.orders').drop();
  await orders.insertOne({ _id: 'late' });
  await run.waitForOutput(/shop.orders was dropped or replaced on the destination/);
  await run.exit(1);
  expect(await west.namespaces()).toEqual([]);
});

test('an index that only one shard could build holds up the end, and not the tail', async ({
  east,
  dest,
  start,
  expectExact,
}) => {
  await shardOrders(east);
  const orders = await fillOrders(east);
  await orders.insertOne({ region: 40, total: 40 });
  const first = start({ source: east });
  await first.caughtUp();
  await expect(orders.createIndex({ region: 1, total: 1 }, { name: 'once', unique: true })).rejects.toThrow('E11000');
  await waitUntil('it warns', () => first.warnings.some((text) => text.includes("some of the source's shards")));
  await orders.insertOne({ _id: 'later', region: 1 });
  await waitUntil('the tail goes on', () => dest.collection('shop.orders').findOne({ _id: 'later' }));
  await first.kill();
  expect((await start('--once', { source: east }).exit(1)).summary.remedy).toContain('the index once of shop.orders');
  // The shard that lacks it may answer for both.
  await orders.dropIndex('once').catch(({ codeName }) => expect(codeName).toBe('IndexNotFound'));
  await start('--once', { source: east }).exit(0);
  await expectExact({ source: east, dest });
});
