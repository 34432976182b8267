import { expect } from 'vitest';
import { comparePositions } from '../support/cli.js';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

// More than one 16 MiB reply can hold, so the copy must ask for more whatever its batch size.
const fillSeveralBatches = (collection) => fill(collection, 200, 100_000);

const CURSOR_ERRORS = { CursorNotFound: 43, MaxTimeMSExpired: 50, QueryPlanKilled: 175, CursorKilled: 237 };

for (const [name, errorCode] of Object.entries(CURSOR_ERRORS)) {
  test(`a copy whose cursor fails with ${name} goes on from where it was`, async ({ source, mirror, expectExact }) => {
    await fillSeveralBatches(source.collection('shop.orders'));
    const data = { failCommands: ['getMore'], namespace: 'shop.orders', errorCode };
    const failure = await source.failPoint('failCommand', data, { times: 1 });
    const { summary } = await mirror('--once');
    await failure.reached();
    expect(summary.documents).toBe(200);
    await expectExact();
  });
}

test('a capped collection keeps its order when its cursor is killed', async ({ source, mirror, expectExact }) => {
  const events = await source.db('shop').createCollection('events', { capped: true, size: 2 ** 25 });
  const pad = 'x'.repeat(100_000);
  await events.insertMany(Array.from({ length: 200 }, (_, index) => ({ _id: (index * 77) % 200, pad })));
  const data = { failCommands: ['getMore'], namespace: 'shop.events', errorCode: CURSOR_ERRORS.CursorKilled };
  const failure = await source.failPoint('failCommand', data, { times: 1 });
  await mirror('--once');
  await failure.reached();
  await expectExact();
});

const PERMANENT_FAILURES = {
  'refuses the command': ['failCommand', { failCommands: ['insert'], errorCode: 14031 }],
  'refuses each document': ['failAllInserts'],
};

for (const [name, failPoint] of Object.entries(PERMANENT_FAILURES)) {
  test(`a copy stops and names the namespace when the destination ${name}`, async ({
    source,
    dest,
    mirror,
    expectExact,
    readBookmark,
  }) => {
    await fill(source.collection('shop.orders'), 100);
    const failure = await dest.failPoint(...failPoint);
    const { summary } = await mirror('--once', { exitCode: 1 });
    expect(summary.error).toContain('shop.orders');
    const [{ ranges }] = (await readBookmark()).collections;
    expect(ranges.map(({ next }) => next)).toEqual([undefined]);

    await failure.off();
    await mirror('--once');
    await expectExact();
  });
}

const REFUSED_CHANGES = {
  failAllInserts: (orders) => orders.insertOne({ _id: 'new' }),
  failAllUpdates: (orders) => orders.updateOne({ _id: 1 }, { $set: { state: 1 } }),
  failAllRemoves: (orders) => orders.deleteOne({ _id: 1 }),
};

for (const [failPoint, change] of Object.entries(REFUSED_CHANGES)) {
  test(`the bookmark stays before a change that the destination refuses (${failPoint})`, async ({
    source,
    dest,
    start,
    mirror,
    expectExact,
    readBookmark,
  }) => {
    await fill(source.collection('shop.orders'), 10);
    const run = start();
    await run.caughtUp();

    const failure = await dest.failPoint(failPoint);
    await change(source.collection('shop.orders'));
    const refused = await source.position();
    await run.exit(1);
    expect(run.summary.error).toContain('shop.orders');
    expect(comparePositions((await readBookmark()).position, refused)).toBeLessThan(0);

    await failure.off();
    await mirror('--once');
    await expectExact();
  });
}

test('10 MB documents arrive at a slow destination, in the copy and as a backlog', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const files = source.collection('shop.files');
  const large = (_id) => ({ _id, body: Buffer.alloc(10_000_000, _id) });
  const slowly = { failCommands: ['insert', 'update'], blockConnection: true, blockTimeMS: 100 };
  await dest.failPoint('failCommand', slowly);
  for (const _id of [1, 2, 3, 4, 5, 6]) await files.insertOne(large(_id));
  await mirror('--once', '--maxMemory', '200MB');
  await expectExact();

  for (const _id of [7, 8, 9]) await files.insertOne(large(_id));
  for (const fill of [21, 22, 23]) await files.updateOne({ _id: 1 }, { $set: { body: large(fill).body } });
  await mirror('--once', '--maxMemory', '200MB');
  await expectExact();
});
