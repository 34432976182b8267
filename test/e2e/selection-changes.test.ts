import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

const include = (...names) => names.flatMap((name) => ['--include', name]);

test('a selection that grows gets the collections, views and time series that it lacked', async ({
  source,
  mirror,
  expectExact,
}) => {
  const db = source.db('shop');
  for (const name of ['orders', 'users']) await fill(db.collection(name), 10);
  await db.collection('users').createIndex({ _id: 1, n: 1 }, { unique: true });
  await db.createCollection('open', { viewOn: 'orders', pipeline: [] });
  await db.createCollection('events', { capped: true, size: 4096, max: 3 });
  await db.createCollection('readings', { timeseries: { timeField: 'at' } });
  await mirror('--once', include('shop.orders'));

  // These are in the oplog after the bookmark, and also in what the next run copies.
  for (const name of ['orders', 'users']) await db.collection(name).updateMany({}, { $push: { log: 'between' } });
  await db.collection('events').insertMany([5, 1, 4, 2].map((_id) => ({ _id })));
  await db.collection('readings').insertOne({ at: new Date() });
  await db.collection('users').rename('people');
  await fill(db.collection('users'), 3);
  await mirror('--once', include('shop'));
  await expectExact();
});

test('a collection that was renamed out of one selection and into the next arrives whole', async ({
  source,
  mirror,
  expectExact,
}) => {
  for (const name of ['a', 'b']) await fill(source.db('shop').collection(name), name === 'a' ? 5 : 9);
  await mirror('--once', include('shop.a'));
  await source.collection('shop.b').rename('spare');
  await source.collection('shop.a').rename('b');
  await source.collection('shop.spare').rename('a');
  await mirror('--once', include('shop.a', 'shop.b'));
  await expectExact();
});

test('a selection that shrinks leaves the rest of the destination as it was', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const db = source.db('shop');
  for (const name of ['orders', 'written', 'dropped']) await fill(db.collection(name), 10);
  await db.collection('written').createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  await mirror('--once');
  const indexes = await dest.collection('shop.written').indexes();

  for (const name of ['orders', 'written']) await db.collection(name).deleteMany({ _id: { $lt: 5 } });
  await db.collection('dropped').drop();
  await mirror('--once', include('shop.orders'));
  await expectExact({ only: ['shop.orders'], ignore: ['shop.written', 'shop.dropped'] });
  for (const name of ['written', 'dropped']) expect(await dest.db('shop').collection(name).countDocuments()).toBe(10);
  expect(await dest.collection('shop.written').indexes()).toEqual(indexes);
});

test("a selection cannot grow onto a collection that holds someone else's data", async ({ source, dest, mirror }) => {
  for (const name of ['orders', 'users']) await fill(source.db('shop').collection(name), 3);
  await dest.collection('shop.users').insertOne({ _id: 'mine' });
  await mirror('--once', include('shop.orders'));
  const { summary } = await mirror('--once', include('shop'), { exitCode: 3 });
  expect(summary.error).toContain('shop.users');
  expect(await dest.collection('shop.users').find().toArray()).toEqual([{ _id: 'mine' }]);
});

test('a mistyped selection is refused, and the right one still resumes', async ({ source, mirror }) => {
  await fill(source.collection('shop.orders'), 3);
  await mirror('--once', include('shop'));
  await mirror('--once', include('shpo'), { exitCode: 3 });
  expect((await mirror('--once', include('shop'))).summary).toMatchObject({ collections: 1, documents: 0 });
});

test('a typo in one of several includes makes the bookmark forget nothing', async ({ source, mirror }) => {
  for (const namespace of ['shop.orders', 'crm.people']) await fill(source.collection(namespace), 3);
  await mirror('--once', include('shop', 'crm', 'later'));
  const { summary } = await mirror('--once', include('shop', 'cmr', 'later'), { exitCode: 3 });
  expect(summary.error).toMatch(/--include cmr selects nothing, and the bookmark would forget crm\.people/);
  const grown = await mirror('--once', include('shop', 'crm', 'later', 'much_later'));
  expect(grown.summary).toMatchObject({ collections: 2, documents: 0 });
  expect((await mirror('--once', include('shop', 'later'))).summary).toMatchObject({ collections: 1 });
});

test('what rejoins the selection is refused with a remedy that works', async ({ source, mirror, expectExact }) => {
  for (const namespace of ['shop.orders', 'crm.people']) await fill(source.collection(namespace), 3);
  await mirror('--once');
  await mirror('--once', include('shop'));
  await source.collection('crm.people').deleteOne({ _id: 1 });
  const { stderr } = await mirror('--once', { text: true, exitCode: 3 });
  expect(stderr).toMatch(/already holds data in crm\.people.*\n.*also if it was mirrored before.*--resync/);
  await mirror('--once', '--resync');
  await expectExact();
});

test('a rename out of the selection says what it drops', async ({ source, dest, mirror }) => {
  for (const name of ['orders', 'users']) await fill(source.db('shop').collection(name), 3);
  await mirror('--once', '--exclude', 'shop.old');
  await source.collection('shop.orders').rename('old');
  const { stderr } = await mirror('--once', '--exclude', 'shop.old', { text: true });
  expect(stderr).toContain('renamed to shop.old, which is not selected: dropping shop.orders');
  expect(await dest.namespaces()).toEqual(['shop.users']);
});

test('a resync refuses a mistyped selection too, and says what leaves', async ({ source, mirror }) => {
  for (const namespace of ['shop.orders', 'crm.people']) await fill(source.collection(namespace), 3);
  await mirror('--once', include('shop', 'crm'));
  const { summary } = await mirror('--once', '--resync', include('shop', 'cmr'), { exitCode: 3 });
  expect(summary.error).toContain('would forget crm.people');
  const { warnings } = await mirror('--once', '--resync', include('shop'));
  expect(warnings).toEqual([expect.stringContaining('crm.people is no longer selected')]);
});
