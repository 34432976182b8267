import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { OBSERVED } from '../support/cli.js';
import { test } from '../support/fixture.js';
import { changeShop, openShop } from '../support/shop.js';
import { waitUntil } from '../support/wait.js';
import { fill, keepWriting } from '../support/writer.js';
import { BOOKMARKS, leaveBookmark, mongomirror, setOf } from './lines.js';

const fillBoth = (sides, namespace, count) => Promise.all(sides.map((side) => fill(side.collection(namespace), count)));

for (const [format, name] of [
  ['early', 'mongomirror.timestamp'],
  ['late', 'mongomirror.bookmark'],
]) {
  test(`${name} is taken over without a copy, is kept, and the same line resumes`, async ({
    source,
    dest,
    folder,
    cli,
    readBookmark,
    expectExact,
  }) => {
    await Promise.all([openShop(source), openShop(dest)]);
    const original = await leaveBookmark(format, source, folder, name);
    await changeShop(source);
    const run = () => cli(mongomirror(source, dest), '--drop', '--once', OBSERVED).exit(0);
    // Only the two collections that were renamed meanwhile are copied.
    expect((await run()).summary.documents).toBeLessThan(10);
    await expectExact();
    expect(await readBookmark(name)).toMatchObject({ tailOnly: false });

    await source.collection('shop.orders').insertOne({ _id: 'later' });
    expect((await run()).summary).toMatchObject({ documents: 0, changes: 1 });
    await expectExact();
    expect(await readFile(join(folder, `${name}.original`), 'utf8')).toBe(original);
    expect((await readdir(folder)).sort()).toEqual([name, `${name}.original`]);
  });
}

test('indexes, expiry times, views and collections that the other tool left out arrive, though nothing changes them', async ({
  source,
  dest,
  folder,
  cli,
  expectExact,
}) => {
  await fillBoth([source, dest], 'shop.orders', 50);
  await source.collection('shop.orders').createIndex({ n: 1 }, { unique: true });
  await source.collection('shop.orders').createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  await dest.collection('shop.orders').createIndex({ at: 1 }, { expireAfterSeconds: 999_999 });
  await source.db('shop').createCollection('open', { viewOn: 'orders', pipeline: [] });
  await fill(source.collection('crm.quiet'), 20);
  await fill(source.collection('crm.busy'), 20);
  await source.collection('crm.busy').createIndex({ n: 1 });
  await leaveBookmark('late', source, folder, 'mongomirror.bookmark');
  await source.collection('crm.busy').updateOne({ _id: 3 }, { $set: { n: -1 } });
  const { summary } = await cli(mongomirror(source, dest), '--once', OBSERVED).exit(0);
  expect(summary).toMatchObject({ ready: true, collections: 3, documents: 40, warnings: [] });
  await expectExact();
});

test('what a takeover leaves as it is, it names: extra indexes, other options, and a half-filled collection', async ({
  source,
  dest,
  folder,
  cli,
}) => {
  await fill(source.collection('shop.orders'), 100);
  await fill(dest.collection('shop.orders'), 40);
  await dest.collection('shop.orders').createIndex({ pad: 1 });
  await source.db('shop').command({ collMod: 'orders', validator: { n: { $gte: 0 } } });
  await leaveBookmark('late', source, folder, 'mongomirror.bookmark');
  const { summary } = await cli(mongomirror(source, dest), '--once', OBSERVED).exit(0);
  expect(summary.warnings.join('\n')).toMatch(/validator.*\n.*index pad_1.*\n.*about 40 documents.*100.*--repair/);
  expect(await dest.collection('shop.orders').indexExists('pad_1')).toBe(true);
  await cli('verify', mongomirror(source, dest), '--repair').exit();
  await cli('verify', mongomirror(source, dest)).exit(0);
});

