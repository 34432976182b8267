import { expect } from 'vitest';
import { comparePositions } from '../support/cli.js';
import { test } from '../support/fixture.js';
import { holdInserts, moreProgress } from '../support/held-writes.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const writesHaveEnded = (dest) =>
  waitUntil('no write is running on the destination', async () => {
    const writes = ['insert', 'update', 'delete'].map((name) => ({ [`command.${name}`]: { $exists: true } }));
    return (await dest.admin({ currentOp: 1, $or: writes })).inprog.length === 0;
  });

const hangOnce = (dest, command) =>
  dest.failPoint('failCommand', { failCommands: [command], blockConnection: true, blockTimeMS: 6000 }, { times: 1 });

test('a write that hangs and is retried does not land after a newer one', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 10);
  const run = start('--stallTimeout', '2s');
  await run.caughtUp();

  const hang = await hangOnce(dest, 'update');
  await orders.updateOne({ _id: 1 }, { $set: { state: 1 } });
  await hang.reached();
  await orders.updateOne({ _id: 1 }, { $set: { state: 2 } });
  await run.caughtUp();
  await writesHaveEnded(dest);
  await run.finish();
  await expectExact();
});

test("a killed run's hanging write does not land after the next run's", async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 10);
  const run = start();
  await run.caughtUp();

  const hang = await hangOnce(dest, 'delete');
  await orders.deleteOne({ _id: 1 });
  await hang.reached();
  await run.kill();
  await orders.insertOne({ _id: 1, back: true });
  await mirror('--once');
  await writesHaveEnded(dest);
  await expectExact();
});

test("a killed copy's hanging batch does not bring a deleted document back", async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const hang = await hangOnce(dest, 'insert');
  const run = start();
  await hang.reached();
  await run.kill();

  await source.collection('shop.orders').deleteOne({ _id: 1 });
  await mirror('--once');
  await writesHaveEnded(dest);
  await expectExact();
});

test('the bookmark stays behind a blocked collection while another advances', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
  readBookmark,
}) => {
  const [blocked, free] = ['shop.blocked', 'shop.free'].map((namespace) => source.collection(namespace));
  await Promise.all([fill(blocked, 10), fill(free, 10)]);
  const run = start();
  await run.caughtUp();

  const held = await holdInserts(dest, 'shop.blocked');
  await free.insertOne({ _id: 'before' });
  await blocked.insertOne({ _id: 'stuck' });
  const stuckAt = await source.position();
  await free.insertOne({ _id: 'after' });
  await held.reached();
  await moreProgress(run);
  await run.kill();
  expect(comparePositions((await readBookmark()).position, stuckAt)).toBeLessThan(0);

  await dest.admin({ killAllSessions: [] }).catch(() => {});
  await writesHaveEnded(dest);
  await held.off();
  expect(await dest.collection('shop.blocked').findOne({ _id: 'stuck' })).toBeNull();
  await mirror('--once');
  await expectExact();
});
