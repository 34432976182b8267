import { expect } from 'vitest';
import { apiOf } from '../support/api.js';
import { fillOrders, keepOrdering, shardOrders } from '../support/orders.js';
import { testOnClusters } from '../support/own-clusters.js';
import { readyToCommit } from '../support/steered.js';
import { waitUntil } from '../support/wait.js';

const ROOT = { username: 'root', password: 'secret' };
const test = testOnClusters({ east: { shards: 2 }, west: { shards: 2, auth: ROOT } });

async function login(cluster, user, roles) {
  await cluster.admin({ dropUser: user }).catch(() => {});
  await cluster.admin({ createUser: user, pwd: 'secret', roles });
  return { uri: cluster.uri.replace('root:', `${user}:`), position: () => cluster.position() };
}

async function writeFor(deployment, seed) {
  const writer = keepOrdering(deployment, seed);
  await waitUntil('there are writes', () => writer.count >= 40);
  await writer.stop();
}

async function cutOverAndBack({ start, cli, expectExact }, sides, flags, expectation) {
  const { run, api, verb } = await readyToCommit({ start, cli }, '--verify', ...flags, sides);
  await writeFor(sides.source, 1);
  await verb('commit', '--blockWrites').exit(0);
  expect(
    await sides.source
      .collection('shop.orders')
      .insertOne({})
      .catch(({ code }) => code),
  ).toBe(371);
  await expectExact({ ...sides, ...expectation });
  await writeFor(sides.dest, 2);
  await verb('reverse').exit(0);
  await api.until(({ canCommit, isReversed }) => canCommit && isReversed);
  await writeFor(sides.dest, 3);
  await verb('commit', '--noBlockWrites').exit(0);
  expect(await api.status()).toMatchObject({ canWrite: true, lateWrites: null });
  await expectExact({ ...sides, ...expectation });
  await run.kill('SIGTERM');
  expect(run.code).toBe(0);
}

test('a cluster is committed to a cluster under another key, and reversed', async ({
  east,
  west,
  start,
  cli,
  expectExact,
}) => {
  await shardOrders(east);
  await fillOrders(east);
  const flags = ['--shardKey', 'shop.orders={_id: "hashed"}'];
  await cutOverAndBack({ start, cli, expectExact }, { source: east, dest: west }, flags, {
    keyIndexes: ['_id_hashed'],
  });
});

test('a cluster is committed to a replica set, and reversed', async ({ east, dest, start, cli, expectExact }) => {
  await shardOrders(east);
  await fillOrders(east);
  await cutOverAndBack({ start, cli, expectExact }, { source: east, dest }, []);
});

test('a replica set is committed to a cluster, and reversed', async ({ source, east, start, cli, expectExact }) => {
  await fillOrders(source);
  const flags = ['--shardKey', 'shop.orders={region: 1}'];
  await cutOverAndBack({ start, cli, expectExact }, { source, dest: east }, flags, { keyIndexes: ['region_1'] });
});

test('check names zones, uneven indexes and keys that cannot work', async ({ east, west, dest, cli }) => {
  await shardOrders(east);
  await fillOrders(east);
  await east.admin({ addShardToZone: east.shards[0].name, zone: 'north' });
  await east.admin({ updateZoneKeyRange: 'shop.orders', min: { region: 0 }, max: { region: 30 }, zone: 'north' });
  await east.shards[1].collection('shop.orders').createIndex({ pad: 1 });
  await east.collection('shop.people').createIndex({ mail: 1 }, { unique: true });
  await east.db('shop').createCollection('log', { capped: true, size: 4096 });
  const check = async (to, ...flags) =>
    (await cli('check', '--json', '--source', east.uri, '--dest', to.uri, flags).exit(3)).summary;
  const keys = ['shop.people={name: 1}', 'shop.log={_id: 1}', 'shop.typo={a: 1}'].flatMap((key) => ['--shardKey', key]);
  const { blockers, warnings } = await check(west, ...keys, '--consistent', '--changes', 'oplog');
  for (const text of [
    /mail_1 of shop.people cannot be built under/,
    /shop.log is a capped/,
    /--consistent/,
    /no oplog/,
  ])
    expect(blockers.map(({ cause }) => cause)).toContainEqual(expect.stringMatching(text));
  for (const text of [
    /zones of shop.orders/,
    /index pad_1 of shop.orders is not the same/,
    /shop.typo applies to nothing/,
  ])
    expect(warnings).toContainEqual(expect.stringMatching(text));
  expect((await check(dest, ...keys)).blockers[0].cause).toMatch(/not a sharded cluster/);
  expect(await west.databases()).toEqual([]);
});

