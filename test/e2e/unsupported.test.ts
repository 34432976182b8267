import { UUID } from 'mongodb';
import { expect } from 'vitest';
import { comparePositions } from '../support/cli.js';
import { test } from '../support/fixture.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

/** The test command `emptycapped` changes data through an oplog entry that nothing else writes. */
async function createEmptiable(db) {
  await db.createCollection('events', { capped: true, size: 4096 });
  await db.collection('events').insertOne({});
  return () => db.command({ emptycapped: 'events', writeConcern: { w: 'majority' } });
}

function createEncrypted(db) {
  const fields = [{ path: 'card', bsonType: 'string', keyId: new UUID(), queries: { queryType: 'equality' } }];
  // The driver's createCollection insists on a 7.0 server for this.
  return db.command({ create: 'payments', encryptedFields: { fields }, writeConcern: { w: 'majority' } });
}

test('an entry of an unknown kind stops the run and is shown, on every restart too', async ({
  source,
  dest,
  start,
  mirror,
  readBookmark,
}) => {
  const empty = await createEmptiable(source.db('shop'));
  const run = start();
  await run.caughtUp();
  await empty();
  const unknown = await source.position();
  await source.collection('shop.orders').insertOne({ _id: 'after it' });
  for (const { summary } of [await run.exit(1), await mirror('--once', { exitCode: 1 })]) {
    expect(summary.error).toContain('emptycapped');
    expect(comparePositions((await readBookmark()).position, unknown)).toBeLessThan(0);
  }
  expect(await dest.namespaces()).toEqual(['shop.events']);
});

test('an entry of an unknown kind in an excluded database does not stop the run', async ({
  source,
  start,
  expectExact,
}) => {
  const empty = await createEmptiable(source.db('aside'));
  const run = start('--exclude', 'aside');
  await run.caughtUp();
  await empty();
  await source.collection('shop.orders').insertOne({ _id: 'after it' });
  await run.finish();
  await expectExact({ except: ['aside'] });
});

test("the server's own consistency checks and notes do not stop the run", async ({ source, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 3);
  const run = start();
  await run.caughtUp();
  await source.admin({ appendOplogNote: 1, data: { drop: 'orders' } });
  await source.db('shop').command({ dbCheck: 'orders' });
  const logged = () => source.collection('local.oplog.rs').findOne({ 'o.dbCheck': 'shop.orders' });
  await waitUntil('the check is in the oplog', logged);
  await run.finish();
  await expectExact();
});

test('Queryable Encryption is named and refused before the copy, until it is excluded', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 3);
  await createEncrypted(source.db('shop'));
  const { summary } = await mirror('--once', { exitCode: 3 });
  expect(summary.error).toContain('shop.payments');
  expect(summary.error).toContain('Queryable Encryption');
  expect(summary.remedy).toContain('--exclude');
  expect(await dest.namespaces()).toEqual([]);

  await mirror('--once', '--exclude', 'shop.payments', '--exclude', 'shop.enxcol_.*');
  await expectExact({ only: ['shop.orders'] });
});

test('Queryable Encryption that appears later stops the run, until it is excluded', async ({
  source,
  start,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 3);
  const run = start();
  await run.caughtUp();
  await createEncrypted(source.db('shop'));
  await source.collection('shop.orders').insertOne({ _id: 'after it' });
  const { summary } = await run.exit(1);
  expect(summary.error).toContain('shop.payments');
  expect(summary.error).toContain('Queryable Encryption');

  await mirror('--once', '--exclude', 'shop.payments', '--exclude', 'shop.enxcol_.*');
  await expectExact({ only: ['shop.orders'] });
});

test('index options that only old servers took are left out with a notice', async ({ source, start, expectExact }) => {
  const db = source.db('shop');
  const createLegacy = async (indexes) => {
    const lenience = await source.failPoint('skipIndexCreateFieldNameValidation');
    await db.command({ createIndexes: 'orders', indexes }).finally(lenience.off);
  };
  await fill(db.collection('orders'), 3);
  await createLegacy([{ key: { a: 0.5 }, name: 'copied', safe: true }]);
  const run = start();
  await run.caughtUp();
  await createLegacy([{ key: { b: 1 }, name: 'followed', safe: true, force: true, sparse: 1, background: 1 }]);
  const { warnings } = await run.finish();
  expect(warnings).toContainEqual(expect.stringMatching(/followed.*safe|safe.*followed/));
  await expectExact();
});

test('a system collection that a client wrote to is named, not passed over', async ({ source, mirror }) => {
  await source.collection('app.system.users').insertOne({ _id: 1 });
  await source.collection('app.orders').insertOne({ _id: 1 });
  const { warnings } = (await mirror('--once')).summary;
  expect(warnings).toEqual([expect.stringContaining('app.system.users is not mirrored')]);
});
