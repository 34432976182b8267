import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { partlyCopied } from '../support/held-copy.js';
import { holdInserts } from '../support/held-writes.js';
import { fill } from '../support/writer.js';

const THREADS = ['--threads', '2', '--rangeSize', '8MB'];
const BY_A_WORKER = { appName: 'mirror worker' };

/** Several ranges of several batches each. */
const fillRanges = (source) => fill(source.collection('shop.orders'), 3000, 10_000);

test('worker threads read and write the ranges, and the copy is exact', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fillRanges(source);
  await Promise.all([source, dest].map((side) => side.db('shop').command({ profile: 2 })));
  const { summary } = await mirror('--once', THREADS);
  expect(summary.documents).toBe(3000);
  for (const [side, op] of [
    [source, 'query'],
    [dest, 'insert'],
  ]) {
    await side.db('shop').command({ profile: 0 });
    expect(await side.collection('shop.system.profile').countDocuments({ op, ...BY_A_WORKER })).toBeGreaterThan(1);
    await side.collection('shop.system.profile').drop();
  }
  await expectExact();
});

const FAULTS = {
  'its cursor is killed': ['source', { failCommands: ['getMore'], errorCode: 237 }],
  'the source closes its connection': ['source', { failCommands: ['find'], closeConnection: true }],
  'the destination closes its connection': ['dest', { failCommands: ['insert'], closeConnection: true }],
  'the destination steps down': ['dest', { failCommands: ['insert'], errorCode: 10107 }],
};

for (const [name, [side, fault]] of Object.entries(FAULTS)) {
  test(`a worker's copy goes on when ${name}`, async ({ source, dest, mirror, expectExact }) => {
    await fillRanges(source);
    const failure = await { source, dest }[side].failPoint('failCommand', { ...fault, ...BY_A_WORKER }, { times: 1 });
    await mirror('--once', THREADS);
    await failure.reached();
    await expectExact();
  });
}

test("a lasting refusal of a worker's write stops the run and names the collection", async ({
  source,
  dest,
  mirror,
}) => {
  await fillRanges(source);
  await dest.failPoint('failCommand', { failCommands: ['insert'], errorCode: 14031, ...BY_A_WORKER });
  const { summary } = await mirror('--once', THREADS, { exitCode: 1 });
  expect(summary.error).toMatch(/shop\.orders.*14031/);
});

test("a restart ends a worker's hanging write, and writes over what had arrived", async ({
  source,
  dest,
  start,
  readBookmark,
  expectExact,
}) => {
  await fillRanges(source);
  const first = start(THREADS, '--maxBytesPerSecond', '4MB');
  await partlyCopied(readBookmark);
  const hold = await holdInserts(dest, 'shop.orders');
  await hold.reached();
  await first.kill();
  const hanging = () =>
    dest
      .db('admin')
      .aggregate([{ $currentOp: {} }, { $match: { op: 'insert' } }])
      .toArray();
  const [stale] = await hanging();
  await source.collection('shop.orders').updateMany({}, { $inc: { n: 1 } });
  const second = start('--once', THREADS);
  await second.waitFor(({ phase }) => phase === 'copy');
  expect((await hanging()).map(({ opid }) => opid)).not.toContain(stale.opid);
  await hold.off();
  await second.exit(0);
  await expectExact();
});

test('a signal stops a copy whose worker is waiting for the source', async ({ source, start }) => {
  await fillRanges(source);
  const failure = await source.failPoint('waitWithPinnedCursorDuringGetMoreBatch', { nss: 'shop.orders' });
  const run = start('--once', THREADS, '--stallTimeout', '10m');
  await failure.reached();
  run.send('SIGTERM');
  await run.exit(143);
});

test('more threads than the memory has room for are refused', async ({ mirror }) => {
  const { summary } = await mirror('--threads', '8', { exitCode: 2 });
  expect(summary.error).toMatch(/--maxMemory must be at least .* for --threads 8/);
});

for (const threads of ['0', '2']) {
  test(`a compressed link carries the same bytes, with ${threads} threads`, async ({
    source,
    dest,
    start,
    expectExact,
  }) => {
    await fillRanges(source);
    const inflated = async () => (await dest.admin({ serverStatus: 1 })).network.compression.zlib.decompressor.bytesOut;
    const before = await inflated();
    const sides = { source: `${source.uri}&compressors=zlib`, dest: `${dest.uri}&compressors=zlib` };
    const run = start('--threads', threads, '--rangeSize', '8MB', sides);
    await run.caughtUp();
    await source.collection('shop.orders').updateMany({}, { $inc: { n: 1 } });
    await run.finish();
    expect((await inflated()) - before).toBeGreaterThan(3000 * 10_000);
    await expectExact();
  });
}
