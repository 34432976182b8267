import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { holdInserts } from '../support/held-writes.js';
import { whileWriting } from '../support/traffic.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const ids = (deployment, namespace = 'shop.orders') => deployment.collection(namespace).distinct('_id');
const seconds = (position) => Number.parseInt(position, 10);

/** Writes an entry that changes nothing, and returns its position. */
async function mark(source) {
  await source.admin({ appendOplogNote: 1, data: { by: 'test' }, writeConcern: { w: 'majority' } });
  return source.position();
}

/** Waits until the source's clock has moved on, and returns the new second. */
async function nextSecond(source) {
  const now = seconds(await mark(source));
  return waitUntil('the next second', async () => seconds(await mark(source)) > now && now + 1, { interval: 100 });
}

test('--tailOnly copies nothing, and follows on top of what the destination holds', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  await Promise.all([source, dest].map((side) => fill(side.collection('shop.orders'), 10)));
  await fill(source.collection('shop.archive'), 10);
  const run = start('--tailOnly');
  await run.caughtUp();
  await source.collection('shop.orders').updateOne({ _id: 1 }, { $push: { log: 'paid' } });
  await source.collection('shop.users').insertOne({ _id: 1 });
  expect((await run.finish()).summary.documents).toBe(0);

  await source.collection('shop.orders').deleteOne({ _id: 2 });
  await mirror('--tailOnly', '--once');
  expect(await ids(dest, 'shop.archive')).toEqual([]);
  await expectExact({ except: ['shop.archive'], ignore: ['shop.archive'] });
});

test('--startAt replays from a position, and the same line then resumes from its bookmark', async ({
  source,
  dest,
  mirror,
}) => {
  await source.collection('shop.orders').insertOne({ _id: 'before' });
  const line = ['--once', '--tailOnly', '--startAt', await mark(source)];
  await source.collection('shop.orders').insertOne({ _id: 'after' });
  await mirror(line);
  expect(await ids(dest)).toEqual(['after']);

  await source.collection('shop.orders').insertOne({ _id: 'later' });
  expect((await mirror(line)).summary.changes).toBe(1);
  expect(await ids(dest)).toEqual(['after', 'later']);
});

test('--startAt takes an ISO time, and a dump from that time becomes exact through later schema changes', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const db = source.db('shop');
  for (const side of [source, dest]) {
    for (const name of ['orders', 'drafts', 'old']) await fill(side.collection(`shop.${name}`), 10);
  }
  const startAt = new Date((await nextSecond(source)) * 1000).toISOString();
  await db.collection('drafts').updateOne({ _id: 1 }, { $set: { state: 1 } });
  await db.collection('drafts').rename('letters');
  await db.collection('old').drop();
  await db.collection('orders').createIndex({ n: 1 });
  await db.collection('users').insertOne({ _id: 1 });
  await mirror('--once', '--tailOnly', '--startAt', startAt);
  await expectExact();
});

test('--window replays the recent changes and not the older ones', async ({ source, dest, start }) => {
  const orders = source.collection('window.orders');
  await orders.insertOne({ _id: 'old' });
  const written = seconds(await source.position());
  const [run, startedBy] = await whileWriting(
    () => orders.insertOne({ at: Date.now() }),
    async () => {
      await waitUntil('that write is older than the window', () => Date.now() / 1000 > written + 3);
      const run = start('--tailOnly', '--include', 'window', '--window', '2s');
      await run.waitFor(({ position }) => position);
      return [run, Date.now()];
    },
  );
  await run.finish();
  const recent = (side) => side.collection('window.orders').distinct('_id', { at: { $gte: startedBy - 2000 } });
  expect(await recent(dest)).toEqual(await recent(source));
  expect(await ids(dest, 'window.orders')).not.toContain('old');
});

