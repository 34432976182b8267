import { expect } from 'vitest';
import { partlyCopied } from '../support/held-copy.js';
import { expectNoLateCommit, MOMENTS } from '../support/late-commit.js';
import { dismiss, REDIS_PASSWORD, test } from '../support/redis.js';
import { measure, openShop } from '../support/shop.js';
import { waitUntil } from '../support/wait.js';
import { fill, keepWriting } from '../support/writer.js';

const RANGES = ['--rangeSize', '100KB'];
const IMPATIENT = ['--workerTimeout', '2s'];
const SLOWLY = ['--maxDocsPerSecond', '1500'];

test('three workers under live writes, one killed and one frozen, end exact', async ({
  source,
  dest,
  servers,
  redis,
  worker,
  start,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 6000);
  const proxies = await Promise.all([servers.proxy(dest), servers.proxy(dest)]);
  const reached = proxies.map((proxy) => proxy.silenceAt('commitTransaction'));
  const [killed, frozen, steady] = await Promise.all([...proxies, dest].map((to) => worker(['-j', 1], { dest: to })));
  const writer = keepWriting(source.collection('shop.orders'), 6000);
  const run = start('--queue', redis.url, RANGES, IMPATIENT, SLOWLY);
  await Promise.all([reached[0].then(() => killed.kill()), reached[1].then(() => frozen.send('SIGSTOP'))]);

  await run.waitFor(({ phase }) => phase === 'follow');
  proxies[1].resume();
  frozen.send('SIGCONT');
  await frozen.waitForOutput(/gave up a range of shop\.orders/);
  await writer.stop();
  await run.finish();
  await expectExact();
  for (const { pid } of [killed, frozen]) expect(run.output).toMatch(new RegExp(`taken from the worker \\S+:${pid}:`));
  expect((await dismiss(steady)).documents).toBeGreaterThan(0);
});

for (const [moment, text] of Object.entries(MOMENTS)) {
  test(`a worker that freezes ${moment} and wakes in the tail brings back no deleted document`, async ({
    source,
    dest,
    servers,
    redis,
    worker,
    start,
  }) => {
    const proxy = await servers.proxy(dest);
    let run;
    await expectNoLateCommit({ source, dest, proxy }, text, {
      async begin() {
        const sleeper = await worker([], { dest: proxy });
        run = start('--queue', redis.url, IMPATIENT);
        return sleeper;
      },
      async follow() {
        await worker();
        return run;
      },
      woken: (sleeper) => sleeper.waitForOutput(/gave up a range/),
    });
  });
}

test('a frozen worker is fenced by a restart that knows of no queue', async ({
  source,
  dest,
  servers,
  redis,
  worker,
  start,
}) => {
  const proxy = await servers.proxy(dest);
  let first;
  await expectNoLateCommit({ source, dest, proxy }, 'commitTransaction', {
    async begin() {
      const sleeper = await worker([], { dest: proxy });
      first = start('--queue', redis.url);
      return sleeper;
    },
    follow: () => first.kill().then(() => start()),
    woken: (sleeper) => sleeper.waitForOutput(/gave up a range/),
  });
});

test('workers copy each document once, and the first process what cannot be fenced', async ({
  source,
  redis,
  worker,
  mirror,
  expectExact,
  readBookmark,
}) => {
  await openShop(source);
  await measure(source, 'tills');
  await fill(source.collection('shop.large'), 3000);
  const workers = await Promise.all([worker(), worker()]);
  const run = await mirror('--once', '--queue', redis.url, '--rename', 'shop.large=shop.big', RANGES);
  await expectExact({ renames: { 'shop.large': 'shop.big' } });
  const [one, other] = await Promise.all(workers.map(dismiss));
  // Three capped documents, two buckets and a stored function.
  expect([one.documents + other.documents, run.summary.documents]).toEqual([3206, 3212]);
  expect(run.warnings).toEqual([]);
  expect(JSON.stringify(await readBookmark())).not.toMatch(/redis/);
});

test('a range that a unique index refuses is handed back', async ({
  source,
  dest,
  redis,
  worker,
  start,
  expectExact,
}) => {
  await source.collection('shop.users').insertMany([1, 2].map((_id) => ({ _id, seat: 1 })));
  await dest.collection('shop.users').createIndex({ seat: 1 }, { unique: true });
  await worker();
  const run = start('--queue', redis.url);
  await run.waitForOutput(/taken down until the destination is consistent/);
  expect(run.output).toMatch(/hands back a range of shop\.users: .*code 11000/);
  await run.kill();
  await source.collection('shop.users').updateOne({ _id: 2 }, { $set: { seat: 2 } });
  await source.collection('shop.users').createIndex({ seat: 1 }, { unique: true });
  await start('--queue', redis.url).finish();
  await expectExact();
});

