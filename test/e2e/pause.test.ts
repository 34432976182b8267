import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { partlyCopied, SLOW_COPY, SLOW_COPY_SIZE } from '../support/held-copy.js';
import { moreProgress } from '../support/held-writes.js';
import { readyToCommit, steered, writesSince } from '../support/steered.js';
import { fill } from '../support/writer.js';

test('a pause during the copy stops all writes, outlasts a kill, and is resumed where it was', async ({
  source,
  dest,
  start,
  cli,
  readBookmark,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, SLOW_COPY_SIZE);
  const first = await steered({ start, cli }, SLOW_COPY);
  await partlyCopied(readBookmark);

  const { summary } = await first.verb('pause').exit(0);
  const pausedAt = await dest.position();
  expect(summary).toMatchObject({ state: 'PAUSED', canCommit: false, namespaces: [{ state: 'copying' }] });
  await orders.deleteOne({ _id: 0 });
  await moreProgress(first.run, 5);
  await first.run.kill();
  const second = await steered({ start, cli });
  await moreProgress(second.run, 5);
  expect(await second.api.status()).toMatchObject({ state: 'PAUSED', ready: false });
  expect(await writesSince(dest, pausedAt)).toEqual([]);

  await second.verb('resume').exit(0);
  expect((await second.run.finish()).summary.documents).toBeLessThan(SLOW_COPY_SIZE - 1);
  await expectExact();
});

test('a paused tail shows its lag, and a signal ends it without applying anything', async ({
  source,
  dest,
  start,
  cli,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const { run, api, verb } = await readyToCommit({ start, cli }, '--verify');
  await verb('pause').exit(0);
  await source.collection('shop.orders').insertOne({ _id: 'later' });
  await api.until(({ lagSeconds }) => lagSeconds >= 1);
  await verb('resume').exit(0);
  await run.caughtUp();
  await expectExact();

  await verb('pause').exit(0);
  await source.collection('shop.orders').insertOne({ _id: 'last' });
  run.send('SIGTERM');
  expect((await run.exit(0)).summary).toMatchObject({ state: 'PAUSED', ready: false });
  expect(await dest.collection('shop.orders').countDocuments()).toBe(11);
  expect((await mirror({ exitCode: 3 })).summary.error).toMatch(/paused, and without --port/);
});

test('a verb finds its mirror through the bookmark, and status reads that once none runs', async ({
  source,
  start,
  cli,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const { run } = await readyToCommit({ start, cli });
  expect((await cli('status').exit(0)).stdout).toMatch(/State: +RUNNING\n.*Commit: +possible now/s);
  await cli('pause').exit(0);
  await run.kill();

  const { summary } = await cli('status', '--json').exit(0);
  expect(summary).toMatchObject({
    state: 'PAUSED',
    isRunning: false,
    namespaces: [{ source: 'shop.orders', state: 'done' }],
  });
  expect((await cli('status').exit(0)).stdout).toMatch(/PAUSED.*no mirror is running/);
  expect((await cli('resume').exit(3)).stderr).toMatch(/no mirror runs on the bookmark/);
});

test('a verb in the wrong state is refused with the way on, and changes nothing', async ({ source, start, cli }) => {
  await fill(source.collection('shop.orders'), SLOW_COPY_SIZE);
  const { api, verb } = await steered({ start, cli }, SLOW_COPY);
  await api.until(({ phase }) => phase === 'copy');

  expect((await verb('commit').exit(3)).summary.error).toMatch(/the copy is not finished/);
  expect((await verb('resume').exit(3)).summary.error).toMatch(/RUNNING, so it cannot resume/);
  expect((await verb('reverse').exit(3)).summary.error).toMatch(/RUNNING, so it cannot reverse/);
  expect(await api.status()).toMatchObject({ state: 'RUNNING', commit: null, source: { isBlocked: false } });
});

test('limits are changed while it runs, and hold after a restart until the line has others', async ({
  source,
  start,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), SLOW_COPY_SIZE);
  const crawl = ['--maxDocsPerSecond', 10];
  const first = await steered({ start, cli }, crawl);
  await first.api.until(({ documents }) => documents > 0);
  await first.verb('limit', '--maxDocsPerSecond', 20, '--loadLevel', 1).exit(0);
  await first.run.kill();

  const second = await steered({ start, cli }, crawl);
  const changed = { maxDocsPerSecond: 20, maxBytesPerSecond: null, loadLevel: 1 };
  await second.api.until(({ documents }) => documents > 0);
  expect((await second.api.status()).limits).toEqual(changed);
  await second.run.kill();

  const third = await steered({ start, cli }, '--maxDocsPerSecond', 5);
  expect((await third.api.until(({ documents }) => documents > 0)).limits).toMatchObject({
    maxDocsPerSecond: 5,
    loadLevel: null,
  });
  // At the line's rate, the copy would take over an hour.
  await third.verb('limit', '--clear', '--loadLevel', 4).exit(0);
  await third.run.finish();
  await expectExact();
});
