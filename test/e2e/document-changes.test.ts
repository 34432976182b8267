import { Decimal128, Double, Long, UUID } from 'mongodb';
import { expect } from 'vitest';
import { readsOplog, test } from '../support/fixture.js';
import { testAtEachMoment } from '../support/moments.js';
import { fill } from '../support/writer.js';

const pad = 'x'.repeat(1000);
const update =
  (_id, change) =>
  ({ db }) =>
    db.collection('orders').updateOne({ _id }, change);
const fields = (count, value) => Object.fromEntries(Array.from({ length: count }, (_, index) => [`f${index}`, value]));

testAtEachMoment('an update converges though its field changes type or its document is deleted', {
  before: ({ db }) => db.collection('orders').insertMany([1, 2, 3, 4].map((_id) => ({ _id, a: { b: 1 }, z: 0, pad }))),
  steps: [
    update(1, { $set: { 'a.b': 2 } }),
    update(1, { $set: { a: null } }),
    update(2, { $set: { 'a.b': 2 } }),
    ({ db }) => db.collection('orders').deleteOne({ _id: 2 }),
    update(3, { $set: { a: [1, 2, 3] } }),
    update(3, { $set: { 'a.5': 6 } }),
    update(3, { $set: { a: { 5: 'now a field' } } }),
    // Removing a field and adding it again moves it to the end.
    update(4, { $unset: { a: 1 } }),
    update(4, { $set: { last: 1 } }),
    update(4, { $set: { a: 'back' } }),
  ],
});

testAtEachMoment('one update that edits nested arrays, shortens one and changes 2,000 fields is exact', {
  before: ({ db }) =>
    db.collection('orders').insertOne({
      _id: 1,
      lines: [0, 1, 2].map((n) => ({ n, parts: [pad, { sizes: [1, 2, 3], pad }] })),
      history: [pad, pad, pad, pad],
      ...fields(2000, 0),
      pad: pad.repeat(100),
    }),
  steps: [
    update(1, [{ $set: { history: { $slice: ['$history', 2] }, ...fields(2000, 1) } }]),
    update(1, { $set: { 'lines.1.parts.1.sizes.2': 9, 'lines.2.parts.4': 'beyond the end', ...fields(2000, 'text') } }),
    update(1, { $push: { history: 'after the cut' }, $unset: fields(1000, 1) }),
  ],
});

testAtEachMoment('a chain of 1,200 diffs to one document arrives in order', {
  before: ({ db }) => fill(db.collection('orders'), 2),
  steps: [
    ({ db }) =>
      db.collection('orders').bulkWrite(
        Array.from({ length: 1200 }, (_, step) => ({
          updateOne: { filter: { _id: 1 }, update: { $push: { log: step }, $set: { [`f${step % 70}`]: step } } },
        })),
      ),
  ],
});

const deleteAndInsert =
  (name, ids) =>
  async ({ db }) => {
    for (const [step, _id] of ids.entries()) {
      await db.collection(name).deleteOne({ _id });
      await db.collection(name).insertOne({ _id, step, pad });
      await db.collection(name).updateOne({ _id }, { $set: { [`seen${step}`]: true } });
    }
  };

testAtEachMoment('of _ids that are equal though their bytes differ, the last one stays', {
  async before({ db }) {
    await db.collection('orders').insertMany([{ _id: 1 }, { _id: 0 }, { _id: { n: 2 } }]);
    await db.createCollection('names', { collation: { locale: 'en', strength: 1 } });
    await db.collection('names').insertOne({ _id: 'rene' });
  },
  steps: [
    deleteAndInsert('orders', [1, new Double(1), Long.ONE, 1, Decimal128.fromString('1.00'), new Double(1)]),
    deleteAndInsert('orders', [new Double(-0), 0, new Double(-0)]),
    deleteAndInsert('orders', [{ n: new Double(2) }, { n: 2 }, { n: Long.fromNumber(2) }]),
    deleteAndInsert('orders', [Number.NaN, Decimal128.fromString('NaN'), Number.NaN]),
    deleteAndInsert('names', ['RENE', 'René', 'rene', 'René']),
  ],
});

