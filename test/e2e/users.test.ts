import { isDeepStrictEqual } from 'node:util';
import { expect } from 'vitest';
import { readsOplog } from '../support/fixture.js';
import { loginWith, PASSWORD, rolesOf, SECURED } from '../support/logins.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { waitUntil } from '../support/wait.js';

const test = testOnOwnServers(SECURED);

const readOrders = { resource: { db: 'shop', collection: 'orders' }, actions: ['find'] };

/** The stored users and roles of the database `shop`. */
const accounts = (deployment) =>
  Promise.all(
    ['users', 'roles'].map((kind) =>
      deployment.collection(`admin.system.${kind}`).find({ db: 'shop' }).sort('_id').toArray(),
    ),
  );

async function hireStaff(source) {
  const db = source.db('shop');
  await db.collection('orders').insertOne({ _id: 1 });
  await db.command({ createRole: 'viewer', privileges: [readOrders], roles: [] });
  await db.command({ createRole: 'clerk', privileges: [], roles: ['viewer'] });
  await db.command({ createUser: 'ann', pwd: 'first', roles: ['clerk'], customData: { desk: 1 } });
  await db.command({ createUser: 'bob', pwd: 'second', roles: ['read'] });
}

async function changeStaff(source) {
  const db = source.db('shop');
  await db.command({ updateUser: 'ann', pwd: 'changed' });
  await db.command({ createRole: 'auditor', privileges: [], roles: ['read'] });
  await db.command({ grantRolesToUser: 'ann', roles: ['auditor'] });
  await db.command({ grantPrivilegesToRole: 'clerk', privileges: [{ ...readOrders, actions: ['insert'] }] });
  await db.command({ dropRole: 'viewer' });
  await db.command({ dropUser: 'bob' });
  await db.command({ createUser: 'cat', pwd: 'third', roles: ['clerk'] });
}

test('users stay behind unless --users asks for them, which a later run may do', async ({ source, dest, mirror }) => {
  await hireStaff(source);
  await mirror('--once');
  expect(await accounts(dest)).toEqual([[], []]);

  await mirror('--once', '--users');
  expect(await accounts(dest)).toEqual(await accounts(source));
});

test('users arrive with their passwords and roles, and changes to them are followed', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  await hireStaff(source);
  await dest.db('crm').command({ createUser: 'resident', pwd: 'stays', roles: [] });
  const logins = {
    source: await loginWith(source, 'backup', ...(readsOplog ? [] : ['readAnyDatabase'])),
    dest: await loginWith(dest, 'readWriteAnyDatabase', 'dbAdminAnyDatabase', 'restore'),
  };
  const run = start('--users', '--verbosity', 'trace', logins);
  await run.caughtUp();
  expect(await rolesOf(dest, 'shop.ann', 'first')).toEqual(['shop.clerk', 'shop.viewer']);

  await changeStaff(source);
  await run.caughtUp();
  // They have no events, so they are read every few seconds.
  if (!readsOplog)
    await waitUntil('they are read', async () => isDeepStrictEqual(await accounts(dest), await accounts(source)));
  expect(await accounts(dest)).toEqual(await accounts(source));
  expect(await rolesOf(dest, 'shop.ann', 'first')).toBeNull();
  expect(await rolesOf(dest, 'shop.ann', 'changed')).toEqual(['shop.auditor', 'shop.clerk', 'shop.read']);
  expect(await rolesOf(dest, 'shop.bob', 'second')).toBeNull();
  expect(await rolesOf(dest, 'crm.resident', 'stays')).toEqual([]);

  await run.finish();
  await expectExact();
  const [[ann]] = await accounts(source);
  expect(run.output).not.toContain(ann.credentials['SCRAM-SHA-256'].storedKey);
  const leftInAdmin = await dest
    .db('admin')
    .listCollections({ name: { $not: /^system\./ } })
    .toArray();
  expect(leftInAdmin).toEqual([]);
});

test("the destination's own accounts are named before they are overwritten, and not afterwards", async ({
  source,
  dest,
  mirror,
}) => {
  await hireStaff(source);
  await dest.db('shop').command({ createRole: 'clerk', privileges: [], roles: [] });
  await dest.db('shop').command({ createUser: 'ann', pwd: 'its own', roles: ['dbOwner'] });
  const login = { dest: await loginWith(dest, 'readWriteAnyDatabase', 'dbAdminAnyDatabase', 'restore') };
  const overwritten = ({ summary }) => summary.warnings.filter((warning) => warning.includes('overwrites'));
  expect(overwritten(await mirror('check', '--users', login))).toEqual([
    expect.stringMatching(/roles .*shop\.clerk\.$/),
    expect.stringMatching(/users .*shop\.ann/),
  ]);
  expect(await rolesOf(dest, 'shop.ann', 'its own')).toEqual(['shop.dbOwner']);
  expect(overwritten(await mirror('--once', '--users', login))).toHaveLength(2);
  expect(overwritten(await mirror('--once', '--users', login))).toEqual([]);
  expect((await mirror('verify', '--users')).summary.warnings).toContain('users and roles are not compared.');
});

test('changes to users made while the run was dead are applied on resume', async ({ source, dest, start, mirror }) => {
  await hireStaff(source);
  const run = start('--users');
  await run.caughtUp();
  await run.kill();
  await changeStaff(source);
  await mirror('--once', '--users');
  expect(await accounts(dest)).toEqual(await accounts(source));
  expect(await rolesOf(dest, 'shop.cat', 'third')).toEqual(['shop.clerk']);
});

test('the login that the run itself uses is never overwritten or dropped, nor is its role', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  await dest.admin({ createRole: 'migrator', privileges: [], roles: ['root'] });
  const login = await loginWith(dest, 'migrator');
  await source.admin({ createRole: 'migrator', privileges: [], roles: [] });
  await source.admin({ createUser: 'mirror', pwd: 'of the source', roles: ['migrator'] });
  const run = start('--users', { dest: login });

  for (const change of [
    { ping: 1 },
    { updateUser: 'mirror', pwd: 'changed' },
    { dropUser: 'mirror' },
    { dropRole: 'migrator' },
  ]) {
    await source.admin(change);
    await source.collection('shop.orders').insertOne({});
    await run.caughtUp();
    expect(await rolesOf(dest, 'admin.mirror', PASSWORD)).toEqual(['admin.migrator', 'admin.root']);
  }
  await run.finish();
  expect(run.warnings.join('\n')).toMatch(/admin\.mirror|mirror@admin/);
  await expectExact();
});

test('--users is refused before the copy when a side lacks the role for it', async ({ source, dest, mirror }) => {
  await hireStaff(source);
  const writer = await loginWith(dest, 'readWriteAnyDatabase', 'dbAdminAnyDatabase');
  expect((await mirror('--once', '--users', { dest: writer, exitCode: 3 })).summary.remedy).toContain('restore');

  const reader = await loginWith(source, 'readAnyDatabase', { role: 'read', db: 'local' });
  expect((await mirror('--once', '--users', { source: reader, exitCode: 3 })).summary.remedy).toContain('backup');
  expect(await dest.namespaces()).toEqual([]);
});