test('--stopAt ends exactly there with the indexes in force, and a later run goes on', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 2);
  await orders.createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  await mirror('--once');
  await orders.updateOne({ _id: 0 }, { $set: { state: 1 } });
  await orders.createIndex({ n: 1 }, { unique: true });
  await orders.insertOne({ _id: 2, n: 2 });
  const stopAt = await source.position();
  const state = async (side) => [
    await side.collection('shop.orders').find().toArray(),
    await side.collection('shop.orders').indexes(),
  ];
  const expected = await state(source);
  await orders.updateOne({ _id: 0 }, { $set: { state: 5 } });
  await orders.dropIndexes();
  await orders.rename('renamed');

  expect((await mirror('--stopAt', stopAt)).summary.position).toBe(stopAt);
  expect(await dest.namespaces()).toEqual(['shop.orders']);
  expect(await state(dest)).toEqual(expected);
  await mirror('--stopAt', stopAt);
  expect(await state(dest)).toEqual(expected);

  await mirror('--once');
  await expectExact();
});

test('a --stopAt inside a transaction leaves all of it out, and a later run applies all of it', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await orders.insertOne({ _id: 'before' });
  await mirror('--once');
  // Too much for one oplog entry.
  const documents = [1, 2].map((_id) => ({ _id, pad: 'x'.repeat(9_000_000) }));
  await source.client.withSession((session) =>
    session.withTransaction(() => orders.insertMany(documents, { session })),
  );
  const { ts } = await source
    .collection('local.oplog.rs')
    .findOne({ 'o.partialTxn': true }, { sort: { $natural: -1 } });

  await mirror('--stopAt', `${ts.t}:${ts.i}`);
  expect(await ids(dest)).toEqual(['before']);
  await mirror('--once');
  await expectExact();
});

test('a --stopAt in the future is waited for', async ({ source, dest, start, mirror }) => {
  const orders = source.collection('shop.orders');
  await orders.insertOne({ _id: 0 });
  await mirror('--once');
  const stopSecond = seconds(await mark(source)) + 2;
  const run = start('--stopAt', `${stopSecond}:0`);
  let next = 1;
  await waitUntil('the run ends', async () => (await orders.insertOne({ _id: next++ })) && !run.running);
  await run.exit(0);

  const inserts = await source
    .collection('local.oplog.rs')
    .find({ op: 'i', ui: (await source.db('shop').listCollections().next()).info.uuid })
    .toArray();
  expect(await ids(dest)).toEqual(inserts.filter(({ ts }) => ts.t < stopSecond).map(({ o }) => o._id));
});

test('a --stopAt that the copy or the bookmark is already past is refused', async ({ source, dest, mirror }) => {
  await source.collection('shop.orders').insertOne({ _id: 1 });
  const stopAt = await source.position();
  await source.collection('shop.orders').insertOne({ _id: 2 });
  expect((await mirror('--stopAt', stopAt, { exitCode: 3 })).summary.error).toContain('--stopAt');
  expect(await dest.namespaces()).toEqual([]);

  await mirror('--once');
  await mirror('--stopAt', stopAt, { exitCode: 3 });
});

test('a --stopAt that passes during the copy does not end as a success', async ({ source, dest, start }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 2000);
  const stopSecond = seconds(await mark(source)) + 3;
  const held = await holdInserts(dest, 'shop.orders');
  const run = start('--stopAt', `${stopSecond}:0`, '--rangeSize', '20KB');
  await waitUntil('the stop has passed', async () => seconds(await mark(source)) >= stopSecond, { interval: 100 });
  await orders.updateMany({}, { $set: { state: 1 } });
  await held.off();
  await run.exit();
  expect(run.summary).toMatchObject({ outcome: 'failed', error: expect.stringContaining('--stopAt') });
});

test('--startAt over a backup that is newer than a rename keeps the renamed data', async ({
  source,
  mirror,
  expectExact,
}) => {
  const db = source.db('shop');
  for (const name of ['stage', 'live', 'log']) await fill(db.collection(name), 3);
  const startAt = await mark(source);
  await db.collection('stage').insertOne({ _id: 'late' });
  await db.collection('stage').rename('live', { dropTarget: true });
  await db.collection('log').rename('old');
  await db.collection('log').insertOne({ _id: 'new' });
  await mirror('--once', '--bookmarkFile', 'backup.bookmark');

  await mirror('--once', '--startAt', startAt);
  await expectExact();
});

test("a tail's bookmark is never taken for a finished copy", async ({ source, mirror }) => {
  await fill(source.collection('shop.orders'), 3);
  await mirror('--once', '--tailOnly');
  expect((await mirror('--once', { exitCode: 3 })).summary.remedy).toContain('--tailOnly');
});
