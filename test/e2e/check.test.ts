import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { describe, expect, onTestFinished } from 'vitest';
import { stockShop } from '../support/faults.js';
import { test } from '../support/fixture.js';
import { loginWith, SECURED } from '../support/logins.js';
import { freePort } from '../support/mongod.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { measure } from '../support/shop.js';
import { SMALL_OPLOG, writeFiller } from '../support/small-oplog.js';
import { fill } from '../support/writer.js';

const causesOf = ({ summary }) => summary.blockers.map(({ cause }) => cause);
const matching = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));

test('a clear check shows the plan after filters and renames, and writes nothing anywhere', async ({
  source,
  dest,
  folder,
  mirror,
}) => {
  await stockShop(source);
  const line = [
    '--include',
    'shop',
    '--include',
    'shpo',
    '--exclude',
    'shop.e*',
    '--rename',
    'shop=store',
    '--oplogPath',
    'spool/here',
  ];
  const { summary } = await mirror('check', line);
  expect(summary).toMatchObject({
    outcome: 'clear',
    blockers: [],
    warnings: matching(/--include shpo selects nothing/),
  });
  expect(summary.plan).toMatchObject({
    mode: 'copy',
    documents: 303,
    views: [{ source: 'shop.open', destination: 'store.open' }],
  });
  expect(summary.plan.collections.map(({ destination }) => destination)).toEqual([
    'store.files',
    'store.orders',
    'store.sessions',
    'store.users',
  ]);
  expect(summary.plan.collections[1]).toMatchObject({ documents: 300, bytes: 300 * 231, indexes: ['n_1'] });

  const { stdout } = await mirror('--dryRun', '--drop', line, { text: true });
  expect(stdout).toMatch(/shop\.orders -> store\.orders +300 documents +67\.7 KB +1 index: n_1/);
  expect(stdout).toContain('store.orders is dropped on the destination first');
  expect(await readdir(folder)).toEqual([]);
  expect(await dest.databases()).toEqual([]);
});

test('every blocker is named in one pass, and the same ones refuse the run', async ({ source, dest, mirror }) => {
  for (const name of ['shop.orders', 'shop.a', 'shop.b', 'crm.people']) await fill(source.collection(name), 3);
  await fill(dest.collection('shop.orders'), 1);
  await fill(dest.collection('CRM.other'), 1);
  const line = ['--rename', 'shop.a=shop.b', '--stopAt', '1:1', '--oplogPath', '/dev/null/spool'];
  const checked = await mirror('check', line, { exitCode: 3 });
  const causes = causesOf(checked);
  expect(causes).toEqual(
    matching(
      /cannot be spooled/,
      /--stopAt/,
      /would both become shop\.b/,
      /already holds data in shop\.orders/,
      /differs only in case/,
    ),
  );
  expect(checked.summary.blockers.every(({ remedy }) => remedy.length > 0)).toBe(true);
  expect(checked.summary.plan.collections).toHaveLength(4);
  const { summary } = await mirror(line, { exitCode: 3 });
  for (const cause of causes) expect(summary.error + summary.remedy).toContain(cause);
});

test('both unreachable sides are named, and an unusable bookmark with them', async ({ mirror }) => {
  const nowhere = async () => `mongodb://127.0.0.1:${await freePort()}/?serverSelectionTimeoutMS=200`;
  const run = await mirror('check', '--bookmarkFile', 'no/such/folder', {
    source: await nowhere(),
    dest: await nowhere(),
    exitCode: 3,
  });
  expect(causesOf(run)).toEqual(
    matching(/bookmark/, /the source .* cannot be reached/, /the destination .* cannot be reached/),
  );
});

test("a resume is checked against its bookmark, without disturbing the bookmark's run", async ({
  source,
  dest,
  start,
  mirror,
}) => {
  await stockShop(source);
  const run = start();
  await run.caughtUp();
  await run.finish();
  const second = start();
  await second.caughtUp();
  const { summary } = await mirror('check');
  expect(summary).toMatchObject({ plan: { mode: 'resume', documents: 0 }, warnings: matching(/another run holds/) });
  await second.finish();
  await dest.collection('shop.files').drop();
  expect(causesOf(await mirror('check', '--percent', '5', { exitCode: 3 }))).toEqual(
    matching(/5%/, /shop\.files was dropped/),
  );
});

