import { expect } from 'vitest';
import { holdInserts } from '../support/held-writes.js';
import { loginWith, PASSWORD, SECURED } from '../support/logins.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { changeShop, measure, openShop } from '../support/shop.js';
import { fill } from '../support/writer.js';

const test = testOnOwnServers(SECURED);

const READ_LOCAL = { role: 'read', db: 'local' };
const ATLAS_LIKE = ['readWriteAnyDatabase', 'dbAdminAnyDatabase'];

const ENOUGH = {
  'backup, and an Atlas-like destination user': [['backup'], ATLAS_LIKE],
  'readAnyDatabase with read on local': [['readAnyDatabase', READ_LOCAL], ATLAS_LIKE],
  'backup, and readWriteAnyDatabase alone': [['backup'], ['readWriteAnyDatabase']],
};

for (const [name, [sourceRoles, destRoles]] of Object.entries(ENOUGH)) {
  test(`${name}: copy, kill, resume and schema changes end exact`, async ({ source, dest, start, expectExact }) => {
    const logins = { source: await loginWith(source, ...sourceRoles), dest: await loginWith(dest, ...destRoles) };
    await openShop(source);
    await measure(source, 'takings');
    const first = start(logins);
    await first.caughtUp();
    await first.kill();

    const second = start(logins);
    await changeShop(source);
    await measure(source, 'takings', 4);
    await second.finish();
    await expectExact();
  });
}

test('a source user who cannot read by UUID still follows collections that trade names during the copy', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const db = source.db('shop');
  await fill(db.collection('large'), 2000);
  await db.collection('small').insertOne({ _id: 'only in small' });
  const held = await holdInserts(dest, 'shop.large');
  const run = start('-j', '1', '--rangeSize', '50KB', {
    source: await loginWith(source, 'readAnyDatabase', READ_LOCAL),
  });
  await held.reached();
  await db.collection('large').rename('between');
  await db.collection('small').rename('large');
  await db.collection('between').rename('small');
  await held.off();
  await run.finish();
  await expectExact();
});

test('documents that break their validator need dbAdminAnyDatabase, and the run says so', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  await source.collection('shop.orders').insertOne({ _id: 1 });
  await source.db('shop').command({ collMod: 'orders', validator: { total: { $exists: true } } });
  const login = await loginWith(dest, 'readWriteAnyDatabase');
  const { summary } = await start('--once', { dest: login }).exit();
  expect(summary).toMatchObject({
    outcome: 'failed',
    error: expect.stringContaining('shop.orders'),
    remedy: expect.stringContaining('dbAdmin'),
  });

  await dest.admin({ grantRolesToUser: 'mirror', roles: ['dbAdminAnyDatabase'] });
  await mirror('--once', { dest: login });
  await expectExact();
});

test('a change of options that the destination user may not make stops the run until the role is granted', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await source.collection('shop.orders').insertOne({ _id: 1, total: 5 });
  const login = await loginWith(dest, 'readWriteAnyDatabase');
  await mirror('--once', { dest: login });
  await source.db('shop').command({ collMod: 'orders', validator: { total: { $gt: 0 } } });
  expect((await mirror('--once', { dest: login, exitCode: 1 })).summary.remedy).toContain('dbAdmin');

  await dest.admin({ grantRolesToUser: 'mirror', roles: ['dbAdminAnyDatabase'] });
  await mirror('--once', { dest: login });
  await expectExact();
});

test("readWriteAnyDatabase alone cannot hold back a time series' expiry, and the run says so", async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await measure(source, 'takings');
  const { warnings } = await mirror('--once', { dest: await loginWith(dest, 'readWriteAnyDatabase') });
  expect(warnings.filter((warning) => warning.includes('shop.takings'))).toEqual([expect.stringMatching(/expir/)]);
  await expectExact();
});

const TOO_LITTLE = {
  'a source user who can read neither local nor all databases': [
    'source',
    [{ role: 'read', db: 'shop' }],
    /source/,
    /backup/,
  ],
  'a source user who can read the oplog but no data': ['source', [READ_LOCAL], /source/, /backup/],
  'a read-only destination user': ['dest', ['readAnyDatabase'], /destination/, /readWrite/],
  'a destination user who can insert but not update': ['dest', ['restore'], /destination/, /readWrite/],
};

for (const [name, [side, roles, cause, remedy]] of Object.entries(TOO_LITTLE)) {
  test(`${name} is refused before the copy, with the role to grant`, async ({ source, dest, mirror }) => {
    await source.collection('shop.orders').insertOne({ _id: 1 });
    const run = await mirror('--once', { [side]: await loginWith({ source, dest }[side], ...roles), exitCode: 3 });
    expect(run.summary.error).toMatch(cause);
    expect(run.summary.remedy).toMatch(remedy);
    expect(run.output).not.toContain(PASSWORD);
    expect(await dest.namespaces()).toEqual([]);
  });
}

test('users with rights on one database can mirror that database', async ({ source, dest, start, expectExact }) => {
  const logins = {
    source: await loginWith(source, { role: 'read', db: 'shop' }, READ_LOCAL),
    dest: await loginWith(dest, { role: 'dbOwner', db: 'shop' }),
  };
  await openShop(source);
  const run = start('--include', 'shop', logins);
  await run.caughtUp();
  await changeShop(source);
  await run.finish();
  await expectExact();
});

test("the password of a bookmark's URI is neither printed nor stored", async ({ source, dest, mirror }) => {
  await source.collection('shop.orders').insertOne({ _id: 1 });
  const login = new URL(await loginWith(dest, { role: 'readWrite', db: 'ops' }));
  login.pathname = '/ops.bookmarks';
  login.searchParams.set('authSource', 'admin');
  const flags = ['--once', '--verbosity', 'trace', '--bookmarkFile', login.href];
  const done = await mirror(flags);
  const stored = JSON.stringify(await dest.collection('ops.bookmarks').find().toArray());
  expect(stored).toContain('shop.orders');

  await dest.admin({ updateUser: 'mirror', pwd: 'another' });
  const refused = await mirror(flags, { exitCode: 3 });
  for (const password of [PASSWORD, SECURED.source.auth.password, SECURED.dest.auth.password]) {
    expect(done.output + refused.output + stored).not.toContain(password);
  }
});
