import { expect } from 'vitest';
import { comparePositions } from '../support/cli.js';
import { test } from '../support/fixture.js';
import { fill, keepWriting } from '../support/writer.js';

test('--once ends on a source with nothing in it', async ({ mirror, expectExact }) => {
  expect((await mirror('--once')).summary).toMatchObject({
    outcome: 'done',
    ready: true,
    collections: 0,
    documents: 0,
  });
  await expectExact();
});

test('--once ends on a source that writes nothing, not even its periodic no-op', async ({
  servers,
  mirror,
  expectExact,
}) => {
  const source = await servers.replicaSet({ parameters: { writePeriodicNoops: false } });
  await fill(source.collection('shop.orders'), 100);
  await source.collection('shop.orders').createIndex({ n: 1 }, { unique: true });
  expect((await mirror('--once', { source })).summary).toMatchObject({ outcome: 'done', ready: true, documents: 100 });
  expect((await mirror('--once', { source })).summary).toMatchObject({ outcome: 'done', documents: 0, changes: 0 });
  await expectExact({ source });
});

test('--once ends on a source that never stops writing, past the moment it began', async ({
  source,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 2000);
  const writer = keepWriting(source.collection('shop.orders'), 2000);
  try {
    for (const _ of ['copy', 'resume']) {
      const began = await source.position();
      const { summary } = await mirror('--once');
      expect(summary).toMatchObject({ outcome: 'done', ready: true });
      expect(comparePositions(summary.position, began)).toBeGreaterThanOrEqual(0);
    }
  } finally {
    await writer.stop();
  }
  await mirror('--once');
  await expectExact();
});

test('--once on a bookmark applies only what changed', async ({ source, mirror, expectExact }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 1000);
  await mirror('--once');
  await orders.insertOne({ _id: 'new' });
  await orders.updateOne({ _id: 1 }, { $set: { n: -1 } });
  await orders.deleteOne({ _id: 2 });
  expect((await mirror('--once')).summary).toMatchObject({ documents: 0, changes: 3, recopied: 0 });
  await expectExact();
});

test('a standalone source is copied with a warning, and afresh by the next --once --drop', async ({
  servers,
  mirror,
  expectExact,
}) => {
  const source = await servers.standalone();
  const orders = source.collection('shop.orders');
  await fill(orders, 100);
  await orders.createIndex({ n: 1 }, { unique: true });
  expect((await mirror('--once', { source })).warnings.join('\n')).toMatch(/standalone/);
  await expectExact({ source });

  await orders.deleteOne({ _id: 0 });
  await orders.updateOne({ _id: 1 }, { $set: { n: -1 } });
  expect((await mirror('--once', { source, exitCode: 3 })).summary.remedy).toContain('--drop');
  expect((await mirror('--once', '--drop', { source })).summary.documents).toBe(99);
  await expectExact({ source });
});

test('a standalone source cannot be followed, and the refusal says what can be done', async ({
  servers,
  dest,
  mirror,
}) => {
  const source = await servers.standalone();
  await fill(source.collection('shop.orders'), 1);
  expect((await mirror({ source, exitCode: 3 })).summary.remedy).toContain('--once');
  expect(await dest.namespaces()).toEqual([]);
});
