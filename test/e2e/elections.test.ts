import { expect } from 'vitest';
import { openBank, transfer } from '../support/bank.js';
import { comparePositions } from '../support/cli.js';
import { holdInserts, moreProgress } from '../support/held-writes.js';
import { onMember, testOnOwnServers } from '../support/own-servers.js';
import { mixedWrites, whileWriting } from '../support/traffic.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const test = testOnOwnServers({
  source: { members: [{}, {}, { tags: { use: 'reports' }, priority: 0 }] },
  dest: { members: 3 },
});

const setReplication = (set, members, on) =>
  Promise.all(
    members.map((member) =>
      onMember(set, member, (server) => server.failPoint('stopReplProducer', {}, on ? 'off' : 'alwaysOn')),
    ),
  );

/** Cuts the primary off from its secondaries. The function it returns fails over, losing all written since. */
async function isolatePrimary(set) {
  const primary = await set.primary();
  const secondaries = set.members.filter((member) => member !== primary);
  await setReplication(set, secondaries, false);
  return async () => {
    await primary.kill();
    await setReplication(set, secondaries, true);
    await set.primary();
  };
}

test('elections on both sides are ridden out, during the copy and after it', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 2000);
  const held = await holdInserts(dest, 'shop.orders');
  const heldOn = await dest.primary();
  const run = start('--rangeSize', '100KB');
  await held.reached();
  await whileWriting(mixedWrites(orders), async (moreWrites) => {
    await Promise.all([source.stepDown(), dest.stepDown()]);
    await onMember(dest, heldOn, (server) => server.failPoint('hangDuringBatchInsert', {}, 'off'));
    await run.caughtUp();
    await Promise.all([source.stepDown(), dest.stepDown()]);
    await moreWrites();
  });
  await run.finish();
  await expectExact();
});

test('a bookmark resumes with the hosts in another order, after elections', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 100);
  await mirror('--once');
  await Promise.all([source.stepDown(), dest.stepDown()]);
  await source.collection('shop.orders').insertOne({ _id: 'later' });

  const reversed = ({ uri }) => uri.replace(/(?<=\/\/)[^/]+/, (hosts) => hosts.split(',').reverse().join(','));
  const { summary } = await mirror('--once', { source: reversed(source), dest: reversed(dest) });
  expect(summary).toMatchObject({ documents: 0, changes: 1 });
  await expectExact();
});

test('nothing older than the start position is read from a lagging secondary', async ({
  source,
  start,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  const lagging = source.members[2];
  await fill(orders, 100);
  await orders.insertOne({ _id: 'everywhere' }, { writeConcern: { w: 3 } });
  await setReplication(source, [lagging], false);
  await orders.updateMany({}, { $set: { state: 1 } });
  await source.collection('shop.unseen').insertOne({ _id: 1 });

  const run = start('--once', { source: `${source.uri}&readPreference=secondary&readPreferenceTags=use:reports` });
  const waiting = { currentOp: 1, 'command.readConcern.afterClusterTime': { $exists: true }, secs_running: { $gt: 0 } };
  await onMember(source, lagging, (server) =>
    waitUntil('the run has ended or waits for the secondary', async () => {
      return !run.running || (await server.admin(waiting)).inprog.length > 0;
    }),
  );
  await setReplication(source, [lagging], true);
  await run.exit(0);
  await expectExact();
});

test('writes that the source rolls back reach the destination neither by the tail nor by the copy', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const [followed, copied] = ['shop.orders', 'crm.people'].map((namespace) => source.collection(namespace));
  await Promise.all([followed, copied, source.collection('crm.dropped')].map((collection) => fill(collection, 10)));
  const following = start('--include', 'shop');
  await following.caughtUp();

  const failOver = await isolatePrimary(source);
  const doomed = { writeConcern: { w: 1 } };
  await source.collection('crm.dropped').drop(doomed);
  await source.collection('crm.created').insertOne({ _id: 'doomed' }, doomed);
  for (const collection of [followed, copied]) {
    await collection.insertOne({ _id: 'doomed' }, doomed);
    await collection.updateOne({ _id: 1 }, { $set: { state: 1 } }, doomed);
    await collection.deleteOne({ _id: 2 }, doomed);
  }
  const copying = start('--include', 'crm', '--bookmarkFile', 'crm.bookmark');
  await Promise.all([following, copying].map((run) => moreProgress(run, 10)));
  expect(await dest.collection('shop.orders').findOne({ _id: 'doomed' })).toBeNull();
  await failOver();

  expect(await followed.findOne({ _id: 'doomed' })).toBeNull();
  await followed.insertOne({ _id: 'kept' });
  await Promise.all([following.finish(), copying.finish()]);
  await expectExact();
});

