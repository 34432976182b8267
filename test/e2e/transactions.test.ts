import { expect } from 'vitest';
import { holdInserts, moreProgress } from '../support/held-writes.js';
import { testAtEachMoment } from '../support/moments.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { fill } from '../support/writer.js';

// On this source small transactions span several oplog entries, as those over 16 MB do on any.
const test = testOnOwnServers({ source: { parameters: { maxNumberOfTransactionOperationsInSingleOplogEntry: 2 } } });

/** Leaves a transaction open after `work`, and returns its session. */
async function begin(source, work) {
  const session = source.client.startSession();
  session.startTransaction();
  await work({ session });
  return session;
}

const commit = async (source, work) => (await begin(source, work)).commitTransaction();

/** A prepared transaction is in the oplog before its outcome is. Shards do this; a test command lets a set do it too. */
async function prepare(source, work) {
  const session = await begin(source, work);
  const send = (command) => source.db('admin').command({ ...command, writeConcern: { w: 'majority' } }, { session });
  const { prepareTimestamp } = await send({ prepareTransaction: 1 });
  return {
    commit: () => send({ commitTransaction: 1, commitTimestamp: prepareTimestamp }),
    abort: () => send({ abortTransaction: 1 }),
  };
}

const sell = (db, _id) => async (options) => {
  await db.collection('orders').insertOne({ _id: `order ${_id}` }, options);
  await db.collection('stock').updateOne({ _id }, { $inc: { n: -1 } }, options);
  await db.collection('secrets').insertOne({ _id }, options);
  await db.collection('orders').deleteOne({ _id }, options);
};

async function openShop({ db }) {
  for (const name of ['orders', 'stock']) await fill(db.collection(name), 10);
  await db.createCollection('secrets');
}

testAtEachMoment('transactions bring all that was committed and selected, and nothing else', {
  test,
  flags: ['--exclude', 'shop.secrets'],
  expectation: { except: ['shop.secrets'] },
  before: openShop,
  steps: [
    ({ source, db }) => commit(source, sell(db, 1)),
    async ({ source, db }) => (await begin(source, sell(db, 2))).abortTransaction(),
    async ({ source, db }) => (await prepare(source, sell(db, 3))).abort(),
    async ({ source, db }) => {
      const first = await prepare(source, sell(db, 4));
      const second = await prepare(source, sell(db, 5));
      await second.commit();
      await db.collection('stock').updateOne({ _id: 5 }, { $set: { n: 50 } });
      await first.commit();
    },
    // The entry that commits this one holds only what is excluded.
    async ({ source, db }) => {
      await commit(source, async (options) => {
        await sell(db, 6)(options);
        await db.collection('secrets').insertMany([{}, {}, {}, {}], options);
      });
    },
  ],
});

testAtEachMoment('a collection and an index that a transaction creates arrive with its documents', {
  test,
  before: openShop,
  steps: [
    ({ source, db }) =>
      commit(source, async (options) => {
        await db.collection('stock').updateOne({ _id: 1 }, { $inc: { n: 1 } }, options);
        await db.collection('implied').insertOne({ _id: 1 }, options);
        await db.createCollection('users', { ...options, collation: { locale: 'fr' } });
        await db.collection('users').createIndex({ email: 1 }, { ...options, unique: true });
        await db.collection('users').insertMany([{ email: 'a' }, { email: 'b' }], options);
        await db.collection('stock').updateOne({ _id: 1 }, { $push: { log: 'after' } }, options);
      }),
  ],
});

test('a 40 MB transaction arrives whole though the run is killed between its entries', async ({
  servers,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  // The shared source's cache cannot hold it, and this file's would cut it into small entries.
  const source = await servers.replicaSet({ cacheSizeGB: 1 });
  const names = ['first', 'second', 'third'];
  for (const name of names) await source.db('shop').createCollection(name);
  const run = start('--maxMemory', '160MB', { source });
  await run.caughtUp();
  const hold = await holdInserts(dest, 'shop.third');
  await commit(source, async (options) => {
    for (const name of names) {
      const documents = Array.from({ length: 14 }, (_, _id) => ({ _id, body: Buffer.alloc(1_000_000, _id) }));
      await source.db('shop').collection(name).insertMany(documents, options);
    }
  });
  await hold.reached();
  await moreProgress(run);
  await run.kill();
  await hold.off();
  await mirror('--once', { source });
  await expectExact({ source });
});

test('a transaction of thousands of entries keeps its order', async ({ source, mirror, expectExact }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 100);
  await mirror('--once');
  await commit(source, async (options) => {
    await orders.insertMany(
      Array.from({ length: 2000 }, (_, n) => ({ _id: 100 + n, n })),
      options,
    );
    await orders.updateMany({}, { $inc: { n: 1 } }, options);
    await orders.deleteMany({ n: { $mod: [2, 0] } }, options);
  });
  await mirror('--once');
  await expectExact();
});

test('a transaction that is open when the run starts arrives when it commits', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const db = source.db('shop');
  await openShop({ db });
  const session = await begin(source, sell(db, 1));
  const run = start();
  await run.caughtUp();
  expect(await dest.collection('shop.secrets').countDocuments()).toBe(0);
  await session.commitTransaction();
  await run.finish();
  await expectExact();
});

for (const outcome of ['commit', 'abort']) {
  test(`a transaction that is prepared before the run starts follows its ${outcome}`, async ({
    source,
    start,
    expectExact,
  }) => {
    const db = source.db('shop');
    await openShop({ db });
    const transaction = await prepare(source, sell(db, 1));
    const run = start();
    await run.waitFor(() => true).finally(transaction[outcome]);
    await run.finish();
    await expectExact();
  });

  test(`a transaction that is unfinished when the run is killed follows its ${outcome}`, async ({
    source,
    dest,
    start,
    mirror,
    expectExact,
  }) => {
    const db = source.db('shop');
    await openShop({ db });
    const run = start();
    await run.caughtUp();
    const transaction = await prepare(source, sell(db, 1));
    try {
      await db.collection('orders').insertOne({ _id: 'meanwhile' });
      await moreProgress(run);
      await run.kill();
      expect(await dest.collection('shop.secrets').countDocuments()).toBe(0);
    } finally {
      await transaction[outcome]();
    }
    await mirror('--once');
    await expectExact();
  });
}
