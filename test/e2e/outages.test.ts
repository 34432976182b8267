import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { holdInserts } from '../support/held-writes.js';
import { mixedWrites, whileWriting } from '../support/traffic.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const SIDES = { source: /source/, dest: /destination/ };

for (const [side, sideName] of Object.entries(SIDES)) {
  test(`a cut and a silent network to the ${side} are ridden out, and show in the status`, async ({
    source,
    dest,
    servers,
    start,
    expectExact,
  }) => {
    const orders = source.collection('shop.orders');
    await fill(orders, 1000);
    const proxy = await servers.proxy({ source, dest }[side]);
    const held = await holdInserts(dest, 'shop.orders');
    const run = start('--stallTimeout', '2s', '--rangeSize', '20KB', { [side]: proxy.uri });
    await held.reached();

    await whileWriting(mixedWrites(orders), async () => {
      for (const fault of [proxy.cut, proxy.silence]) {
        fault();
        await held.off();
        await run.waitFor(({ waitingFor }) => sideName.test(waitingFor));
        proxy.resume();
        await run.caughtUp();
      }
    });
    await run.waitFor(({ waitingFor }) => waitingFor === null);
    await run.finish();
    await expectExact();
  });

  test(`a ${side} that stays away past --retryFor ends the run with exit code 1, and the same line resumes`, async ({
    source,
    dest,
    servers,
    start,
    expectExact,
  }) => {
    const orders = source.collection('shop.orders');
    await fill(orders, 10);
    const proxy = await servers.proxy({ source, dest }[side]);
    const line = ['--retryFor', '1s', '--stallTimeout', '2s', { [side]: proxy.uri }];
    const run = start(...line);
    await run.caughtUp();

    proxy.cut();
    await orders.updateMany({}, { $inc: { n: 1 } });
    await run.exit(1);
    expect(run.summary.error).toMatch(sideName);

    proxy.resume();
    await start(...line).finish();
    await expectExact();
  });
}

test('a clean restart and a crash of each server are ridden out', async ({ servers, start, expectExact }) => {
  const [source, dest] = await Promise.all(['a', 'b'].map((name) => servers.replicaSet({ name })));
  const orders = source.collection('shop.orders');
  await fill(orders, 100);
  const run = start({ source, dest });
  await whileWriting(mixedWrites(orders), async (moreWrites) => {
    for (const signals of [
      ['SIGTERM', 'SIGKILL'],
      ['SIGKILL', 'SIGTERM'],
    ]) {
      await run.caughtUp();
      await Promise.all([source, dest].map(({ members }, index) => members[0].restart(signals[index])));
      await moreWrites();
    }
  });
  await run.finish();
  await expectExact({ source, dest });
});

test('the tail goes on from its position when its cursor is killed', async ({ source, start, expectExact }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 100);
  const run = start();
  const killTail = async () => {
    const stages = [
      { $currentOp: { idleCursors: true } },
      { $match: { ns: 'local.oplog.rs', 'cursor.tailable': true } },
    ];
    const tails = await source.db('admin').aggregate(stages, { useBigInt64: true }).toArray();
    const cursors = tails.map(({ cursor }) => cursor.cursorId);
    return (await source.db('local').command({ killCursors: 'oplog.rs', cursors })).cursorsKilled.length > 0;
  };
  await whileWriting(mixedWrites(orders), async (moreWrites) => {
    for (let kills = 0; kills < 3; kills++) {
      await run.caughtUp();
      await waitUntil('the tail is killed', killTail);
      await moreWrites(3);
    }
  });
  await run.finish();
  await expectExact();
});

test('a change whose acknowledgement fails after it took effect is safe to repeat', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const db = source.db('shop');
  await fill(db.collection('orders'), 10);
  await db.collection('old').insertOne({ _id: 'old' });
  const run = start();
  await run.caughtUp();

  const changes = {
    insert: () => db.collection('orders').insertOne({ _id: 'new' }),
    update: () => db.collection('orders').updateOne({ _id: 1 }, { $push: { log: 'once' } }),
    create: () => db.createCollection('events', { capped: true, size: 4096 }),
    createIndexes: () => db.collection('orders').createIndex({ n: 1 }),
    dropIndexes: () => db.collection('orders').dropIndex('n_1'),
    renameCollection: () => db.collection('orders').rename('old', { dropTarget: true }),
  };
  for (const [command, change] of Object.entries(changes)) {
    const writeConcernError = { code: 189, errmsg: 'worded as no server would' };
    const failure = await dest.failPoint('failCommand', { failCommands: [command], writeConcernError }, { times: 1 });
    await change();
    await failure.reached();
    await run.caughtUp();
  }
  await run.finish();
  await expectExact();
});
