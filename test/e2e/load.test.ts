import { describe, expect } from 'vitest';
import { test } from '../support/fixture.js';
import { moreProgress } from '../support/held-writes.js';
import { onMember, testOnOwnServers } from '../support/own-servers.js';
import { waitUntil } from '../support/wait.js';

const NAMES = Array.from({ length: 12 }, (_, index) => `shop.c${index}`);

for (const [level, writes] of [
  [1, 1],
  [2, 2],
  [4, 8],
]) {
  for (const phase of ['copy', 'tail']) {
    test(`--loadLevel ${level} has ${writes} writes of the ${phase} under way, and no more`, async ({
      source,
      dest,
      start,
      expectExact,
    }) => {
      // In one transaction, so that they reach the tail as one batch.
      const fillAll = () =>
        source.client.withSession((session) =>
          session.withTransaction(async () => {
            for (const name of NAMES) await source.collection(name).insertOne({}, { session });
          }),
        );
      await Promise.all(NAMES.map((name) => source.db('shop').createCollection(name.slice(5))));
      const hold = await dest.failPoint('hangDuringBatchInsert', { shouldCheckForInterrupt: true });
      if (phase === 'copy') await fillAll();
      const run = start('--loadLevel', level);
      if (phase === 'tail') {
        await run.caughtUp();
        await fillAll();
      }
      const running = async () =>
        (
          await dest
            .db('admin')
            .aggregate([{ $currentOp: {} }, { $match: { op: 'insert', ns: /^shop/ } }])
            .toArray()
        ).length;
      await waitUntil('the writes hang', async () => (await running()) >= writes);
      await moreProgress(run, 3);
      expect(await running()).toBe(writes);
      await hold.off();
      await run.finish();
      await expectExact();
    });
  }
}

describe('with a secondary that lags', () => {
  const test = testOnOwnServers({
    dest: { members: [{}, { priority: 0 }, { priority: 0 }], settings: { chainingAllowed: false } },
  });
  const isHeld = ({ waitingFor }) => waitingFor?.includes("the destination's secondary");

  /** Writes until the run waits for the last member, which has stopped fetching. Returns how to let it go on. */
  async function outrun(source, dest, run) {
    const replication = (mode) =>
      onMember(dest, dest.members[2], (member) => member.admin({ configureFailPoint: 'stopReplProducer', mode }));
    await run.caughtUp();
    await replication('alwaysOn');
    await waitUntil('the run waits for the secondary', async () => {
      await source.collection('shop.orders').insertOne({});
      return isHeld(run.progress);
    });
    return () => replication('off');
  }

  test('writes wait, say for which member, and go on once it has caught up', async ({
    source,
    dest,
    start,
    expectExact,
  }) => {
    const run = start('--maxSecondaryLag', '3s');
    const resume = await outrun(source, dest, run);
    expect(run.progress).toMatchObject({ ready: false, waitingFor: expect.stringContaining(dest.members[2].host) });
    await source.collection('shop.orders').insertOne({ _id: 'held' });
    await moreProgress(run, 5);
    expect(await dest.collection('shop.orders').findOne({ _id: 'held' })).toBeNull();
    await resume();
    await run.finish();
    expect(run.warnings).toEqual([]);
    await expectExact();
  });

  test('one that stays stuck is named, and no longer waited for', async ({ source, dest, start, expectExact }) => {
    const run = start('--maxSecondaryLag', '1s');
    await outrun(source, dest, run);
    await source.collection('shop.orders').insertOne({ _id: 'held' });
    await run.finish();
    expect(run.warnings).toEqual([expect.stringContaining(`${dest.members[2].host} has stopped replicating`)]);
    await expectExact();
  });
});
