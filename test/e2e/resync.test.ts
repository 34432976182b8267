import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { plantMany, stockShop } from '../support/faults.js';
import { test } from '../support/fixture.js';
import { partlyCopied } from '../support/held-copy.js';
import { changeShop, measure, openShop } from '../support/shop.js';
import { FILLER, rollPast, SMALL_OPLOG } from '../support/small-oplog.js';
import { fill, keepWriting } from '../support/writer.js';

/** The writes to documents of `shop` that the destination logs during `work`. */
async function writesDuring(dest, work) {
  const oplog = dest.collection('local.oplog.rs');
  const { ts } = await oplog.findOne({}, { sort: { $natural: -1 } });
  await work();
  const entries = (await oplog.find({ ts: { $gt: ts } }).toArray()).flatMap((entry) => entry.o.applyOps ?? entry);
  return entries
    .filter(({ ns, op }) => ns.startsWith('shop.') && 'iud'.includes(op))
    .map(({ op, ns }) => `${op} ${ns}`);
}

test('after exit 4, --resync mends the gap and carries on tailing', async ({ servers, start, mirror, expectExact }) => {
  const source = await servers.replicaSet(SMALL_OPLOG);
  const line = ['--exclude', FILLER, { source }];
  await openShop(source);
  await measure(source, 'tills');
  await mirror('--once', ...line);
  const position = await source.position();
  await changeShop(source);
  await measure(source, 'tills', 4);
  await rollPast(source, position);
  const lost = await mirror('--once', '--exclude', FILLER, { source, exitCode: 4 });
  expect(lost.summary.remedy).toContain('--resync');

  const run = start('--resync', ...line);
  await run.caughtUp();
  await source.collection('shop.orders').deleteOne({ _id: 1 });
  await run.finish();
  await expectExact({ source, except: [FILLER] });
});

test('after a lost bookmark, only what differs is written', async ({ source, dest, folder, mirror, expectExact }) => {
  await stockShop(source);
  await mirror('--once');
  await writeFile(join(folder, 'mirror.bookmark'), 'damaged');
  const orders = source.collection('shop.orders');
  await orders.bulkWrite([
    { insertOne: { document: { _id: 'new' } } },
    { updateOne: { filter: { _id: 5 }, update: { $inc: { n: 1 } } } },
    { deleteOne: { filter: { _id: 6 } } },
  ]);
  const writes = await writesDuring(dest, async () => {
    const { summary } = await mirror('--once', '--resync', '--drop', '--rangeSize', '8KB');
    expect(summary).toMatchObject({ documents: 2, deleted: 1 });
  });
  expect(writes.sort()).toEqual(['d shop.orders', 'i shop.orders', 'u shop.orders']);
  await expectExact();
});

test('a destination restored from a backup is adopted, whatever is wrong with it', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await Promise.all([source, dest].map(stockShop));
  await plantMany(dest);
  await source.collection('shop.names').insertMany([{ _id: 'a' }, { _id: 'A' }]);
  await dest.db('shop').createCollection('names', { collation: { locale: 'en', strength: 2 } });
  await source.db('shop').createCollection('recent', { viewOn: 'orders', pipeline: [] });
  await dest.collection('shop.recent').insertOne({});
  await dest.collection('shop.stray').insertOne({});
  const first = await mirror('--once', '--resync');
  expect(first.warnings).toContainEqual(expect.stringMatching(/only the destination has shop\.stray.*--dropExtras/));
  await expectExact({ ignore: ['shop.stray'] });
  await mirror('--once', '--resync', '--dropExtras');
  await expectExact();
});

test('unique keys that have changed hands, and _ids that have changed case, are resynced', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const collation = { locale: 'en', strength: 2 };
  for (const [side, shift] of [
    [source, 0],
    [dest, 1],
  ]) {
    const seats = side.collection('shop.seats');
    await seats.createIndex({ seat: 1 }, { unique: true });
    await seats.insertMany(Array.from({ length: 500 }, (_, _id) => ({ _id, seat: (_id + shift) % 500 })));
    for (const [name, options] of Object.entries({
      names: {},
      clustered: { clusteredIndex: { key: { _id: 1 }, unique: true } },
    })) {
      await (await side.db('shop').createCollection(name, { collation, ...options })).insertOne({
        _id: shift ? 'A' : 'a',
      });
    }
  }
  await mirror('--once', '--resync', '--rangeSize', '2KB');
  await expectExact();
});

test('a resync that is killed under writes is resumed by the same line', async ({
  source,
  dest,
  start,
  readBookmark,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 12_000, 500);
  await fill(dest.collection('shop.orders'), 13_000, 499);
  const line = ['--resync', '--maxMemory', '160MB'];
  const writer = keepWriting(source.collection('shop.orders'), 12_000);
  const first = start(line, '--maxDocsPerSecond', '2000');
  const { id } = await partlyCopied(readBookmark);
  await first.kill();
  const second = start(line);
  await second.waitFor(({ ready }) => ready);
  await writer.stop();
  expect((await second.finish()).summary.documents).toBeLessThan(12_000);
  expect((await readBookmark()).id).toBe(id);
  await expectExact();
});

test('a resync that was killed starts again for a wider selection', async ({
  source,
  dest,
  start,
  mirror,
  readBookmark,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 12_000, 500);
  await fill(dest.collection('shop.orders'), 13_000, 499);
  await fill(source.collection('crm.people'), 3);
  await fill(dest.collection('crm.people'), 4);
  const first = start('--resync', '--include', 'shop', '--maxMemory', '160MB', '--maxDocsPerSecond', '2000');
  await partlyCopied(readBookmark);
  await first.kill();
  await mirror('--once', '--resync');
  await expectExact();
});

test('a resync with the sides swapped is refused while the bookmark can tell', async ({
  source,
  dest,
  folder,
  mirror,
}) => {
  await fill(source.collection('shop.orders'), 10);
  await mirror('--once');
  await source.collection('shop.orders').insertOne({ _id: 'precious' });
  expect((await mirror('--once', '--resync', { source: dest, dest: source, exitCode: 3 })).summary.error).toContain(
    'the other way round',
  );
  expect(await source.collection('shop.orders').countDocuments()).toBe(11);
  await rm(join(folder, 'mirror.bookmark'));
  expect((await mirror('--resync', '--tailOnly', { exitCode: 2 })).summary.error).toContain('cannot be used together');
});
