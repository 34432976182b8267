import { expect } from 'vitest';
import { NO_LAG } from '../support/faults.js';
import { test } from '../support/fixture.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const LISTED = ['--mismatchesFile', 'found.jsonl', ...NO_LAG];
const COUNT = 1000;

async function stock(side, options) {
  const orders = await side.db('shop').createCollection('orders', options);
  await fill(orders, COUNT);
  await orders.createIndex({ n: 1 }, { unique: true });
}

/** Kills a repair as soon as its new copy has some documents. */
async function killCopy({ dest, start }) {
  const run = start('repair', LISTED, '--maxDocsPerSecond', 100);
  await waitUntil('the copy is under way', async () => {
    const count = await dest.collection('shop.orders').countDocuments();
    return count > 0 && count < COUNT;
  });
  await run.kill();
}

test('a mirror finishes the copy that a killed repair began', async ({ source, dest, start, mirror, expectExact }) => {
  await stock(source);
  await mirror('--once');
  await dest.collection('shop.orders').drop();
  await mirror('verify', LISTED, { exitCode: 5 });
  await killCopy({ dest, start });
  await mirror('--once');
  await expectExact();
});

test('without a bookmark, the same line finishes it, though it lists only an option', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  await Promise.all([stock(source), stock(dest, { collation: { locale: 'fr' } })]);
  await mirror('verify', LISTED, '--noIndexRestore', { exitCode: 5 });
  await killCopy({ dest, start });
  await mirror('repair', LISTED);
  await expectExact();
});

test('a dropped collection with an expiry time is copied again', async ({ source, dest, mirror, expectExact }) => {
  for (const name of ['shop.carts', 'shop.sessions']) {
    await fill(source.collection(name), 3);
    await source.collection(name).createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  }
  await mirror('--once');
  await dest.collection('shop.carts').drop();
  await mirror('verify', '--repair', NO_LAG);
  await expectExact();
});

test("what an index of the destination's own has expired since the verify is brought back too", async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  for (const side of [source, dest]) await fill(side.collection('shop.orders'), 5);
  await dest.collection('shop.orders').createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  expect((await mirror('verify', LISTED, { exitCode: 5 })).summary.differences).toBe(1);
  await dest.collection('shop.orders').deleteOne({ _id: 2 });
  await mirror('repair', LISTED);
  await expectExact();
});
