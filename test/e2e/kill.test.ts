import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { partlyCopied, SLOW_COPY, SLOW_COPY_SIZE } from '../support/held-copy.js';
import { fill, keepWriting } from '../support/writer.js';

test('a copy killed midway resumes instead of starting over', async ({
  source,
  dest,
  start,
  mirror,
  readBookmark,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), SLOW_COPY_SIZE);
  await source.collection('shop.orders').createIndex({ n: 1 });
  const run = start(SLOW_COPY);
  await partlyCopied(readBookmark);
  await run.kill('SIGKILL');
  expect(await dest.collection('shop.orders').countDocuments()).toBeLessThan(SLOW_COPY_SIZE);

  const { summary } = await mirror('--once');
  expect(summary.documents).toBeGreaterThan(0);
  expect(summary.documents).toBeLessThan(SLOW_COPY_SIZE);
  await expectExact();
});

test('documents changed or deleted after they were copied by a killed run end right', async ({
  source,
  dest,
  start,
  mirror,
  readBookmark,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, SLOW_COPY_SIZE);
  const run = start(SLOW_COPY);
  await partlyCopied(readBookmark);
  await run.kill('SIGKILL');

  // The newest are likely past the bookmark, and so are copied a second time.
  const copied = await dest.collection('shop.orders').distinct('_id');
  await orders.deleteMany({ _id: { $in: [copied.at(0), copied.at(-1)] } });
  await orders.updateMany({ _id: { $in: [copied.at(1), copied.at(-2)] } }, { $set: { changed: true } });
  await mirror('--once');
  await expectExact();
});

test('a run killed before its first document resumes', async ({ source, dest, start, mirror, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  const hang = await dest.failPoint('hangDuringBatchInsert');
  const run = start();
  await hang.reached();
  await run.kill('SIGKILL');
  await hang.off();
  await mirror('--once');
  await expectExact();
});

test('a tail killed again and again ends exact, and never copies again', async ({
  source,
  start,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 500);
  await mirror('--once');
  const writer = keepWriting(source.collection('shop.orders'), 500);
  try {
    for (const applied of [1, 300, 100]) {
      const run = start();
      await run.waitFor(({ changes }) => changes >= applied);
      expect((await run.kill('SIGKILL')).progress.documents).toBe(0);
    }
  } finally {
    await writer.stop();
  }
  await mirror('--once');
  await expectExact();
});
