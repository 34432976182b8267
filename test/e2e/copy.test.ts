import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Binary, Code, GridFSBucket, MaxKey, MinKey, ObjectId } from 'mongodb';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { partlyCopied, SLOW_COPY, SLOW_COPY_SIZE } from '../support/held-copy.js';
import { doc, rawInsert } from '../support/raw.js';
import { fill } from '../support/writer.js';

const SMALL_RANGES = ['--rangeSize', '256KB'];

test('a collection with _ids of every type is split into ranges, and is whole after a kill', async ({
  source,
  start,
  mirror,
  readBookmark,
  expectExact,
}) => {
  const kinds = [
    (n) => n,
    (n) => n + 0.5,
    (n) => `id ${n}`,
    (n) => doc(['b', n], ['2', 0], ['1', 0]),
    () => new ObjectId(),
    (n) => new Date(n),
    (n) => new Binary(Buffer.from(String(n))),
  ];
  const ids = Array.from({ length: SLOW_COPY_SIZE }, (_, n) => kinds[n % kinds.length](n));
  ids.push(null, Number.NaN, -Infinity, true, '', new MinKey(), new MaxKey());
  await rawInsert(source.collection('a.mixed'), ...ids.map((id) => doc(['_id', id], ['pad', 'x'.repeat(100)])));

  const run = start(SMALL_RANGES, SLOW_COPY);
  const { collections } = await partlyCopied(readBookmark);
  await run.kill('SIGKILL');
  expect(collections[0].ranges.length).toBeGreaterThan(1);

  expect((await mirror('--once', SMALL_RANGES)).summary.documents).toBeLessThan(ids.length);
  await expectExact();
});

test('ranges follow the collation of the _id index', async ({ source, mirror, expectExact }) => {
  const collation = { locale: 'en', strength: 2, numericOrdering: true };
  const names = await source.db('a').createCollection('names', { collation });
  await names.insertMany(
    Array.from({ length: 6000 }, (_, n) => ({ _id: `${'aBcDéF'[n % 6]}${n}`, pad: 'x'.repeat(300) })),
  );
  expect((await mirror('--once', SMALL_RANGES)).summary.documents).toBe(6000);
  await expectExact();
});

test('no gap opens between ranges while the lowest _ids come and go', async ({ source, start, expectExact }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 10_000);
  const run = start(SMALL_RANGES);
  for (let n = 0; run.running && !run.progress?.ready; n++) {
    await orders.deleteOne({ _id: n });
    await orders.insertOne({ _id: -1 - n });
  }
  await run.finish();
  await expectExact();
});

test('every collection of every database is copied, whatever -j is', async ({ source, mirror, expectExact }) => {
  for (const namespace of ['a.one', 'a.two', 'a.with.dots', 'b.one', 'ünï.çödé 名前'])
    await fill(source.collection(namespace), 100);
  for (const parallel of [1, 16]) {
    const { summary } = await mirror('--once', '--forceDump', '--drop', '-j', parallel);
    expect(summary).toMatchObject({ collections: 5, documents: 500 });
    await expectExact();
  }
});

test('an empty collection, GridFS, system.js and a view on an excluded collection arrive as what they are', async ({
  source,
  mirror,
  expectExact,
}) => {
  const db = source.db('a');
  await db.createCollection('empty');
  await pipeline(Readable.from([Buffer.alloc(600_000, 'file')]), new GridFSBucket(db).openUploadStream('file'));
  await db.collection('system.js').insertOne({ _id: 'double', value: new Code('function (x) { return 2 * x; }') });
  await fill(db.collection('excluded'), 1);
  await db.createCollection('view', { viewOn: 'excluded', pipeline: [{ $project: { n: 1 } }] });
  await mirror('--once', '--exclude', 'a.excluded');
  await expectExact({ except: ['a.excluded'] });
});

test("the profiler's log and other tools' databases are neither copied nor in the way", async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const leftovers = ['mongosync_reserved_for_internal_use', '__mdb_internal_mongosync'];
  for (const side of [source, dest]) {
    await side.db('shop').command({ profile: 2 });
    await side.collection('shop.orders').findOne();
    await side.db('shop').command({ profile: 0 });
    for (const name of leftovers) await side.collection(`${name}.state`).insertOne({ _id: side.uri });
  }
  await fill(source.collection('shop.orders'), 1);

  expect((await mirror('--once')).summary).toMatchObject({ collections: 1, documents: 1 });
  await expectExact({ except: leftovers, ignore: leftovers });
  for (const name of leftovers) expect(await dest.collection(`${name}.state`).distinct('_id')).toEqual([dest.uri]);
});
