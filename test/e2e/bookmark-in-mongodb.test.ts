import { readdir } from 'node:fs/promises';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

const bookmarkIn = ({ uri }, namespace) => ['--bookmarkFile', uri.replace('/?', `/${namespace}?`)];

test('a bookmark in MongoDB resumes at once after a clean end, with no file on disk', async ({
  source,
  dest,
  folder,
  mirror,
  expectExact,
}) => {
  const bookmark = bookmarkIn(dest, 'ops.bookmarks');
  await fill(source.collection('shop.orders'), 100);
  await mirror('--once', bookmark);
  await source.collection('shop.orders').updateOne({ _id: 1 }, { $set: { state: 1 } });

  expect((await mirror('--once', bookmark)).summary).toMatchObject({ documents: 0, changes: 1 });
  await expectExact({ ignore: ['ops.bookmarks'] });
  expect(await readdir(folder)).toEqual([]);
});

test("a second run exits 6 while the first lives, and takes over a killed run's lock", async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  const bookmark = bookmarkIn(dest, 'ops.bookmarks');
  await fill(source.collection('shop.orders'), 100);
  const first = start(bookmark);
  await first.caughtUp();
  await mirror('--once', bookmark, { exitCode: 6 });
  await source.collection('shop.orders').deleteOne({ _id: 1 });
  await first.caughtUp();

  await first.kill();
  await source.collection('shop.orders').deleteOne({ _id: 2 });
  expect((await mirror('--once', bookmark)).summary.documents).toBe(0);
  await expectExact({ ignore: ['ops.bookmarks'] });
});

test('a frozen run that lost its lock writes nothing when it wakes', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  const bookmark = bookmarkIn(dest, 'ops.bookmarks');
  const orders = source.collection('shop.orders');
  await fill(orders, 10);
  const frozen = start(bookmark);
  await frozen.caughtUp();
  frozen.send('SIGSTOP');
  // This change waits in the frozen run's socket, and is out of date when that run reads it.
  await orders.updateOne({ _id: 1 }, { $set: { state: 1 } });
  await orders.updateOne({ _id: 1 }, { $set: { state: 2 } });
  await mirror('--once', bookmark);

  const written = () => dest.collection('local.oplog.rs').countDocuments({ ns: 'shop.orders' });
  const before = await written();
  frozen.send('SIGCONT');
  await frozen.exit(6);
  expect(await written()).toBe(before);
  await expectExact({ ignore: ['ops.bookmarks'] });
});

test("the bookmark's collection survives --drop and a drop of its database on the source", async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  const bookmark = bookmarkIn(dest, 'shop.bookmarks');
  const identity = async () => (await dest.db('shop').listCollections({ name: 'bookmarks' }).next()).info.uuid;
  await fill(source.collection('shop.orders'), 10);
  await mirror('--once', bookmark);
  const created = await identity();

  const run = start('--forceDump', '--drop', bookmark);
  await run.caughtUp();
  await source.db('shop').dropDatabase();
  await source.collection('shop.users').insertOne({ _id: 1 });
  await run.finish();
  expect(await identity()).toEqual(created);
  expect((await mirror('--once', bookmark)).summary).toMatchObject({ documents: 0, changes: 0 });
  await expectExact({ ignore: ['shop.bookmarks'] });
});

test('a bookmark kept on the source is not mirrored', async ({ source, start, expectExact }) => {
  const bookmark = bookmarkIn(source, 'shop.bookmarks');
  await fill(source.collection('shop.orders'), 10);
  const run = start(bookmark);
  await run.caughtUp();
  await source.collection('shop.orders').deleteOne({ _id: 1 });
  await run.finish();
  await expectExact({ except: ['shop.bookmarks'] });
});

test("a source collection with the name of the destination's bookmark is named, not passed over", async ({
  source,
  dest,
  start,
}) => {
  await source.collection('shop.bookmarks').insertOne({ _id: 'a favourite page' });
  const { summary } = await start('--once', bookmarkIn(dest, 'shop.bookmarks')).exit();
  expect(summary.error ?? summary.warnings.join('\n')).toContain('shop.bookmarks');
  expect(await dest.collection('shop.bookmarks').findOne({ _id: 'a favourite page' })).toBeNull();
});

test('a passing failure of the store at the start is retried', async ({ source, dest, mirror, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  const lockBusy = { failCommands: ['find'], namespace: 'ops.bookmarks', errorCode: 46 };
  await dest.failPoint('failCommand', lockBusy, { times: 2 });
  const run = await mirror('--once', bookmarkIn(dest, 'ops.bookmarks'));
  expect(run.stderr).toContain('after a failure of the bookmark store');
  await expectExact({ ignore: ['ops.bookmarks'] });
});
