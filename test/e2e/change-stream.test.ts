// What only a change stream has. The tests that both readers share run again with `npm run test:stream`.
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { loginWith, SECURED } from '../support/logins.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { FILLER, rollPast, SMALL_OPLOG } from '../support/small-oplog.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const STREAM = ['--changes', 'stream'];
const secured = testOnOwnServers({ source: { ...SECURED.source, ...SMALL_OPLOG } });

secured(
  'a user who may not read the oplog gets a change stream, down to the role read on one database',
  async ({ source, start, expectExact }) => {
    const orders = source.collection('shop.orders');
    await fill(orders, 10);
    const login = { uri: await loginWith(source, { role: 'read', db: 'shop' }), position: () => source.position() };
    const run = start('--include', 'shop', { source: login });
    await run.caughtUp();
    await orders.updateOne({ _id: 1 }, { $inc: { n: 1 } });
    await orders.createIndex({ n: 1 });
    await run.finish();
    expect(run.stderr).toContain('reading a change stream');
    await expectExact();
  },
);

secured(
  'a quiet stream keeps its bookmark in the oplog, and a lost history is exit 4',
  async ({ source, start, mirror, expectExact }) => {
    const flags = [...STREAM, '--exclude', FILLER];
    await fill(source.collection('shop.orders'), 10);
    const run = start(flags);
    await run.caughtUp();
    await rollPast(source, await source.position(), { pace: () => run.caughtUp() });
    await run.finish();
    expect((await mirror('--once', flags)).summary.documents).toBe(0);

    await source.collection('shop.orders').deleteOne({ _id: 1 });
    await rollPast(source, await source.position());
    expect((await mirror('--once', flags, { exitCode: 4 })).summary.remedy).toContain('--resync');
    await mirror('--once', '--resync', flags);
    await expectExact({ except: [FILLER] });
  },
);

secured(
  'a copy whose start the source has lost ends in exit 4 without waiting for its end',
  async ({ source, start }) => {
    await fill(source.collection('shop.orders'), 1000);
    const run = start(STREAM, '--exclude', FILLER, '--maxDocsPerSecond', 1);
    await run.waitFor(({ documents }) => documents > 0);
    await run.frozen(async () => rollPast(source, await source.position()));
    await run.exit(4);
    expect(run.progress.phase).toBe('copy');
  },
);

test('the stream of one database outlives its dropping, also across a restart', async ({
  source,
  start,
  mirror,
  expectExact,
}) => {
  const flags = [...STREAM, '--include', 'shop'];
  const renew = async (name) => {
    await source.db('shop').dropDatabase();
    await fill(source.collection(`shop.${name}`), 5);
  };
  await renew('first');
  const run = start(flags);
  await run.caughtUp();
  await renew('second');
  await run.caughtUp();
  await expectExact();
  await source.db('shop').dropDatabase();
  await run.finish();
  await renew('third');
  await renew('fourth');
  await mirror('--once', flags);
  await expectExact();
});

test('a change that is too large for an event arrives', async ({ servers, start, expectExact }) => {
  // The shared servers' cache is too small for such a write.
  const [source, dest] = await Promise.all([1, 2].map(() => servers.replicaSet({ cacheSizeGB: 1 })));
  const orders = source.collection('shop.orders');
  await orders.insertOne({ _id: 1 });
  const run = start(STREAM, { source, dest });
  await run.caughtUp();
  const _id = 'k'.repeat(500_000);
  await orders.insertOne({ _id, pad: 'x'.repeat(15_400_000) });
  await run.caughtUp();
  await expectExact({ source, dest });
  await orders.replaceOne({ _id }, { pad: 'y'.repeat(15_300_000) });
  await orders.updateOne({ _id: 1 }, { $set: { n: 1 } });
  await run.finish();
  expect(run.stderr).toContain('too large for an event');
  await expectExact({ source, dest });
});

test('collections that the server fills without events arrive', async ({ source, dest, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  await fill(source.collection('shop.leaving'), 10);
  const run = start(STREAM);
  await run.caughtUp();
  await run.frozen(async () => {
    await source.db('shop').command({ cloneCollectionAsCapped: 'orders', toCollection: 'recent', size: 100_000 });
    await source.db('shop').command({ convertToCapped: 'orders', size: 100_000 });
    await source.admin({ renameCollection: 'shop.leaving', to: 'archive.arrived' });
  });
  await waitUntil('they are there', async () => (await dest.collection('archive.arrived').countDocuments()) === 10);
  await run.finish();
  await expectExact();
});

test('a collection that the server is still filling arrives whole', async ({ source, start, expectExact }) => {
  await source.collection('shop.orders').insertMany(Array.from({ length: 100_000 }, (_, _id) => ({ _id })));
  const run = start(STREAM);
  await run.caughtUp();
  await source.db('shop').command({ cloneCollectionAsCapped: 'orders', toCollection: 'recent', size: 100_000_000 });
  await source.admin({ renameCollection: 'shop.orders', to: 'archive.orders' });
  await run.finish();
  await expectExact();
});

test('views that go without an event make way for collections', async ({ source, mirror, expectExact }) => {
  const shop = source.db('shop');
  await fill(shop.collection('orders'), 3);
  for (const name of ['created', 'renamed']) await shop.createCollection(name, { viewOn: 'orders', pipeline: [] });
  await mirror('--once', STREAM);
  await shop.collection('system.views').drop();
  await fill(shop.collection('created'), 2);
  await shop.collection('orders').rename('renamed');
  await mirror('--once', STREAM);
  await expectExact();
});

test('a bookmark of either reader is resumed by the other', async ({ source, mirror, expectExact }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 10);
  for (const [_id, changes] of ['stream', 'oplog', 'stream'].entries()) {
    await orders.deleteOne({ _id });
    const { summary } = await mirror('--once', '--changes', changes);
    expect(summary).toMatchObject(_id === 0 ? { documents: 9 } : { documents: 0, changes: 1 });
  }
  await expectExact();
});
