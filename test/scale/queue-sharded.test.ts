import { afterAll, beforeAll, expect } from 'vitest';
import { startCluster } from '../support/cluster.js';
import { expectNoLateCommit, MOMENTS } from '../support/late-commit.js';
import { test as base, dismiss } from '../support/redis.js';
import { fill } from '../support/writer.js';

let shared;
beforeAll(async () => {
  shared = await startCluster();
});
afterAll(() => shared.stop());

const test = base.extend({
  cluster: async ({ folder: _ }, use) => {
    await use(shared);
    await shared.db('shop').dropDatabase();
  },
});

const HASHED = ['--shardKey', 'shop.orders={_id: "hashed"}'];
const documentsIn = (side) =>
  side
    .collection('shop.orders')
    .find({}, { raw: true, sort: { _id: 1 } })
    .toArray();

test('workers copy into a sharded collection, resuming a range, and out of it again', async ({
  cluster,
  source,
  dest,
  redis,
  worker,
  start,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 3000);
  const line = ['--once', '--queue', redis.url, '--rangeSize', '300KB'];
  const leaving = await worker([], { dest: cluster });
  const run = start(line, HASHED, '--maxDocsPerSecond', 1000, { dest: cluster });
  await run.waitFor(({ documents }) => documents > 0);
  await dismiss(leaving);
  const staying = await worker([], { dest: cluster });
  await run.exit(0);
  expect(run.output).not.toMatch(/hands back/);
  expect((await dismiss(staying)).documents).toBeGreaterThan(0);
  expect(Math.min(...(await cluster.spread('shop.orders')))).toBeGreaterThan(1000);
  expect(Buffer.concat(await documentsIn(cluster)).equals(Buffer.concat(await documentsIn(source)))).toBe(true);

  const back = await worker([], { source: cluster });
  await mirror(line, '--bookmarkFile', 'back', { source: cluster });
  expect((await dismiss(back)).documents).toBe(3000);
  await expectExact({ dest, indexes: false });
});

for (const [moment, text] of Object.entries(MOMENTS)) {
  test(`through a mongos, a segment that freezes ${moment} brings back no deleted document`, async ({
    cluster,
    source,
    servers,
    mirror,
    start,
  }) => {
    const proxy = await servers.proxy(cluster);
    const line = [...HASHED, '--totalSegments', 1000];
    await expectNoLateCommit({ source, dest: cluster, proxy }, text, {
      async begin() {
        await mirror(line, '--segment', 1, { dest: cluster });
        return start(line, '--segment', 0, { dest: proxy });
      },
      follow: () => start(HASHED, { dest: cluster }),
      woken: (sleeper) => sleeper.exit(0),
    });
  });
}
