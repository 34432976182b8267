import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { partlyCopied } from '../support/held-copy.js';
import { expectNoLateCommit, MOMENTS } from '../support/late-commit.js';
import { changeShop, measure, openShop } from '../support/shop.js';
import { fill, keepWriting } from '../support/writer.js';

const LINE = ['--drop', '--bookmarkFile', 'mirror.bookmark', '--rangeSize', '100KB'];
const SLOWLY = ['--maxDocsPerSecond', '500'];
const segment = (index, total) => ['--segment', index, '--totalSegments', total];
const copiedBy = (runs) => runs.map(({ summary }) => summary.documents);
const sum = (numbers) => numbers.reduce((a, b) => a + b);

for (const kind of ['a file', 'MongoDB']) {
  test(`segments that start at once, each with --drop, copy every document once (plan in ${kind})`, async ({
    source,
    dest,
    mirror,
    expectExact,
  }) => {
    await fill(source.collection('shop.large'), 4000);
    await openShop(source);
    await measure(source, 'tills');
    await dest.collection('shop.large').insertOne({ _id: 'stale' });
    const place = kind === 'a file' ? [] : ['--bookmarkFile', dest.uri.replace('/?', '/ops.plan?')];
    const pod = (index) =>
      mirror(LINE, place, '--once', '--totalSegments', 3, { env: { JOB_COMPLETION_INDEX: index } });
    const copied = copiedBy(await Promise.all(['0', '1', '2'].map(pod)));
    await expectExact({ ignore: ['ops'] });
    expect(sum(copied)).toBe(4212);
    expect(Math.min(...copied)).toBeGreaterThan(500);
  });
}

test('segments run one after another under writes, and a tail follows from their plan', async ({
  source,
  dest,
  mirror,
  start,
  expectExact,
  readBookmark,
}) => {
  await fill(source.collection('shop.large'), 3000);
  await openShop(source);
  const writer = keepWriting(source.collection('shop.large'), 3000);
  await mirror(LINE, segment(1, 2));
  const { position } = await readBookmark();
  await changeShop(source);
  expect((await mirror(LINE, segment(1, 2))).summary.documents).toBe(0);
  await mirror(LINE, segment(0, 2));
  expect(await readBookmark()).toMatchObject({ position, segments: { stage: 'open', claims: [] } });

  const tail = start(LINE);
  await tail.caughtUp();
  await writer.stop();
  await source.collection('shop.large').deleteMany({});
  await tail.caughtUp();
  const rerun = await mirror(LINE, segment(0, 2));
  expect(rerun.output).toMatch(/a run without --segment has taken over/);
  expect(await dest.collection('shop.large').countDocuments()).toBe(0);
  expect((await tail.finish()).warnings).toEqual([]);
  await expectExact();
});

test('a killed segment resumes, and a second process for it takes over', async ({
  source,
  mirror,
  start,
  expectExact,
  readBookmark,
}) => {
  await fill(source.collection('shop.orders'), 6000);
  const line = [...LINE, '--rangeSize', '400KB', '--once'];
  const killed = start(line, segment(0, 2), SLOWLY);
  await partlyCopied(readBookmark);
  await killed.kill();
  const [{ copied }] = (await readBookmark()).collections;

  const overtaken = start(line, segment(0, 2), '--maxDocsPerSecond', 20);
  await overtaken.waitFor(({ documents }) => documents > 0);
  const runs = await Promise.all([0, 1].map((index) => mirror(line, segment(index, 2))));
  expect((await overtaken.exit(6)).summary.error).toMatch(/another process has taken segment 0/);
  await expectExact();
  expect(sum(copiedBy(runs))).toBeLessThanOrEqual(6000 - copied.documents);
});

test('a tail takes over from a running segment and from one that never ran', async ({ source, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 6000);
  const writer = keepWriting(source.collection('shop.orders'), 6000);
  const running = start(LINE, segment(0, 2), '--maxDocsPerSecond', 100);
  await running.waitFor(({ documents }) => documents > 0);
  const tail = start(LINE);
  expect((await running.exit(0)).output).toMatch(/a run without --segment has taken over/);
  await writer.stop();
  await tail.finish();
  expect(tail.warnings).toEqual([expect.stringMatching(/takes over what is left of segment 0\b.* 1\./)]);
  await expectExact();
});

for (const [moment, text] of Object.entries(MOMENTS)) {
  test(`a segment that freezes ${moment} and wakes in the tail brings back no deleted document`, async ({
    source,
    dest,
    servers,
    mirror,
    start,
  }) => {
    const proxy = await servers.proxy(dest);
    await expectNoLateCommit({ source, dest, proxy }, text, {
      async begin() {
        // The one range goes to segment 0. With so many, it does not save, and so is not frozen with the lock.
        await mirror(LINE, segment(1, 1000));
        return start(LINE, segment(0, 1000), { dest: proxy });
      },
      follow: () => start(LINE),
      woken: (sleeper) => sleeper.exit(0),
    });
  });
}

test('what a unique index refuses is left to the last segment', async ({ source, dest, mirror }) => {
  await source.collection('shop.users').insertMany([1, 2].map((_id) => ({ _id, seat: 1 })));
  await dest.collection('shop.users').createIndex({ seat: 1 }, { unique: true });
  const run = await mirror(segment(0, 1));
  expect(run.output).toMatch(/a range of shop\.users is left to the last segment/);
  expect(await dest.collection('shop.users').countDocuments()).toBe(2);
});

test('transactions that the destination aborts are made smaller, and in the end done without', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 8000);
  const abort = (mode) => dest.failPoint('failCommand', { failCommands: ['commitTransaction'], errorCode: 251 }, mode);
  for (const [mode, isLeft] of [
    [{ times: 4 }, false],
    ['alwaysOn', true],
  ]) {
    await abort(mode);
    const run = await mirror('--drop', '--bookmarkFile', `${isLeft}`, segment(0, 1));
    expect(/left to the last segment to finish: the destination keeps aborting/.test(run.output)).toBe(isLeft);
    expect(run.summary.documents).toBe(8000);
    await expectExact();
  }
});

test('a line that does not fit the plan is refused, and changes nothing', async ({ source, mirror, readBookmark }) => {
  await fill(source.collection('shop.orders'), 2000);
  await Promise.all([mirror(LINE, segment(0, 2)), mirror('--once', '--bookmarkFile', 'plain', '--exclude', 'shop')]);
  const before = await readBookmark();
  const cases = [
    [segment(1, 3), 3, /is a plan for 2 segments, and --totalSegments is 3/],
    [[...segment(1, 2), '--exclude', 'a'], 3, /another --include or --exclude/],
    [[...segment(1, 2), '--rename', 'shop=other'], 3, /Give the same --rename flags/],
    [[...segment(1, 2), '--bookmarkFile', 'plain'], 3, /is of a run without segments/],
    [segment(2, 2), 2, /numbered from 0 to 1/],
    [['--segment', 1], 2, /go together/],
    [[...segment(1, 2), '--forceDump'], 2, /cannot be used together/],
  ];
  for (const [flags, exitCode, error] of cases) expect((await mirror(LINE, flags, { exitCode })).output).toMatch(error);
  expect(await readBookmark()).toEqual(before);
});
