import { afterAll, beforeAll } from 'vitest';
import { startCluster } from './cluster.js';
import { test } from './fixture.js';

const PARAMETERS = { orphanCleanupDelaySecs: 0, reshardingMinimumOperationDurationMillis: 0 };

/**
 * `test`, with clusters that the file's tests share and that are empty at each start. `source` and `dest` stay
 * replica sets.
 *
 *     const test = testOnClusters({ east: { shards: 2 }, west: { shards: 3 } });
 */
export function testOnClusters(wanted) {
  const clusters = {};
  beforeAll(async () => {
    const start = async ([name, options]) => {
      clusters[name] = await startCluster({ name, parameters: PARAMETERS, ...options });
    };
    await Promise.all(Object.entries(wanted).map(start));
  });
  afterAll(() => Promise.all(Object.values(clusters).map((cluster) => cluster.stop())));
  const fixtures = Object.keys(wanted).map((name) => [
    name,
    async ({ folder: _ }, use) => {
      await wipe(clusters[name]);
      await use(clusters[name]);
    },
  ]);
  return test.extend(Object.fromEntries(fixtures));
}

async function wipe(cluster) {
  await cluster.unblock();
  for (const shard of cluster.shards) await shard.admin({ configureFailPoint: 'suspendRangeDeletion', mode: 'off' });
  for (const name of await cluster.databases()) await cluster.db(name).dropDatabase();
}
