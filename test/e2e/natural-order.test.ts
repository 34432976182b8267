import { ObjectId, UUID } from 'mongodb';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { partlyCopied, SLOW_COPY, SLOW_COPY_SIZE } from '../support/held-copy.js';

const NATURAL = ['--readOrder', 'natural'];
const STARTED_AGAIN = [expect.stringContaining('the copy of shop.orders starts again')];

function fillWith(source, count, makeId = () => new UUID(), pad = '') {
  return source
    .collection('shop.orders')
    .insertMany(Array.from({ length: count }, (_, n) => ({ _id: makeId(), n, pad })));
}

async function killPartway({ source, start, readBookmark }) {
  await fillWith(source, SLOW_COPY_SIZE);
  const run = start(NATURAL, SLOW_COPY, { source });
  await partlyCopied(readBookmark);
  await run.kill();
  return (await readBookmark()).collections[0].copied.documents;
}

test('a scan in natural order resumes where it was, and follows the writes meanwhile', async ({
  source,
  start,
  mirror,
  readBookmark,
  expectExact,
}) => {
  const copied = await killPartway({ source, start, readBookmark });
  await source.collection('shop.orders').updateMany({ n: { $mod: [7, 0] } }, { $set: { pad: 'x'.repeat(100) } });
  const run = await mirror('--once');
  expect(run.summary.documents).toBe(SLOW_COPY_SIZE - copied);
  expect(run.warnings).toEqual([]);
  await expectExact();
});

test('a scan whose last documents were deleted starts again', async ({
  source,
  start,
  mirror,
  readBookmark,
  expectExact,
}) => {
  const copied = await killPartway({ source, start, readBookmark });
  await source.collection('shop.orders').deleteMany({ n: { $gt: 10, $lt: copied + 10 } });
  expect((await mirror('--once')).warnings).toEqual(STARTED_AGAIN);
  await expectExact();
});

test('a scan is not continued on another member, whose storage has another order', async ({
  servers,
  start,
  mirror,
  readBookmark,
  expectExact,
}) => {
  const source = await servers.replicaSet({ members: 3 });
  await killPartway({ source, start, readBookmark });
  await source.stepDown();
  const run = await mirror('--once', { source });
  expect(run.warnings).toEqual(STARTED_AGAIN);
  expect(run.summary.documents).toBe(SLOW_COPY_SIZE);
  await expectExact({ source });
});

const CHOICES = [
  ['random keys beyond the cache are read in natural order', 24_000, () => new UUID(), true],
  ['ascending keys beyond the cache are read in ranges', 24_000, () => new ObjectId(), undefined],
  ['random keys within the cache are read in ranges', 8000, () => new UUID(), undefined],
];

for (const [name, count, makeId, natural] of CHOICES) {
  test(name, async ({ source, start, readBookmark }) => {
    await fillWith(source, count, makeId, 'x'.repeat(10_000));
    start('--maxDocsPerSecond', '100', '--rangeSize', '16MB');
    const { ranges } = (await partlyCopied(readBookmark)).collections[0];
    expect([ranges[0].natural, ranges.length > 1]).toEqual([natural, !natural]);
  });
}
