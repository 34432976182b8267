import { Double } from 'mongodb';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill, keepWriting } from '../support/writer.js';

const SIZE = 4000;

/** Every kind of write, on both ends of the collection: during the copy, one end is copied and the other is not. */
async function writeEveryKind(source) {
  const orders = source.collection('shop.orders');
  for (const base of [0, SIZE - 10]) {
    await orders.insertOne({ _id: base + 0.5 });
    await orders.replaceOne({ _id: base + 1 }, { replaced: true });
    await orders.updateOne({ _id: base + 2 }, { $set: { 'a.b': 1, list: [1, { x: 2 }, 3] }, $unset: { n: '' } });
    await orders.updateOne({ _id: base + 2 }, { $set: { a: null, 'list.1.x': 5 } });
    await orders.updateOne({ _id: base + 2 }, [{ $set: { list: { $slice: ['$list', 2] } } }]);
    await orders.findOneAndUpdate({ _id: base + 3 }, { $inc: { n: 1 } });
    await orders.deleteOne({ _id: base + 3 });
    await orders.deleteOne({ _id: base + 4 });
    await orders.insertOne({ _id: new Double(base + 4), again: true });
    await source.client.withSession((session) =>
      session.withTransaction(async () => {
        await orders.updateOne({ _id: base + 5 }, { $inc: { n: -1 } }, { session });
        await source.collection('shop.ledger').insertOne({ order: base + 5 }, { session });
      }),
    );
  }
  await orders.createIndex({ n: 1, a: -1 });
  await source.collection('shop.draft').insertOne({});
  await source.collection('shop.draft').rename('final');
  await source.collection('shop.obsolete').drop();
}

async function fillShop(source) {
  await fill(source.collection('shop.orders'), SIZE);
  await fill(source.collection('shop.obsolete'), 1);
}

test('writes before the copy arrive', async ({ source, mirror, expectExact }) => {
  await fillShop(source);
  await writeEveryKind(source);
  await mirror('--once');
  await expectExact();
});

test('writes during the copy arrive', async ({ source, dest, start, expectExact }) => {
  await fillShop(source);
  const run = start('--maxDocsPerSecond', '1000');
  await run.waitFor(({ documents }) => documents > 10);
  await run.frozen(async () => {
    expect(await dest.collection('shop.orders').countDocuments()).toBeLessThan(SIZE);
    await writeEveryKind(source);
  });
  await run.finish();
  await expectExact();
});

test('writes after the copy arrive, with no document read again', async ({ source, start, expectExact }) => {
  await fillShop(source);
  const run = start();
  await run.caughtUp();
  await writeEveryKind(source);
  expect((await run.finish()).summary.recopied).toBe(0);
  await expectExact();
});

test('writes made while mirror was stopped arrive', async ({ source, mirror, expectExact }) => {
  await fillShop(source);
  await mirror('--once');
  await writeEveryKind(source);
  await mirror('--once');
  await expectExact();
});

test('a source that is written throughout is caught up with', async ({ source, start, expectExact }) => {
  await fillShop(source);
  const writer = keepWriting(source.collection('shop.orders'), SIZE);
  const run = start('--rangeSize', '128KB');
  await run.waitFor(({ ready, changes }) => ready && changes > 500).finally(() => writer.stop());
  await run.finish();
  await expectExact();
});

test('mirror writes nothing to the source', async ({ source, mirror }) => {
  await fillShop(source);
  const lastWrite = () =>
    source
      .collection('local.oplog.rs')
      .findOne({ op: { $ne: 'n' }, ns: { $not: /^config\./ } }, { sort: { $natural: -1 } });
  const before = await lastWrite();
  await mirror('--once');
  expect(await lastWrite()).toEqual(before);
});
