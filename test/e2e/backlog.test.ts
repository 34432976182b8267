/** What only a large backlog reaches: updates in transactions, and pages of the oplog whose memory is reused. */
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

const COUNT = 4000;
const transactionsOn = async (dest) => (await dest.admin({ serverStatus: 1 })).transactions;

async function copyThenUpdateAll(source, mirror, size) {
  await fill(source.collection('shop.orders'), COUNT, size);
  await mirror('--once');
  await source.collection('shop.orders').updateMany({}, { $inc: { n: 1 } });
}

for (const [what, size, isGrouped] of [
  ['small', 100, true],
  ['large', 10_000, false],
]) {
  test(`many updates of ${what} documents go ${isGrouped ? 'in' : 'without'} transactions`, async ({
    source,
    dest,
    mirror,
    expectExact,
  }) => {
    await copyThenUpdateAll(source, mirror, size);
    const before = await transactionsOn(dest);
    await mirror('--once');
    expect((await transactionsOn(dest)).totalCommitted > before.totalCommitted).toBe(isGrouped);
    await expectExact();
  });
}

const COMMIT_FAILURES = {
  'is refused': { errorCode: 8 },
  'finds its transaction aborted': { errorCode: 251 },
  'loses its connection': { closeConnection: true },
};

for (const [name, fault] of Object.entries(COMMIT_FAILURES)) {
  test(`updates whose commit ${name} still arrive, and no transaction stays open`, async ({
    source,
    dest,
    mirror,
    expectExact,
  }) => {
    await copyThenUpdateAll(source, mirror);
    await dest.admin({ setParameter: 1, transactionLifetimeLimitSeconds: 3600 });
    const failure = await dest.failPoint(
      'failCommand',
      { failCommands: ['commitTransaction'], ...fault },
      { times: 1 },
    );
    await mirror('--once');
    await failure.reached();
    expect((await transactionsOn(dest)).currentOpen).toBe(0);
    await expectExact();
  });
}

test('a transaction that a killed run left open does not hold up the next', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  await copyThenUpdateAll(source, mirror);
  await dest.admin({ setParameter: 1, transactionLifetimeLimitSeconds: 3600 });
  const hang = await dest.failPoint('hangDuringBatchUpdate');
  const run = start();
  await hang.reached();
  await run.kill();
  await hang.off();
  await mirror('--once');
  expect((await transactionsOn(dest)).currentOpen).toBe(0);
  await expectExact();
});

test('many updates that pass unique keys along are exact', async ({ source, mirror, expectExact }) => {
  const seats = source.collection('shop.seats');
  await seats.createIndex({ seat: 1 }, { unique: true });
  await seats.insertMany(Array.from({ length: COUNT }, (_, _id) => ({ _id, seat: _id })));
  await mirror('--once');
  await seats.updateMany({}, { $inc: { seat: -1 } });
  await mirror('--once');
  await expectExact();
});

test('a backlog of many pages, with schema changes between them, is exact', async ({ source, mirror, expectExact }) => {
  await mirror('--once');
  for (let round = 0; round < 6; round++) {
    const orders = await source.db('shop').createCollection(`orders${round}`, { validator: { n: { $gte: -round } } });
    await fill(orders, 3000, 1000 + round);
    await orders.createIndex({ [`key${round}`]: 1 }, { unique: true, sparse: true });
    await orders.updateMany({}, { $set: { pad: String(round).repeat(900) } });
  }
  await mirror('--once', '--maxMemory', '160MB');
  await expectExact();
});
