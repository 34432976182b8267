/** Each release stores and logs buckets its own way, and from 8.0 the values decide how a column is rewritten. */
import { Decimal128, Double, Long } from 'mongodb';
import { expect } from 'vitest';
import { seededRandom } from '../chaos/random.js';
import { test } from '../support/fixture.js';
import { sharedMajor } from '../support/release.js';
import { readyToCommit } from '../support/steered.js';
import { fill } from '../support/writer.js';

const NAMESPACE = 'plant.readings';
const SENSORS = 8;
const MIDNIGHT = Date.UTC(2030, 0, 1);

const FIELDS = {
  level: (random) => new Double(random.between(0, 9)),
  price: (random) => new Double(random.between(0, 10_000) / 100),
  count: (random) => Long.fromNumber(random.between(0, 2 ** random.between(0, 50))),
  exact: (random) => Decimal128.fromString(`${random.between(0, 99)}.50`),
  state: (random) => random.pick(['on', 'off', 'under repair since the morning']),
  place: (random) => ({ x: random.between(0, 9), ...(random.chance(0.3) && { y: [random.between(0, 9)] }) }),
};

async function createSeries(source, dest, skip) {
  skip((await sharedMajor(source, dest)) < 5, 'time series need 5.0');
  await source.db('plant').createCollection('readings', { timeseries: { timeField: 'at', metaField: 'sensor' } });
}

/** A few measurements at a time, out of order and with fields left out, into buckets that stay open. */
async function measure(side, round) {
  const random = seededRandom(round, 'measurements');
  const measurement = () => ({
    at: new Date(MIDNIGHT + random.between(0, 50_000)),
    sensor: random.between(1, SENSORS),
    ...Object.fromEntries(
      Object.entries(FIELDS).flatMap(([name, draw]) => (random.chance(0.8) ? [[name, draw(random)]] : [])),
    ),
  });
  for (let batch = 0; batch < 12; batch++)
    await side.collection(NAMESPACE).insertMany(random.several(1, 4, measurement));
}

async function expectSameMeasurements(source, dest) {
  const read = (side) => side.collection(NAMESPACE).find().sort({ _id: 1 }).toArray();
  const measurements = await read(source);
  expect(measurements.length).toBeGreaterThan(0);
  expect(await read(dest)).toEqual(measurements);
}

test('irregular measurements keep their buckets exact, live and from a backlog', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
  skip,
}) => {
  await createSeries(source, dest, skip);
  await measure(source, 0);
  const run = start();
  await run.caughtUp();
  // The next append often overwrites the bytes that a wrong one left, so every round is judged.
  for (let round = 1; round <= 8; round++) {
    await measure(source, round);
    await run.caughtUp();
    await expectExact();
  }
  await run.finish();

  await measure(source, 9);
  if ((await sharedMajor(source)) >= 7) await source.collection(NAMESPACE).deleteMany({ state: 'off' });
  await measure(source, 10);
  await mirror('--once', '--verify');
  await expectExact();
  await expectSameMeasurements(source, dest);
});

/** Whether the older side reads every bucket that the newer one makes. */
async function readsAll(older, newer) {
  const [reads, writes] = [await sharedMajor(older), await sharedMajor(newer)];
  return reads === writes || (reads >= 6 && writes < 8) || reads >= 7;
}

async function reversed(source, fixtures) {
  await measure(source, 0);
  const mirror = await readyToCommit(fixtures);
  await mirror.verb('commit').exit(0);
  await mirror.verb('reverse').exit(0);
  return mirror;
}

/** A full bucket is closed, and so compressed. */
const fillBucket = (side) =>
  side
    .collection(NAMESPACE)
    .insertMany(Array.from({ length: 1100 }, (_, n) => ({ at: new Date(MIDNIGHT + n), sensor: 0, n })));

test('measurements taken on the new side go back in a reverse', async ({
  source,
  dest,
  start,
  cli,
  expectExact,
  skip,
}) => {
  await createSeries(source, dest, skip);
  skip(!(await readsAll(source, dest)), 'the old side cannot read all buckets of the new one');
  const { api, verb } = await reversed(source, { start, cli });
  await measure(dest, 1);
  await fillBucket(dest);
  await api.until(({ canCommit }) => canCommit);
  await verb('commit').exit(0);
  await expectExact();
  await expectSameMeasurements(dest, source);
});

test('a bucket that the old side could not read stops a reverse, with a way on', async ({
  source,
  dest,
  start,
  cli,
  mirror,
  skip,
}) => {
  await createSeries(source, dest, skip);
  skip(await readsAll(source, dest), 'the old side reads all buckets of the new one');
  await fill(source.collection('plant.parts'), 5);
  const { run } = await reversed(source, { start, cli });
  expect(run.warnings.join()).toContain(`the time series ${NAMESPACE} may come to hold buckets`);
  await measure(dest, 1);
  await fillBucket(dest);

  const { summary } = await run.exit(1);
  expect(summary.error).toContain(`the time series ${NAMESPACE} has a bucket in a format`);
  expect(summary.remedy).toContain(`--exclude ${NAMESPACE}`);
  expect((await source.collection(NAMESPACE).find().toArray()).length).toBeGreaterThan(0);
  await dest.collection('plant.parts').insertOne({ _id: 'late' });
  await mirror('--once', '--exclude', NAMESPACE);
  expect(await source.collection('plant.parts').countDocuments()).toBe(6);
});

test('a copy to a release that could not read a bucket stops before it', async ({ source, dest, mirror, skip }) => {
  await createSeries(dest, source, skip);
  skip(await readsAll(source, dest), 'the old side reads all buckets of the new one');
  await measure(dest, 0);
  await fillBucket(dest);
  const { summary, warnings } = await mirror('--once', { source: dest, dest: source, exitCode: 1 });
  expect(warnings.join()).toContain(`the time series ${NAMESPACE} may come to hold buckets`);
  expect(summary.error).toContain(`the time series ${NAMESPACE} has a bucket in a format`);
  await expect(source.collection(NAMESPACE).find().toArray()).resolves.toBeDefined();
});