test('a killed first process, an emptied Redis and a restarted one each resume from the bookmark', async ({
  source,
  redis,
  worker,
  start,
  expectExact,
  readBookmark,
}) => {
  await fill(source.collection('shop.orders'), 8000);
  const helper = await worker(['-j', 2]);
  const line = ['--once', '--queue', redis.url, '--rangeSize', '300KB', ...SLOWLY];
  const first = start(line);
  await partlyCopied(readBookmark);
  await first.kill();
  const [{ copied }] = (await readBookmark()).collections;

  const second = start(line);
  await second.waitFor(({ documents }) => documents > 0);
  await redis.client.flushall();
  await redis.hasJobs();
  await redis.kill();
  await second.waitForOutput(/connection to the queue .* broke/);
  await redis.start();
  await second.exit(0);
  await expectExact();
  expect(second.summary.documents).toBe(8000 - copied.documents);
  expect(second.output).not.toMatch(/no worker has taken/);
  await dismiss(helper);
});

test('with no worker, a run says so and then copies by itself', async ({ source, redis, mirror, expectExact }) => {
  await fill(source.collection('shop.orders'), 3000);
  const run = await mirror('--once', '--queue', redis.url, RANGES, IMPATIENT);
  await expectExact();
  expect(run.logs.map(({ waitingFor }) => waitingFor)).toContain(`a worker on the queue 127.0.0.1:${redis.port}`);
  expect(run.warnings).toEqual([expect.stringMatching(/no worker has taken a range.*Start one with mirror worker/)]);
  await waitUntil('no job is left', async () => (await redis.client.llen('bull:mirror-ranges:wait')) === 0);
});

test('a worker with other sides refuses the job, and drops one that is malformed', async ({
  source,
  dest,
  redis,
  worker,
  start,
  expectExact,
}) => {
  const { Queue } = await import('bullmq');
  await fill(source.collection('shop.orders'), 100);
  const run = start('--once', '--queue', redis.url);
  await redis.hasJobs();
  const swapped = await (await worker([], { source: dest, dest: source })).exit(3);
  expect(swapped.summary.error).toMatch(/belongs to another source: it is for source, and the worker's is dest/);
  await run.waitForOutput(/refuses a range: the job belongs to another source/);

  const queue = new Queue('mirror-ranges', { connection: redis.client });
  const { data } = await waitUntil('the job is back', async () => (await queue.getWaiting())[0]);
  await queue.add('copy', { ...data, task: { ...data.task, range: { from: 'no BSON' } } }, { lifo: true });
  expect((await (await worker(['-j', 1])).exit(3)).summary.error).toMatch(/the job is malformed/);

  await queue.add('copy', { hello: 'world' }, { lifo: true });
  const right = await worker();
  await run.exit(0);
  await expectExact();
  expect(await dismiss(right)).toMatchObject({
    documents: 100,
    warnings: [expect.stringMatching(/not one of mirror's/)],
  });
  await queue.close();
});

test('a queue that cannot be used is named before anything is written, without its password', async ({
  source,
  dest,
  redis,
  mirror,
  start,
}) => {
  await fill(source.collection('shop.orders'), 1);
  const expectError = async (flags, url, exitCode, error) => {
    const run = await mirror(flags, '--queue', url, '--verbosity', 'trace', { exitCode });
    expect(run.output).toMatch(error);
    expect(run.output).not.toMatch(/s3cret/);
  };
  await Promise.all([
    expectError([], `redis://:wrong-s3cret@127.0.0.1:${redis.port}`, 3, /cannot be used: WRONGPASS/),
    expectError([], `http://:${REDIS_PASSWORD}@127.0.0.1`, 2, /not the URL of a Redis server/),
    expectError([], 'redis://me:1/s3cret@127.0.0.1', 2, /Percent-encode/),
    expectError('verify', `${redis.url}/99`, 3, /DB index is out of range/),
  ]);
  await redis.kill();
  await Promise.all(
    [[], 'worker', 'check'].map((flags) => expectError(flags, redis.url, 3, /the queue \(.*ECONNREFUSED/)),
  );
  expect((await start('worker').exit(2)).output).toMatch(/needs --queue/);
  expect(await dest.namespaces()).toEqual([]);
});