test("what the destination's feature compatibility version refuses is named: collections and indexes", async ({
  source,
  servers,
  mirror,
}) => {
  const dest = await servers.replicaSet();
  const [major] = (await dest.admin({ buildInfo: 1 })).versionArray;
  await dest.admin({ setFeatureCompatibilityVersion: `${major - 1}.0`, ...(major >= 7 && { confirm: true }) });
  await source.db('shop').createCollection('clustered', { clusteredIndex: { key: { _id: 1 }, unique: true } });
  await source.collection('shop.orders').createIndex({ n: 1 }, { partialFilterExpression: { state: { $in: [1, 2] } } });
  await measure(source, 'tills');
  await source.collection('shop.tills').createIndex({ second: 1 });
  const run = await mirror('check', { dest, exitCode: major === 6 ? 3 : 0 });
  expect(run.summary.warnings).toEqual(matching(/is older than the source/));
  if (major > 6) return;
  expect(causesOf(run).sort()).toEqual(
    matching(
      /^shop\.clustered needs .* feature compatibility version 5\.0/,
      /^the index n_1 of shop\.orders/,
      /^the index second_1 of shop\.tills/,
    ),
  );
  await expect(
    dest.collection('shop.orders').createIndex({ n: 1 }, { partialFilterExpression: { state: { $in: [1, 2] } } }),
  ).rejects.toThrow();
});

/** A way to the server on which it reports that many bytes of free disk. */
async function withFreeDisk(deployment, bytes) {
  const [, port] = /:(\d+)\//.exec(deployment.uri);
  const proxy = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    for (const socket of [near, far])
      socket.on('error', () => {}).on('close', () => [near, far].map((one) => one.destroy()));
    near.pipe(far);
    far.on('data', (chunk) => {
      const [used, total] = ['fsUsedSize', 'fsTotalSize'].map(
        (name) => chunk.indexOf(`\x01${name}\0`) + name.length + 2,
      );
      if (chunk.includes('fsTotalSize')) chunk.writeDoubleLE(chunk.readDoubleLE(used) + bytes, total);
      near.write(chunk);
    });
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  return `mongodb://127.0.0.1:${proxy.address().port}/?directConnection=true`;
}

test('a copy that does not fit the disk is refused, unless the check is skipped', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 5000);
  await source.admin({ fsync: 1 });
  const small = await withFreeDisk(dest, 20_000);
  expect(causesOf(await mirror('check', { dest: small, exitCode: 3 }))).toEqual(
    matching(/needs about .* has 19\.5 KB free/),
  );
  expect((await mirror('--once', { dest: small, exitCode: 3 })).summary.remedy).toContain('--skipDiskSpaceCheck');
  await mirror('--once', '--skipDiskSpaceCheck', { dest: small });
  await expectExact();
});

test('an oplog that the copy would outlast is a warning with its remedy', async ({ servers, mirror }) => {
  const source = await servers.replicaSet(SMALL_OPLOG);
  await fill(source.collection('shop.orders'), 5000);
  await writeFiller(source, 1000);
  const slow = ['--maxDocsPerSecond', '1'];
  expect((await mirror('check', slow, { source })).summary.warnings).toEqual(
    matching(/oplog holds about .* may take 1 h .*--oplogPath/),
  );
  expect((await mirror('check', slow, '--oplogPath', 'spool', { source })).summary.warnings).toEqual([]);
});

describe('with access control', () => {
  const test = testOnOwnServers(SECURED);

  test('missing privileges are named on both sides with their roles, and hide no other blocker', async ({
    source,
    dest,
    mirror,
  }) => {
    await Promise.all([source, dest].map((side) => fill(side.collection('shop.orders'), 3)));
    const sides = {
      source: await loginWith(source, 'readAnyDatabase'),
      dest: await loginWith(dest, 'readAnyDatabase'),
    };
    const run = await mirror('check', '--changes', 'oplog', { ...sides, exitCode: 3 });
    expect(run.summary.blockers).toMatchObject([
      {
        cause: expect.stringContaining('may not read the oplog'),
        remedy: expect.stringMatching(/On the source.*backup/),
      },
      { cause: expect.stringContaining('already holds data') },
      {
        cause: expect.stringContaining('may not write shop.orders'),
        remedy: expect.stringMatching(/On the destination.*readWriteAnyDatabase/),
      },
    ]);
  });

  test('verify needs only to read, and a repair is refused without more', async ({ source, dest, mirror }) => {
    await Promise.all([source, dest].map(stockShop));
    await Promise.all(
      [source, dest].map((side) => side.db('shop').createCollection('tills', { timeseries: { timeField: 'at' } })),
    );
    await dest.collection('shop.orders').deleteOne({ _id: 1 });
    const sides = { source: await loginWith(source, 'backup'), dest: await loginWith(dest, 'readAnyDatabase') };
    expect((await mirror('verify', '--maxLag', '0', { ...sides, exitCode: 5 })).summary.differences).toBe(1);
    expect((await mirror('verify', '--repair', { ...sides, exitCode: 3 })).summary.error).toContain('may not write');
  });
});
