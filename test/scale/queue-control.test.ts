import { Binary, Timestamp } from 'mongodb';
import { expect } from 'vitest';
import { moreProgress } from '../support/held-writes.js';
import { dismiss, test } from '../support/redis.js';
import { steered, writesSince } from '../support/steered.js';
import { fill } from '../support/writer.js';

test("workers keep to the first process's pause and limit, and write through its block", async ({
  source,
  dest,
  redis,
  worker,
  start,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 3000);
  const helper = await worker();
  const flags = ['--queue', redis.url, '--enableUserWriteBlocking', 'destinationOnly', '--maxDocsPerSecond', 50];
  const { run, api, verb } = await steered({ start, cli }, flags, '--rangeSize', '200KB');
  await run.waitFor(({ documents }) => documents > 0);
  await api.post('pause');
  const pausedAt = await dest.position();
  await moreProgress(run, 5);
  expect(await writesSince(dest, pausedAt)).toEqual([]);
  expect(await dest.collection('shop.orders').countDocuments()).toBeLessThan(3000);

  await api.post('resume');
  const { documents: before } = run.progress;
  await run.waitFor(({ documents }) => documents > before);
  await verb('limit', '--clear').exit(0);
  await run.finish();
  await expectExact();
  expect(await dest.isBlocked()).toBe(true);
  expect((await dismiss(helper)).documents).toBeGreaterThan(2900);
  expect(run.output).not.toMatch(/hands back/);
});

test('a worker copies the largest documents and awkward values exactly, and a sample as the first process would', async ({
  servers,
  redis,
  worker,
  mirror,
  expectExact,
}) => {
  // A small cache may abort the transaction of such a document, and the worker then hands its range back.
  const [source, dest] = await Promise.all([1, 2].map(() => servers.replicaSet({ cacheSizeGB: 2 })));
  const sides = { source, dest };
  const blob = new Binary(Buffer.alloc(16 * 1024 * 1024 - 100, 7));
  await source.collection('shop.files').insertMany([1, 2].map((_id) => ({ _id, blob })));
  const odd = await source.db('shop').createCollection('odd', { clusteredIndex: { key: { _id: 1 }, unique: true } });
  await odd.insertMany(
    [null, 1, 'a', { b: 1 }].map((_id) => ({ _id })),
    { forceServerObjectId: true },
  );
  await odd.updateMany({}, { $set: { at: new Timestamp({ t: 0, i: 0 }) } });
  await fill(source.collection('logs.lines'), 1000);
  const helper = await worker(['--threads', 2], sides);
  await mirror('--once', '--queue', redis.url, '--include', 'shop', '--rangeSize', '1MB', sides);
  await expectExact({ ...sides, only: ['shop'] });

  const sample = ['--bookmarkFile', 'sample', '--include', 'logs', '--percent', 10];
  await mirror('--once', '--queue', redis.url, sample, sides);
  await mirror('verify', '--queue', redis.url, '--maxLag', 0, sample, sides);
  const sampled = await dest.collection('logs.lines').countDocuments();
  expect(sampled).toBeLessThan(200);
  expect((await dismiss(helper)).documents).toBe(6 + sampled);
});

test('a worker tells one standalone source from another', async ({ servers, redis, worker, start, expectExact }) => {
  const [source, other] = await Promise.all([servers.standalone(), servers.standalone()]);
  await fill(source.collection('shop.orders'), 100);
  const run = start('--once', '--queue', redis.url, { source });
  expect((await (await worker([], { source: other })).exit(3)).summary.error).toMatch(/belongs to another source/);
  const right = await worker([], { source });
  await run.exit(0);
  await expectExact({ source });
  expect((await dismiss(right)).documents).toBe(100);
});

test('without --queue, neither BullMQ nor a Redis client is loaded', async ({ source, redis, mirror }) => {
  await fill(source.collection('shop.orders'), 10);
  const traced = { env: { NODE_DEBUG: 'module,esm' } };
  const client = /node_modules\/(bullmq|ioredis)\//;
  expect(client.test((await mirror('--once', traced)).stderr)).toBe(false);
  expect(client.test((await mirror('check', '--queue', redis.url, traced)).stderr)).toBe(true);
});
