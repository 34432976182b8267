import { expect } from 'vitest';
import { FAULTS, readLines, stockShop, wrongIn } from '../support/faults.js';
import { test } from '../support/fixture.js';
import { steered } from '../support/steered.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

/** Updates the first ten documents without a pause until `work` is done. */
async function whileHot(source, work) {
  let isDone = false;
  const writing = (async () => {
    while (!isDone) await source.collection('shop.orders').updateMany({ _id: { $lt: 10 } }, { $inc: { n: 1 } });
  })();
  return work().finally(() => {
    isDone = true;
    return writing;
  });
}

// The limit keeps the mirror behind the writer, so that no hot document is ever equal when it is read.
const LAGGING = ['--maxDocsPerSecond', '1000'];

test('documents that never stop changing are settled: equal if they are, and different if they are not', async ({
  source,
  dest,
  start,
  mirror,
}) => {
  await fill(source.collection('shop.orders'), 100);
  await start(LAGGING).caughtUp();
  await whileHot(source, async () => {
    expect((await mirror('verify')).summary).toMatchObject({ outcome: 'equal', unverified: 0 });
    await dest.collection('shop.orders').updateMany({ _id: { $in: [3, 50] } }, { $set: { pad: 'wrong' } });
    const { summary } = await mirror('verify', { exitCode: 5 });
    expect(summary.namespaces).toMatchObject([{ different: 2, missing: 0, extra: 0, unverified: 0 }]);
  });
});

test('documents are settled even if they change during every reading of them', async ({
  source,
  dest,
  start,
  mirror,
}) => {
  // A capped collection has no snapshots, like every collection on 4.4.
  await source.db('shop').createCollection('orders', { capped: true, size: 1_000_000 });
  await fill(source.collection('shop.orders'), 100);
  await start(LAGGING).caughtUp();
  const slowly = { failCommands: ['find'], blockConnection: true, blockTimeMS: 100 };
  await source.failPoint('failCommand', slowly);
  await whileHot(source, async () => {
    await dest.collection('shop.orders').updateOne({ _id: 3 }, { $set: { pad: 'y'.repeat(200) } });
    const { summary } = await mirror('verify', { exitCode: 5 });
    expect(summary.namespaces).toMatchObject([{ different: 1, missing: 0, extra: 0, unverified: 0 }]);
  });
});

test('what a stalled mirror has yet to bring is unverified, and what it never will is different', async ({
  source,
  dest,
  start,
  mirror,
}) => {
  await fill(source.collection('shop.orders'), 100);
  const run = start();
  await run.caughtUp();
  await waitUntil('the bookmark is saved', async () => (await mirror('verify')).summary.outcome === 'equal');
  await run.frozen(async () => {
    await source.collection('shop.orders').updateOne({ _id: 1 }, { $inc: { n: 1 } });
    expect((await mirror('verify', '--settleTimeout', '300ms', { exitCode: 5 })).summary.outcome).toBe('unverified');
    await dest.collection('shop.orders').deleteOne({ _id: 2 });
    const { summary } = await mirror('verify', '--settleTimeout', '300ms', { exitCode: 5 });
    expect(summary.namespaces).toMatchObject([{ unverified: 1, missing: 1, different: 0 }]);
  });
});

test('a suspect waits for the mirror, and is cleared once that has passed it', async ({ source, start }) => {
  await fill(source.collection('shop.orders'), 100);
  const run = start();
  await run.caughtUp();
  let verifying;
  await run.frozen(async () => {
    await source.collection('shop.orders').deleteOne({ _id: 1 });
    await source.collection('shop.orders').rename('sales');
    verifying = start('verify');
    await verifying.waitFor(({ waitingFor }) => waitingFor?.includes('to catch up'));
  });
  expect((await verifying.exit(0)).summary).toMatchObject({ outcome: 'equal', documents: 99 });
});

