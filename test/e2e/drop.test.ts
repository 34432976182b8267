import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { partlyCopied, SLOW_COPY, SLOW_COPY_SIZE } from '../support/held-copy.js';
import { fill } from '../support/writer.js';

test('--drop replaces the selected collections and touches no other', async ({ source, dest, mirror, expectExact }) => {
  const others = ['shop.excluded', 'crm.people'];
  await fill(source.collection('shop.orders'), 10);
  await fill(source.collection('shop.excluded'), 10);
  for (const namespace of ['shop.orders', ...others]) await dest.collection(namespace).insertOne({ _id: 'old' });
  await dest.collection('shop.orders').createIndex({ old: 1 });

  await mirror('--once', '--drop', '--include', 'shop', '--exclude', 'shop.excluded');
  await expectExact({ only: ['shop.orders'], ignore: others });
  for (const namespace of others) expect(await dest.collection(namespace).distinct('_id')).toEqual(['old']);
});

test('--drop drops under the new name of a renamed collection, not under the old', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  for (const namespace of ['shop.orders', 'shop.sales']) await dest.collection(namespace).insertOne({ _id: 'old' });
  await mirror('--once', '--drop', '--rename', 'shop.orders=shop.sales');
  await expectExact({ renames: { 'shop.orders': 'shop.sales' }, ignore: ['shop.orders'] });
  expect(await dest.collection('shop.orders').distinct('_id')).toEqual(['old']);
});

test('a fresh start drops what an earlier run left, and names what else only the destination has', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  for (const namespace of ['shop.orders', 'shop.gone']) await fill(source.collection(namespace), 10);
  await mirror('--once');
  await source.collection('shop.gone').drop();
  await dest.collection('shop.own').insertOne({ _id: 'mine' });

  const { warnings } = (await mirror('--once', '--forceDump', '--drop')).summary;
  expect(warnings).toEqual([expect.stringContaining('only the destination has shop.own:')]);
  await expectExact({ ignore: ['shop.own'] });
  expect(await dest.collection('shop.own').distinct('_id')).toEqual(['mine']);
});

test('--drop drops nothing on a resume', async ({ source, dest, start, mirror, readBookmark, expectExact }) => {
  const uuid = async () => (await dest.db('shop').listCollections({ name: 'orders' }).next()).info.uuid;
  await fill(source.collection('shop.orders'), SLOW_COPY_SIZE);
  const run = start('--drop', SLOW_COPY);
  await partlyCopied(readBookmark);
  await run.kill('SIGKILL');
  const created = await uuid();

  expect((await mirror('--once', '--drop')).summary.documents).toBeLessThan(SLOW_COPY_SIZE);
  expect((await mirror('--once', '--drop')).summary.documents).toBe(0);
  expect(await uuid()).toEqual(created);
  await expectExact();
});

test('--forceDump with --drop copies everything again', async ({ source, dest, mirror, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  await mirror('--once');
  await dest.collection('shop.orders').insertOne({ _id: 'stray' });
  expect((await mirror('--once', '--forceDump', '--drop')).summary.documents).toBe(10);
  await expectExact();
});

test('--forceDump alone is refused on a destination with data, and the bookmark still resumes', async ({
  source,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  await mirror('--once');
  expect((await mirror('--once', '--forceDump', { exitCode: 3 })).summary.remedy).toContain('--drop');
  expect((await mirror('--once')).summary.documents).toBe(0);
  await expectExact();
});