test('writes that the destination rolls back are not counted, and are made again', async ({
  source,
  dest,
  start,
  expectExact,
  readBookmark,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 10);
  const run = start();
  await run.caughtUp();

  const failOver = await isolatePrimary(dest);
  await source.client.withSession((session) =>
    session.withTransaction(async () => {
      await orders.deleteOne({ _id: 2 }, { session });
      await orders.insertOne({ _id: 'at risk' }, { session });
      await orders.updateOne({ _id: 1 }, { $set: { state: 1 } }, { session });
    }),
  );
  const written = await source.position();
  await waitUntil(
    'the isolated primary has a write',
    async () => !(await dest.collection('shop.orders').findOne({ _id: 2 })),
  );
  await moreProgress(run, 10);
  for (const { position } of [run.progress, await readBookmark()]) {
    expect(comparePositions(position, written)).toBeLessThan(0);
  }
  await failOver();
  await run.finish();
  await expectExact();
});

test('copied batches that the destination rolls back are copied again, though the run was killed', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 3000);
  const held = await holdInserts(dest, 'shop.orders');
  const run = start('--rangeSize', '100KB');
  await held.reached();

  const failOver = await isolatePrimary(dest);
  await held.off();
  await waitUntil('the isolated primary has documents', () => dest.collection('shop.orders').findOne());
  await moreProgress(run, 12);
  await run.kill();
  await failOver();

  expect(await dest.collection('shop.orders').countDocuments()).toBe(0);
  await mirror('--once', '--rangeSize', '100KB');
  await expectExact();
});

test('a bookmark in MongoDB keeps its lock through an election there', async ({ source, dest, start, expectExact }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 100);
  const run = start('--bookmarkFile', dest.uri.replace('/?', '/ops.bookmarks?'));
  await whileWriting(mixedWrites(orders), async (moreWrites) => {
    await run.caughtUp();
    await dest.stepDown();
    await moreWrites();
  });
  await run.finish();
  await expectExact({ ignore: ['ops'] });
});

test("an application's read and write options in the destination's URI weaken nothing", async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  await openBank(source);
  const run = start('--consistent', { dest: `${dest.uri}&readPreference=secondary&w=0&readConcernLevel=available` });
  await run.caughtUp();
  for (let step = 0; step < 3; step++) await transfer(source, step);
  await run.finish();
  await expectExact();
});

test('a direct connection to a secondary is warned about as a source, and refused as a destination', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await source.collection('shop.orders').insertOne({ _id: 1 }, { writeConcern: { w: 3 } });
  const primary = await dest.primary();
  const secondary = dest.members.find((member) => member !== primary);
  const refused = await mirror('--once', '--retryFor', '2s', { dest: dest.directUri(secondary), exitCode: 3 });
  expect(refused.summary.error).toMatch(/destination.*primary/);

  // Such a run cannot see how far the secondary is behind, so its lag and its end say nothing about the primary.
  const { warnings } = await mirror('--once', { source: source.directUri(source.members[2]) });
  expect(warnings.join('\n')).toContain('secondary');
  await expectExact();
});
