import { readdir, readFile, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { comparePositions } from '../support/cli.js';
import { holdInserts } from '../support/held-writes.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { FILLER, oldestPosition, rollPast, SMALL_OPLOG, writeFiller } from '../support/small-oplog.js';
import { mixedWrites } from '../support/traffic.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

// Two operations to an entry, so that a small transaction spans several.
const parameters = { maxNumberOfTransactionOperationsInSingleOplogEntry: 2 };
const test = testOnOwnServers({ source: { ...SMALL_OPLOG, parameters } });

const SHOP = ['--exclude', FILLER];
const SPOOLED = [...SHOP, '--oplogPath', 'spool'];
const shop = { except: [FILLER] };

const clock = (position) => new Date(Number.parseInt(position, 10) * 1000).toISOString().slice(11, 19);
const isMarginWarning = ({ level, msg }) => level === 'warn' && /oplog/.test(msg);

/** Starts a run whose copy stays open until `held.off()`. */
async function startHeldCopy({ source, dest, start }, flags) {
  await fill(source.collection('shop.orders'), 100);
  const held = await holdInserts(dest, 'shop.orders');
  const run = start(flags);
  await held.reached();
  return { run, held };
}

/** Makes changes that the copy has not seen, among them a transaction of several entries. */
async function changeOrders(source, from = 0) {
  const orders = source.collection('shop.orders');
  for (let step = from; step < from + 10; step++) await mixedWrites(orders)(step);
  await source.client.withSession((session) =>
    session.withTransaction(() => orders.updateMany({ _id: { $gte: 90 } }, { $inc: { n: 1 } }, { session })),
  );
}

/** Writes a marker and waits until the spool holds it. Returns the marker's file and offset. */
async function spooled(source, spool, marker) {
  await source.collection('shop.orders').insertOne({ _id: marker });
  return waitUntil(`the spool holds "${marker}"`, async () => {
    const names = await readdir(spool, { recursive: true });
    for (const name of names.filter((one) => one.endsWith('.spool'))) {
      const offset = (await readFile(join(spool, name))).lastIndexOf(marker);
      if (offset >= 0) return { file: join(spool, name), offset };
    }
  });
}

/** Rolls the oplog past all written so far, no faster than the spool takes it. */
async function outrunOplog(source, spool) {
  let step = 0;
  const position = await source.position();
  await rollPast(source, position, {
    pace: () => spooled(source, spool, `${position} step ${step++}.`),
  });
}

test('a tail that the oplog overtakes ends in exit code 4 instead of skipping the gap', async ({ source, start }) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start(SHOP);
  await run.caughtUp();

  await run.frozen(async () => {
    // The first write answers the request that is under way; the second is the one that gets lost.
    await source.collection('shop.orders').deleteOne({ _id: 1 });
    await rollPast(source, await source.position());
    await source.collection('shop.orders').deleteOne({ _id: 2 });
    await rollPast(source, await source.position());
  });
  await run.exit(4);
  expect(run.summary.error).toContain(clock(await oldestPosition(source)));
  expect(run.summary.remedy).toMatch(/--forceDump|--resync/);
});

test('a slow tail gets a warning while there is still time', async ({ source, dest, start }) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start(SHOP);
  await run.caughtUp();
  const held = await holdInserts(dest, 'shop.orders');
  await source.collection('shop.orders').insertOne({ _id: 'stuck' });
  await held.reached();
  expect(run.logs.filter(isMarginWarning)).toEqual([]);

  await writeFiller(source, 800);
  await run.waitForLog(isMarginWarning);
  await held.off();
  await run.finish();
});

test('a copy that the oplog overtakes ends in exit code 4 without waiting for its end', async ({
  source,
  dest,
  start,
}) => {
  await fill(source.collection('shop.orders'), 1000);
  const run = start(SHOP, '--maxDocsPerSecond', '10');
  await run.waitFor(({ documents }) => documents > 0);
  await run.frozen(async () => {
    await changeOrders(source);
    await rollPast(source, await source.position());
  });
  await run.exit(4);
  expect(await dest.collection('shop.orders').countDocuments()).toBeLessThan(900);
});

test('a quiet selection resumes after other collections have wrapped the oplog', async ({
  source,
  start,
  mirror,
  expectExact,
  readBookmark,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start(SHOP);
  await run.caughtUp();
  await rollPast(source, await source.position(), { pace: () => run.caughtUp() });
  const end = await source.position();
  await waitUntil('the bookmark is saved', async () => comparePositions((await readBookmark()).position, end) >= 0);
  await run.kill();

  await source.collection('shop.orders').deleteOne({ _id: 1 });
  await mirror('--once', SHOP);
  await expectExact(shop);
});

test('with --oplogPath a copy outlasts the oplog, and the spool is emptied afterwards', async ({
  source,
  dest,
  start,
  folder,
  expectExact,
}) => {
  const { run, held } = await startHeldCopy({ source, dest, start }, SPOOLED);
  await changeOrders(source);
  await source.collection('shop.late').insertOne({ _id: 1 });
  await outrunOplog(source, join(folder, 'spool'));
  await held.off();
  await run.caughtUp();
  await changeOrders(source, 10);
  await run.finish();
  await expectExact(shop);
  expect(await readdir(join(folder, 'spool')).catch(() => [])).toEqual([]);
});

test('a shrinking margin brings a warning and starts the spool beside the bookmark', async ({
  source,
  dest,
  start,
  folder,
  expectExact,
}) => {
  const { run, held } = await startHeldCopy({ source, dest, start }, SHOP);
  await changeOrders(source);
  await writeFiller(source, 700);
  await run.waitForLog(isMarginWarning);
  await outrunOplog(source, join(folder, 'mirror.bookmark.oplog'));
  await held.off();
  await run.finish();
  await expectExact(shop);
});

test('the spool survives a kill that tears its last record', async ({ source, dest, start, folder, expectExact }) => {
  const spool = join(folder, 'spool');
  const { run, held } = await startHeldCopy({ source, dest, start }, SPOOLED);
  await changeOrders(source);
  await outrunOplog(source, spool);
  const { file, offset } = await spooled(source, spool, 'torn record');
  await run.kill();
  await truncate(file, offset + 4);

  const second = start(SPOOLED);
  await changeOrders(source, 10);
  await outrunOplog(source, spool);
  await second.kill();
  await held.off();
  await start(SPOOLED).finish();
  await expectExact(shop);
});

test('a gap between the spool and the oplog ends in exit code 4', async ({ source, dest, start, mirror, folder }) => {
  const { run, held } = await startHeldCopy({ source, dest, start }, SPOOLED);
  await spooled(source, join(folder, 'spool'), 'last one seen');
  await run.kill();
  await held.off();
  await changeOrders(source);
  await rollPast(source, await source.position());
  await mirror('--once', SPOOLED, { exitCode: 4 });
});

test('a --window or --startAt that reaches behind the oplog ends in exit code 4', async ({ source, dest, mirror }) => {
  const position = await source.position();
  await source.collection('shop.orders').insertOne({ _id: 'gone' });
  await rollPast(source, await source.position());
  await source.collection('shop.orders').insertOne({ _id: 'still there' });

  await mirror('--once', SHOP, '--tailOnly', '--window', '3 days', { exitCode: 4 });
  await mirror('--once', SHOP, '--tailOnly', '--startAt', position, { exitCode: 4 });
  expect(await dest.namespaces()).toEqual([]);
});