test("without a mirror, another tool gets time to bring the source's last writes", async ({ source, dest, start }) => {
  await fill(source.collection('shop.orders'), 100);
  await fill(dest.collection('shop.orders'), 99);
  const run = start('verify', '--maxLag', '6s');
  await run.waitFor(({ waitingFor }) => waitingFor?.includes('to catch up'));
  await run.frozen(() => dest.collection('shop.orders').insertOne({ _id: 99, n: 99, pad: 'x'.repeat(200) }));
  expect((await run.exit(0)).summary.outcome).toBe('equal');
});

test('what a running mirror holds back is pending, and different once it has been killed', async ({
  source,
  start,
  mirror,
}) => {
  await stockShop(source);
  const run = start();
  await run.caughtUp();
  const { summary } = await mirror('verify');
  expect(summary).toMatchObject({ outcome: 'equal', pending: 1 });
  expect(summary.namespaces.flatMap(({ schema }) => schema)).toMatchObject([{ name: 'at_1', kind: 'pending' }]);
  await run.kill();
  expect(wrongIn((await mirror('verify', { exitCode: 5 })).summary)).toMatchObject([{ source: 'shop.sessions' }]);
});

test('--verify shows in the status, rechecks what changes, and sees a repair', async ({
  source,
  dest,
  folder,
  start,
  mirror,
}) => {
  await stockShop(source);
  const { run, api } = await steered({ start }, '--verify', '--mismatchesFile', 'found.jsonl');
  await run.waitFor(({ verification }) => verification.phase === 'rechecking');
  expect(run.progress.verification).toMatchObject({ documents: 306, differences: 0, unverified: 0 });

  await dest.collection('shop.orders').updateOne({ _id: 8 }, { $set: { pad: 'wrong' } });
  await source.collection('shop.orders').updateMany({ _id: { $lt: 10 } }, { $inc: { n: 1 } });
  await run.waitFor(({ verification }) => verification.differences === 1);
  expect(run.warnings).toEqual([expect.stringContaining('shop.orders differs')]);
  expect(await readLines(folder, 'found.jsonl')).toMatchObject([{ kind: 'different', _id: { $numberInt: '8' } }]);

  await api.until(({ warnings }) => warnings.length === 1);
  await mirror('repair', '--mismatchesFile', 'found.jsonl');
  await run.waitFor(({ verification }) => verification.differences === 0);
  await api.until(({ warnings }) => warnings.length === 0);
  const before = run.progress.verification.documents;
  await fill(source.collection('shop.later'), 1000);
  await run.waitFor(({ verification }) => verification.documents >= before + 1000);
  expect((await run.finish()).summary.verification).toMatchObject({ differences: 0 });
});

test('with --once, --verify decides the exit code, also while the source is written', async ({
  source,
  dest,
  mirror,
}) => {
  await stockShop(source);
  const clean = await whileHot(source, () => mirror('--once', '--verify'));
  expect(clean.summary.verification).toMatchObject({ documents: 306, differences: 0, unverified: 0 });
  await FAULTS['one flipped byte'][0](dest.db('shop'));
  await FAULTS['a changed validator'][0](dest.db('shop'));
  const { summary } = await whileHot(source, () => mirror('--once', '--verify', { exitCode: 5 }));
  expect(summary).toMatchObject({ outcome: 'done', verification: { differences: 2, unverified: 0 } });
});

test('a standalone source is verified too', async ({ servers, dest, mirror }) => {
  const source = await servers.standalone();
  await fill(source.collection('shop.orders'), 100);
  expect((await mirror('--once', '--verify', { source })).summary.verification.documents).toBe(100);
  await dest.collection('shop.orders').deleteOne({ _id: 1 });
  expect((await mirror('verify', '--repair', { source })).summary).toMatchObject({
    outcome: 'repaired',
    differences: 1,
  });
  expect(await dest.collection('shop.orders').countDocuments()).toBe(100);
});