test("mongosync's runbook, with a process for each shard, makes one copy", async ({ east, west, cli, expectExact }) => {
  await shardOrders(east);
  await fillOrders(east);
  const sides = ['--cluster0', east.uri, '--cluster1', west.uri, '--port', 0];
  const apis = await Promise.all(
    east.shards.map(({ name }) => apiOf(cli(sides, '--id', name, '--bookmarkFile', name))),
  );
  const entry = { database: 'shop', collection: 'orders', shardCollection: { key: [{ total: 1 }, { _id: 1 }] } };
  const body = {
    source: 'cluster0',
    destination: 'cluster1',
    sharding: { createSupportingIndexes: true, shardingEntries: [entry] },
  };
  const [first, second] = await Promise.all(apis.map((api) => api.post('start', body)));
  expect(first).toMatchObject({ success: true });
  expect(second).toMatchObject({ success: false, errorDescription: expect.stringContaining('--id east0') });
  expect(await apis[1].progress()).toMatchObject({ state: 'IDLE', canWrite: false });
  await apis[0].until(({ canCommit }) => canCommit);
  await apis[0].post('commit');
  await apis[0].until(({ canWrite }) => canWrite);
  await expectExact({ source: east, dest: west, keyIndexes: ['total_1__id_1'] });
  expect(await west.keyOf('shop.orders')).toEqual({ total: 1, _id: 1 });
});

test('the roles that a refusal names are enough to read a cluster', async ({ west, dest, mirror, expectExact }) => {
  await shardOrders(west);
  const orders = await fillOrders(west);
  const refusal = async (roles) =>
    (await mirror('--once', { source: await login(west, 'reader', roles), exitCode: 3 })).summary.remedy;
  expect(await refusal(['backup'])).toMatch(/the role readAnyDatabase on admin/);
  expect(await refusal(['readAnyDatabase'])).toMatch(/clusterMonitor/);
  const source = await login(west, 'reader', ['readAnyDatabase', 'clusterMonitor']);
  await mirror('--once', { source });
  await orders.updateOne({ _id: 1, region: 1 }, { $set: { region: 40 } });
  expect((await mirror('--once', { source })).warnings).toEqual([]);
  await expectExact({ source: west, dest });
});

test('the roles that a refusal names are enough to write a cluster', async ({
  east,
  west,
  cli,
  mirror,
  expectExact,
}) => {
  await shardOrders(east);
  const orders = await fillOrders(east);
  const roles = ['readWriteAnyDatabase', 'dbAdminAnyDatabase', 'clusterMonitor'];
  const refused = await mirror('--once', { source: east, dest: await login(west, 'writer', roles), exitCode: 3 });
  expect(refused.summary.remedy).toMatch(/clusterManager/);
  const line = async (command, user, granted) =>
    cli(command, '--json', '--source', east.uri, '--dest', (await login(west, user, granted)).uri);
  const checked = await (await line('check', 'manager', ['readWriteAnyDatabase', 'clusterManager'])).exit(0);
  expect(checked.summary.warnings).toContainEqual(expect.stringMatching(/land late.*clusterMonitor/));
  const unverified = await (await line('verify', 'nobody', [])).exit(3);
  expect(unverified.output).toMatch(/readAnyDatabase.*clusterMonitor/s);

  const sides = { source: east, dest: await login(west, 'writer', [...roles, 'clusterManager']) };
  await east.collection('shop.people').insertOne({ _id: 1 });
  await mirror('--once', sides);
  await east.shard('shop.people', { _id: 1 });
  const stopped = await mirror('--once', { source: east, dest: await login(west, 'lesser', roles), exitCode: 1 });
  expect(stopped.summary.remedy).toMatch(/clusterManager/);
  await orders.updateOne({ _id: 1, region: 1 }, { $set: { region: 40 } });
  expect((await mirror('--once', sides)).warnings).toEqual([]);
  await expectExact({ source: east, dest: west });
  expect(Math.min(...(await west.spread('shop.orders')))).toBeGreaterThan(0);
});