test('a takeover under writes is not ready early, and survives a kill before and while it adopts', async ({
  source,
  dest,
  folder,
  cli,
  readBookmark,
  expectExact,
}) => {
  await fillBoth([source, dest], 'shop.orders', 300);
  await fillBoth([source, dest], 'shop.quiet', 5);
  await dest.collection('shop.quiet').createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  await source.collection('shop.quiet').createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  await source.collection('shop.quiet').createIndex({ n: 1 });
  await fill(source.collection('shop.missing'), 5);
  await leaveBookmark('late', source, folder, 'mongomirror.bookmark');
  await source.collection('shop.missing').insertOne({ _id: 'met' });
  const writer = keepWriting(source.collection('shop.orders'), 300);
  const start = () => cli(mongomirror(source, dest), OBSERVED);

  for (const command of ['create', 'collMod']) {
    const data = { failCommands: [command], errorCode: 91, appName: 'mirror' };
    const failing = await dest.failPoint('failCommand', data);
    const run = start();
    await waitUntil(`${command} has failed`, () => run.progress?.waitingFor?.includes('failpoint'));
    await run.kill();
    await failing.off();
    expect(run.logs.some(({ ready }) => ready)).toBe(false);
    expect((await readBookmark('mongomirror.bookmark')).takeover.missing).toHaveLength(1);
  }
  const run = start();
  await run.waitFor(({ ready }) => ready);
  await writer.stop();
  await run.finish();
  await expectExact();
});

test('a bookmark of another set, another history or before a gap, or a cut-off one, is refused and left as it is', async ({
  source,
  dest,
  folder,
  cli,
}) => {
  await fill(source.collection('shop.orders'), 1);
  const [set, position] = [setOf(source), await source.position()];
  const cases = [
    [BOOKMARKS.early('other', position), 3, /another source.*other/],
    [BOOKMARKS.late('other', position), 3, /another source.*other/],
    [BOOKMARKS.late(set, '4000000000:1'), 3, /another source/],
    [BOOKMARKS.early(set, '1700000000:1'), 4, /2023-11-14.*gone[\s\S]*--resync/],
    [BOOKMARKS.early(set, position).slice(0, -3), 2, /damaged/],
    [BOOKMARKS.late(set, position).slice(0, -3), 2, /damaged/],
  ];
  for (const [text, exitCode, message] of cases) {
    await writeFile(join(folder, 'mongomirror.bookmark'), text);
    expect((await cli(mongomirror(source, dest), '--once').exit(exitCode)).stderr).toMatch(message);
    expect(await readFile(join(folder, 'mongomirror.bookmark'), 'utf8')).toBe(text);
  }
  expect(await readdir(folder)).toEqual(['mongomirror.bookmark']);
  expect(await dest.databases()).toEqual([]);
});

test('--resync mends after a gap, and no original is overwritten by a later one', async ({
  source,
  dest,
  folder,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  await fill(dest.collection('shop.orders'), 4);
  const texts = ['1700000000:1', '1700000000:2'].map((position) => BOOKMARKS.early(setOf(source), position));
  for (const text of texts) {
    await writeFile(join(folder, 'mongomirror.bookmark'), text);
    await cli(mongomirror(source, dest), '--once', '--resync').exit(0);
  }
  await expectExact();
  const read = (ending) => readFile(join(folder, `mongomirror.bookmark.${ending}`), 'utf8');
  expect([await read('original'), await read('original.2')]).toEqual(texts);
});

test('check and verify work beside a bookmark from Windows, and leave it; --tailOnly then only tails', async ({
  source,
  dest,
  folder,
  cli,
}) => {
  await fillBoth([source, dest], 'shop.orders', 3);
  await fill(source.collection('crm.people'), 3);
  const text = BOOKMARKS.early(setOf(source), await source.position());
  const bytes = Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  await writeFile(join(folder, 'mongomirror.timestamp'), bytes);
  const { plan } = (await cli('check', mongomirror(source, dest), '--json').exit(0)).summary;
  expect(plan.collections.map(({ source, toCopy }) => [source, toCopy])).toEqual([
    ['crm.people', true],
    ['shop.orders', false],
  ]);
  await cli('verify', mongomirror(source, dest), '--includeDB', 'shop').exit(0);
  expect(await readdir(folder)).toEqual(['mongomirror.timestamp']);

  await source.collection('shop.orders').insertOne({ _id: 'new' });
  await cli(mongomirror(source, dest), '--tailOnly', '--once').exit(0);
  expect(await dest.namespaces()).toEqual(['shop.orders']);
  expect(await dest.collection('shop.orders').countDocuments()).toBe(4);
  expect(await readFile(join(folder, 'mongomirror.timestamp.original'))).toEqual(bytes);
});
