import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

const edited = (change) => (text) => JSON.stringify({ ...JSON.parse(text), ...change });

const damage = {
  empty: () => '',
  'cut off': (text) => text.slice(0, text.length / 2),
  "another program's JSON": () => '{"name":"mirror"}',
  'holding a position that is none': edited({ position: 'yesterday' }),
  'missing its collections': edited({ collections: undefined }),
};

test('a damaged bookmark is an error, never a fresh start; only --forceDump passes it', async ({
  source,
  dest,
  folder,
  mirror,
  expectExact,
}) => {
  const file = join(folder, 'mirror.bookmark');
  await fill(source.collection('shop.orders'), 5);
  await mirror('--once');
  const sound = await readFile(file, 'utf8');
  await source.collection('shop.orders').deleteOne({ _id: 0 });

  for (const [name, spoil] of Object.entries(damage)) {
    await writeFile(file, spoil(sound));
    const { summary } = await mirror('--once', '--drop', { exitCode: 2 });
    expect(summary.error, name).toContain('mirror.bookmark');
    expect(summary.remedy, name).toContain('--forceDump');
    expect(await readFile(file, 'utf8'), name).toBe(spoil(sound));
    expect(await dest.collection('shop.orders').countDocuments(), name).toBe(5);
  }
  await mirror('--once', '--forceDump', '--drop');
  await expectExact();
});

test('a bookmark written by a newer mirror is refused as that', async ({ folder, mirror, readBookmark }) => {
  await mirror('--once');
  const bookmark = await readBookmark();
  expect(bookmark.version).toBe(1);
  await writeFile(join(folder, 'mirror.bookmark'), JSON.stringify({ ...bookmark, version: 99 }));
  expect((await mirror('--once', { exitCode: 2 })).summary.remedy).toContain('newer mirror');
});

test('a bookmark resumes when the same sides are reached by other addresses', async ({
  source,
  dest,
  servers,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 5);
  await mirror('--once');
  await source.collection('shop.orders').deleteOne({ _id: 0 });
  const { summary } = await mirror('--once', { source: await servers.proxy(source), dest: await servers.proxy(dest) });
  expect(summary).toMatchObject({ documents: 0, changes: 1 });
  await expectExact();
});

test("a second run on one bookmark exits 6, and a killed run's lock holds nothing", async ({
  source,
  start,
  mirror,
  expectExact,
}) => {
  const first = start();
  await first.caughtUp();
  expect((await mirror('--once', { exitCode: 6 })).summary.error).toContain('mirror.bookmark');
  await mirror('--once', '--forceDump', '--drop', { exitCode: 6 });

  await fill(source.collection('shop.orders'), 5);
  await first.caughtUp();
  await first.kill('SIGKILL');
  await mirror('--once');
  await expectExact();
});

test('a bookmark that cannot be written stops the run before the copy', async ({ source, dest, folder, start }) => {
  await fill(source.collection('shop.orders'), 5);
  await writeFile(join(folder, 'file'), '');
  const { summary } = await start('--once', '--bookmarkFile', 'file/mirror.bookmark').exit();
  expect(summary.exitCode).toBeOneOf([2, 3]);
  expect(summary.error).toContain('file/mirror.bookmark');
  expect(await dest.namespaces()).toEqual([]);
});

test('a bookmark is refused when the two sides have changed places', async ({
  source,
  dest,
  mirror,
  readBookmark,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 5);
  await mirror('--once');
  const bookmark = await readBookmark();
  expect((await mirror('--once', '--drop', { source: dest, dest: source, exitCode: 3 })).summary.error).toContain(
    'the other way round',
  );
  expect(await readBookmark()).toEqual(bookmark);
  await expectExact();
});
