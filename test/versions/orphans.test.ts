import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { startCluster } from '../support/cluster.js';
import { test } from '../support/fixture.js';

const binary = process.env.MIRROR_TEST_SOURCE_MONGOD ?? '';

// Before 5.3 a shard logs them like any other.
test.runIf(existsSync(join(dirname(binary), 'mongos')))(
  'writes that reach only orphans are not applied',
  async ({ dest, mirror, expectExact }) => {
    const source = await startCluster({ binary });
    onTestFinished(() => source.stop());
    const orders = source.collection('shop.orders');
    await orders.insertMany([1, 2, 11, 12].map((_id) => ({ _id, state: _id % 2 ? 'open' : 'late' })));
    await mirror('--once', { source });
    for (const shard of source.shards) await shard.failPoint('suspendRangeDeletion');
    await source.shard('shop.orders', { _id: 1 }, [{ _id: 10 }]);
    for (const _id of [11, 12]) await orders.updateOne({ _id }, { $set: { state: 'paid' } });
    await orders.deleteMany({ state: 'open' });
    await orders.updateMany({ state: 'late' }, [{ $replaceWith: { _id: '$_id', lost: true } }]);
    await mirror('--once', { source });
    await expectExact({ source, dest });
  },
);
