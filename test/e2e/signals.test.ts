import { expect } from 'vitest';
import { comparePositions } from '../support/cli.js';
import { test } from '../support/fixture.js';
import { SLOW_COPY, SLOW_COPY_SIZE } from '../support/held-copy.js';
import { fill } from '../support/writer.js';

for (const [signal, interrupted] of Object.entries({ SIGINT: 130, SIGTERM: 143 })) {
  test(`${signal} ends a following run with exit code 0 and its bookmark saved`, async ({
    source,
    start,
    readBookmark,
    expectExact,
  }) => {
    const run = start();
    await run.caughtUp();
    await fill(source.collection('shop.orders'), 10);
    const { position } = await run.caughtUp();
    await run.kill(signal);

    expect(run.code).toBe(0);
    expect(run.summary).toMatchObject({ outcome: 'stopped', ready: true });
    expect((await readBookmark()).position).toBe(run.summary.position);
    expect(comparePositions(run.summary.position, position)).toBeGreaterThanOrEqual(0);
    await expectExact();
  });

  test(`${signal} ends --once with exit code ${interrupted}, and no document is copied twice`, async ({
    source,
    start,
    mirror,
    expectExact,
  }) => {
    await fill(source.collection('shop.orders'), SLOW_COPY_SIZE);
    const run = start('--once', SLOW_COPY);
    await run.waitFor(({ documents }) => documents > 0);
    await run.kill(signal);

    expect(run.code).toBe(interrupted);
    expect(run.summary).toMatchObject({ outcome: 'stopped', ready: false });
    // A range resumes at its last document, which may be read again.
    expect(run.summary.documents + (await mirror('--once')).summary.documents).toBeLessThanOrEqual(SLOW_COPY_SIZE + 1);
    await expectExact();
  });
}

test('a following run stopped during the copy exits 0 and says that it is not ready', async ({ source, start }) => {
  await fill(source.collection('shop.orders'), SLOW_COPY_SIZE);
  const run = start(SLOW_COPY);
  await run.waitFor(({ documents }) => documents > 0);
  await run.kill('SIGINT');
  expect(run.code).toBe(0);
  expect(run.summary).toMatchObject({ outcome: 'stopped', ready: false });
});

/** Starts a run and leaves it in the middle of a batch. */
async function holdBatch(source, dest, start) {
  await fill(source.collection('shop.orders'), 2);
  const run = start();
  await run.caughtUp();
  const hang = await dest.failPoint('hangDuringBatchRemove');
  await source.collection('shop.orders').deleteOne({ _id: 0 });
  await hang.reached();
  run.send('SIGINT');
  await run.waitForLog(({ msg }) => /stopping/i.test(msg));
  return { run, hang };
}

test('a signal lets the batch under way finish', async ({ source, dest, start, mirror, expectExact }) => {
  const { run, hang } = await holdBatch(source, dest, start);
  await hang.off();
  await run.exit(0);
  await expectExact();
  expect((await mirror('--once')).summary.changes).toBe(0);
});

test('a second signal exits at once, and the same line resumes', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  const { run, hang } = await holdBatch(source, dest, start);
  expect((await run.kill('SIGINT')).code).toBe(130);
  await hang.off();
  await mirror('--once');
  await expectExact();
});

test('a signal once caught up applies all writes until then, also a collection renamed into the selection', async ({
  source,
  start,
  expectExact,
}) => {
  for (const name of ['live', 'stage']) await fill(source.db('shop').collection(name), name === 'live' ? 2 : 5);
  const run = start('--exclude', 'shop.stage', '--maxDocsPerSecond', '200');
  await run.caughtUp();
  await fill(source.collection('shop.orders'), 300);
  await source.collection('shop.stage').rename('live', { dropTarget: true });
  await source.collection('shop.live').insertOne({ _id: 'last' });
  await run.kill('SIGINT');
  expect(run.code).toBe(0);
  expect(run.summary.ready).toBe(true);
  await expectExact();
});

test('the lag of a backlog keeps growing after the source has gone quiet', async ({ source, dest, start }) => {
  const { run, hang } = await holdBatch(source, dest, start);
  expect((await run.waitFor(({ lagSeconds }) => lagSeconds >= 2)).position).toMatch(/^\d+:\d+$/);
  await hang.off();
  await run.exit(0);
});

test('a collection dropped on the destination behind an idle mirror fails its end', async ({ source, dest, start }) => {
  await fill(source.collection('shop.orders'), 2);
  const run = start();
  await run.caughtUp();
  await dest.collection('shop.orders').drop();
  await run.kill('SIGINT');
  expect(run.summary).toMatchObject({ exitCode: 1, error: expect.stringContaining('shop.orders') });
});