testAtEachMoment('_ids that only look equal stay apart', {
  before: ({ db }) => db.createCollection('orders'),
  steps: [
    deleteAndInsert('orders', [Long.fromBigInt(2n ** 53n), Long.fromBigInt(2n ** 53n + 1n)]),
    deleteAndInsert('orders', [0.1, Decimal128.fromString('0.1'), 1, '1', true, new Date(1), 'a', 'A']),
    deleteAndInsert('orders', [{ a: 1, b: 2 }, { b: 2, a: 1 }, {}, { a: {} }, { a: [] }]),
  ],
});

// For some of these the server fails to describe the duplicate key, and reports that failure in its place.
testAtEachMoment('an insert into a clustered collection can be repeated, whatever number its _id is', {
  before: ({ db }) => db.createCollection('orders', { clusteredIndex: { key: { _id: 1 }, unique: true } }),
  steps: [
    ({ db }) =>
      db
        .collection('orders')
        .insertMany(
          [Number.NaN, new Double(-0), 1.5, 1e300, Decimal128.fromString('0.1'), { n: 1.5 }].map((_id) => ({ _id })),
        ),
  ],
});

// The server leaves a user's own applyOps out of a change stream.
if (readsOplog)
  testAtEachMoment('the operations of an applyOps outside a transaction need no commit', {
    before: ({ db }) => fill(db.collection('orders'), 300),
    steps: [
      async ({ source }) => {
        const internal = { op: 'i', ns: 'config.notes', o: { _id: new UUID() } };
        await source.collection(internal.ns).insertOne({});
        const nested = { op: 'c', ns: 'admin.$cmd', o: { applyOps: [{ op: 'd', ns: 'shop.orders', o: { _id: 1 } }] } };
        const insert = (_id) => ({ op: 'i', ns: 'shop.orders', o: { _id } });
        await source.admin({ applyOps: [insert('first'), internal, { op: 'd', ns: 'shop.orders', o: { _id: 0 } }] });
        await source.admin({ applyOps: [nested, insert('second')] });
      },
      // An insert in applyOps overwrites a document that is already there.
      ({ source }) => source.admin({ applyOps: [{ op: 'i', ns: 'shop.orders', o: { _id: 2, overwritten: true } }] }),
      ({ db }) => db.collection('orders').deleteMany({ _id: { $gte: 50 } }),
    ],
    async after({ source, dest }) {
      await source.collection('config.notes').drop();
      expect(await dest.collection('config.notes').countDocuments()).toBe(0);
    },
  });

test('a retryable findAndModify is applied once, and its stored images are not', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 3);
  const run = start();
  await run.caughtUp();
  await orders.findOneAndUpdate({ _id: 0 }, { $inc: { n: 1 } }, { returnDocument: 'before' });
  await orders.findOneAndUpdate({ _id: 0 }, { $inc: { n: 1 } }, { returnDocument: 'after' });
  await orders.findOneAndReplace({ _id: 1 }, { replaced: true });
  await orders.findOneAndUpdate({ _id: 'new' }, { $set: { n: 1 } }, { upsert: true, returnDocument: 'after' });
  await orders.findOneAndDelete({ _id: 2 });
  await run.finish();
  await expectExact();
  expect(await dest.collection('shop.orders').findOne({ _id: 0 })).toMatchObject({ n: 2 });
});

test('an update to a document that the destination has lost brings the whole document back', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 3);
  const run = start();
  await run.caughtUp();
  await dest.collection('shop.orders').deleteOne({ _id: 1 });
  await source.collection('shop.orders').updateMany({}, { $inc: { n: 1 } });
  const { summary } = await run.finish();
  expect(summary.recopied).toBeGreaterThan(0);
  await expectExact();
});
