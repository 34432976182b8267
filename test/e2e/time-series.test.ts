import { expect } from 'vitest';
import { readsOplog, test } from '../support/fixture.js';
import { testAtEachMoment } from '../support/moments.js';

const timeseries = { timeField: 'at', metaField: 'sensor' };
const create =
  (name) =>
  ({ db }) =>
    db.createCollection(name, { timeseries });

/** Each call adds to the buckets that the last one opened, and closes those that reach 1,000 measurements. */
const measure =
  (name, from, count) =>
  ({ db }) =>
    db.collection(name).insertMany(
      Array.from({ length: count }, (_, index) => ({
        at: new Date(Date.UTC(2030, 0, 1) + (from + index) * 100),
        sensor: { id: (from + index) % 2 },
        value: from + index,
      })),
    );

const measurements = (side, namespace) => side.collection(namespace).find().sort({ value: 1 }).toArray();

testAtEachMoment('time series from before and during the run keep their measurements', {
  async before(sides) {
    await create('old')(sides);
    await measure('old', 0, 10)(sides);
  },
  steps: [
    ...[measure('old', 10, 10), create('new'), measure('new', 0, 10), measure('new', 10, 2100)],
    ({ db }) => db.collection('old').updateMany({ 'sensor.id': 0 }, { $set: { 'sensor.room': 'hall' } }),
    ({ db }) => db.collection('old').deleteMany({ 'sensor.id': 1 }),
    ({ db }) => db.collection('old').insertOne({ at: new Date('1960-01-01'), value: -1 }),
  ],
  async after({ source, dest }) {
    for (const name of ['shop.old', 'shop.new']) {
      expect(await measurements(dest, name)).toEqual(await measurements(source, name));
    }
  },
});

testAtEachMoment('a time series takes indexes and collMod, and trades its name with a collection', {
  async before(sides) {
    for (const step of [create('kept'), measure('kept', 0, 4), create('gone'), measure('gone', 0, 4)])
      await step(sides);
    await sides.db.collection('kept').createIndex({ 'sensor.id': 1, at: -1 });
    await sides.db.collection('plain').insertOne({});
  },
  steps: [
    ({ db }) => db.collection('kept').createIndex({ value: 1 }, { partialFilterExpression: { value: { $gt: 1 } } }),
    ({ db }) => db.command({ collMod: 'kept', timeseries: { granularity: 'hours' } }),
    ({ db }) => db.command({ collMod: 'kept', index: { name: 'value_1', hidden: true } }),
    ({ db }) => db.collection('kept').dropIndex('sensor.id_1_at_-1'),
    ({ db }) => db.collection('gone').drop(),
    ({ db }) => db.collection('plain').rename('gone'),
    ...[create('plain'), measure('plain', 0, 4), measure('kept', 4, 4)],
  ],
  after: async ({ source, dest }) =>
    expect(await dest.collection('shop.kept').indexes()).toEqual(await source.collection('shop.kept').indexes()),
});

test('a time series is selected and renamed by its own name', async ({ source, dest, start, expectExact }) => {
  const sides = { db: source.db('shop') };
  for (const step of [create('old'), measure('old', 0, 4), create('other'), measure('other', 0, 4)]) await step(sides);
  const renames = { 'shop.old': 'archive.first', 'shop.new': 'shop.second' };
  const run = start(Object.entries(renames).flatMap(([from, to]) => ['--include', from, '--rename', `${from}=${to}`]));
  await run.caughtUp();
  for (const step of [create('new'), ...['old', 'new', 'other'].map((name) => measure(name, 4, 4))]) await step(sides);
  await run.finish();
  await expectExact({ only: Object.keys(renames), renames });
  await dest.collection('archive.first').insertOne({ at: new Date(), value: 8 });
  expect(await dest.collection('archive.first').countDocuments()).toBe(9);
});

// The race is made with applyOps, which a change stream leaves out.
test.runIf(readsOplog)(
  'buckets that a race left under the name of a collection stop the run, with a way on',
  async ({ source, start, mirror, expectExact }) => {
    const db = source.db('shop');
    await db.collection('twin').insertOne({ _id: 1 });
    const run = start();
    await run.caughtUp();
    await db.createCollection('system.buckets.twin', { timeseries });

    await run.exit(1);
    const refused = await mirror('--once', '--resync', { exitCode: 3 });
    for (const { summary } of [run, refused]) {
      expect(summary.error).toContain('shop.twin is the name of a time series and of another collection');
      expect(summary.remedy).toContain('system.buckets.twin');
    }
    await db.renameCollection('twin', 'single');
    await db.dropCollection('system.buckets.twin');
    await mirror('--once', '--resync');
    await expectExact();
    expect(await db.collection('single').countDocuments()).toBe(1);
  },
);
