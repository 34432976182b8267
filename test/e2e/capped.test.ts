import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { holdInserts } from '../support/held-writes.js';
import { testAtEachMoment } from '../support/moments.js';
import { whileWriting } from '../support/traffic.js';

// A prime stride, so that the order of the _ids says nothing about the order of the documents.
const scattered = (index) => (index * 7919) % 100_003;
const events = (from, count, size = () => 100) =>
  Array.from({ length: count }, (_, index) => ({
    _id: scattered(from + index),
    n: 0,
    pad: 'x'.repeat(size(from + index)),
  }));
const append =
  (...args) =>
  ({ db }) =>
    db.collection('events').insertMany(events(...args));

async function createEvents({ db }, options = { size: 1_000_000, max: 10 }) {
  await db.createCollection('events', { capped: true, ...options });
  await append(0, 10)({ db });
}

testAtEachMoment('a capped collection evicts the same documents and keeps the rest in order', {
  before: createEvents,
  steps: [
    append(10, 3),
    ({ db }) => db.collection('events').updateMany({}, { $inc: { n: 1 } }),
    ({ db }) => db.collection('events').deleteOne({ _id: scattered(7) }),
    append(13, 2),
    // These _ids were evicted, and now come back as the newest.
    append(0, 2),
    ({ db }) => db.collection('events').replaceOne({ _id: scattered(9) }, { n: 5, pad: 'y'.repeat(100) }),
  ],
});

testAtEachMoment('a collection that is capped by size stays exact under documents of uneven size', {
  before: (sides) => createEvents(sides, { size: 8192 }),
  steps: [10, 40, 70].map((from) => append(from, 30, (index) => (index % 13 === 0 ? 3000 : 20))),
});

const keyMoves = {
  'an update': async (users) => {
    await users.updateOne({ _id: 1 }, { $set: { email: 'z' } });
    await users.insertOne({ _id: 4, email: 'b' });
  },
  'a swap': async (users) => {
    await users.updateOne({ _id: 1 }, { $set: { email: 'z' } });
    await users.updateOne({ _id: 2 }, { $set: { email: 'b' } });
    await users.updateOne({ _id: 1 }, { $set: { email: 'c' } });
  },
  'a delete of the oldest': async (users) => {
    await users.deleteOne({ _id: 0 });
    await users.insertOne({ _id: 4, email: 'a' });
    await users.insertOne({ _id: 0, email: 'z' });
  },
};

test.for(Object.keys(keyMoves))(
  'a unique key that %s frees in a capped collection can be taken in the same batch',
  async (name, { source, mirror, expectExact }) => {
    const users = await source.db('shop').createCollection('users', { capped: true, size: 4096 });
    await users.createIndex({ email: 1 }, { unique: true });
    await users.insertMany(['a', 'b', 'c'].map((email, _id) => ({ _id, email })));
    await mirror('--once');
    await keyMoves[name](users);
    const { stderr } = await mirror('--once');
    expect(stderr).not.toContain('taken down');
    await expectExact();
  },
);

testAtEachMoment('a capped collection that grows and shrinks keeps what the source keeps', {
  before: createEvents,
  steps: [
    ({ db }) => db.command({ collMod: 'events', cappedMax: 30 }),
    append(10, 25),
    // The source evicts nothing until the next insert, so it now holds more than its limit.
    ({ db }) => db.command({ collMod: 'events', cappedMax: 5 }),
  ],
});

testAtEachMoment("convertToCapped and cloneCollectionAsCapped keep the source's natural order", {
  async before({ db }) {
    await db.collection('events').insertMany(events(0, 100));
    await db.collection('events').createIndex({ n: 1 });
  },
  steps: [
    ({ db }) => db.command({ cloneCollectionAsCapped: 'events', toCollection: 'recent', size: 4096 }),
    ({ db }) => db.command({ convertToCapped: 'events', size: 8192 }),
    append(100, 5),
  ],
});

test('a capped collection that is written throughout ends in order after kills in the copy and the tail', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  const collection = await source.db('shop').createCollection('events', { capped: true, size: 10_000_000, max: 1000 });
  await collection.insertMany(events(0, 1000));
  await whileWriting(
    (step) => collection.insertMany(events(1000 + step * 5, 5)),
    async (moreWrites) => {
      const copying = start('--maxDocsPerSecond', '300');
      await copying.waitFor(({ documents }) => documents > 0);
      await copying.kill();
      const following = start();
      await following.caughtUp();
      await moreWrites();
      await following.kill();
      await moreWrites();
    },
  );
  await mirror('--once');
  await expectExact();
  expect(await dest.collection('shop.events').countDocuments()).toBe(1000);
});

test('a copy that its capped collection overtakes starts again', async ({ source, dest, start, expectExact }) => {
  const collection = await source.db('shop').createCollection('events', { capped: true, size: 2 ** 26, max: 400 });
  // More than the copy may hold in memory, so its cursor is still open when its place is evicted.
  await collection.insertMany(events(0, 400, () => 100_000));
  const hold = await holdInserts(dest, 'shop.events');
  const run = start('--maxMemory', '160MB');
  await hold.reached();
  await collection.insertMany(events(400, 390));
  await hold.off();
  await run.finish();
  await expectExact();
});
