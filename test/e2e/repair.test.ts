import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { NO_LAG, plantMany, readLines, stockShop } from '../support/faults.js';
import { test } from '../support/fixture.js';
import { waitUntil } from '../support/wait.js';
import { fill, keepWriting } from '../support/writer.js';

const LISTED = ['--mismatchesFile', 'found.jsonl'];
const list = (folder, lines) =>
  writeFile(join(folder, 'found.jsonl'), lines.map((line) => `${JSON.stringify(line)}\n`).join(''));

const BOOKMARKS = {
  'a file': () => [],
  MongoDB: ({ uri }) => ['--bookmarkFile', uri.replace('/?', '/ops.bookmarks?')],
};

for (const [where, bookmarkOf] of Object.entries(BOOKMARKS)) {
  test(`beside a mirror whose bookmark is in ${where}, that mirror makes the repairs`, async ({
    source,
    dest,
    start,
    mirror,
    expectExact,
  }) => {
    await stockShop(source);
    const run = start(bookmarkOf(dest));
    await run.caughtUp();
    await plantMany(dest);
    const writer = keepWriting(source.collection('shop.orders'), 5);
    const { summary } = await mirror('verify', '--repair', bookmarkOf(dest)).finally(() => writer.stop());
    expect(summary).toMatchObject({ outcome: 'repaired', differences: 12 });
    expect((await run.finish()).summary).toMatchObject({ deleted: 1 });
    await expectExact({ ignore: ['ops.bookmarks'] });
  });
}

test('a repair that waits for the mirror does not overwrite a write made meanwhile', async ({
  source,
  dest,
  folder,
  start,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start();
  await run.caughtUp();
  await dest.collection('shop.orders').updateOne({ _id: 1 }, { $set: { pad: 'wrong' } });
  await list(folder, [{ namespace: 'shop.orders', _id: 1 }]);
  await waitUntil(
    'the bookmark has the collection',
    async () => (await start('verify').exit()).summary.differences === 1,
  );
  let repairing;
  await run.frozen(async () => {
    repairing = start('repair', LISTED);
    await waitUntil(
      'the request is posted',
      async () => (await readdir(join(folder, 'mirror.bookmark.repairs'))).length > 0,
    );
    expect(await dest.collection('shop.orders').findOne({ _id: 1 })).toMatchObject({ pad: 'wrong' });
    await source.collection('shop.orders').updateOne({ _id: 1 }, { $set: { n: 'newer' } });
  });
  await repairing.exit(0);
  await run.finish();
  expect(await dest.collection('shop.orders').findOne({ _id: 1 })).toEqual({
    _id: 1,
    n: 'newer',
    pad: 'x'.repeat(200),
  });
});

test('a repair whose mirror dies is finished without it', async ({ source, dest, folder, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start();
  await run.caughtUp();
  await dest.collection('shop.orders').deleteOne({ _id: 1 });
  await list(folder, [{ namespace: 'shop.orders', _id: 1 }]);
  await waitUntil(
    'the bookmark has the collection',
    async () => (await start('verify').exit()).summary.differences === 1,
  );
  run.send('SIGSTOP');
  const repairing = start('repair', LISTED);
  await waitUntil(
    'the request is posted',
    async () => (await readdir(join(folder, 'mirror.bookmark.repairs'))).length > 0,
  );
  await run.kill();
  await repairing.exit(0);
  await expectExact();
});

test('a stopped mirror resumes over repairs that are newer than its bookmark', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await stockShop(source);
  await mirror('--once');
  await dest.collection('shop.files').drop();
  const users = source.collection('shop.users');
  for (const [_id, seat] of [
    [1, 0],
    [2, 1],
    [1, 2],
  ])
    await users.updateOne({ _id }, { $set: { seat } });
  await source.collection('shop.events').insertMany([{ _id: 1 }, { _id: 2 }]);
  await source.collection('shop.orders').updateOne({ _id: 1 }, { $set: { a: { b: 1 } } });
  await source.collection('shop.orders').updateOne({ _id: 1 }, { $set: { 'a.c': 1 }, $unset: { n: 1 } });
  await mirror('verify', NO_LAG, '--repair');
  await expectExact();
  await mirror('--once');
  await expectExact();
});

test('only what the file lists is repaired, and a collection is dropped only with --dropExtras', async ({
  source,
  dest,
  folder,
  mirror,
  expectExact,
}) => {
  for (const side of [source, dest]) await fill(side.collection('shop.orders'), 10);
  await dest.collection('shop.orders').createIndexes([{ key: { mine: 1 } }, { key: { stray: 1 } }]);
  await dest.collection('shop.orders').deleteMany({ _id: { $lt: 2 } });
  await dest.collection('shop.stray').insertOne({});
  await mirror('verify', NO_LAG, LISTED, { exitCode: 5 });
  const lines = await readLines(folder, 'found.jsonl');
  await list(
    folder,
    lines.filter(({ name, _id }) => name !== 'mine_1' && _id?.$numberInt !== '0'),
  );

  const run = await mirror('repair', NO_LAG, LISTED, { exitCode: 5 });
  expect(run.warnings).toEqual([expect.stringContaining('--dropExtras')]);
  expect(run.summary.repair).toMatchObject({ listed: 3, differences: 1 });
  expect((await dest.collection('shop.orders').indexes()).map(({ name }) => name)).toEqual(['_id_', 'mine_1']);
  expect(await dest.collection('shop.orders').countDocuments()).toBe(9);
  await list(folder, lines);
  await mirror('repair', NO_LAG, LISTED, '--dropExtras');
  await expectExact();
});

test('a repair that cannot be made is reported, and does not stop the mirror', async ({
  source,
  dest,
  folder,
  start,
  mirror,
}) => {
  await stockShop(source);
  const run = start();
  await run.caughtUp();
  await dest.collection('shop.users').updateOne({ _id: 1 }, { $set: { _id: 1, seat: 9 } });
  await dest.collection('shop.users').insertOne({ _id: 3, age: 1, seat: 1 });
  await list(folder, [{ namespace: 'shop.users', _id: 1 }]);
  const { summary } = await mirror('repair', LISTED, { exitCode: 5 });
  expect(summary.repair.namespaces).toMatchObject([{ source: 'shop.users', different: 1 }]);
  await mirror('verify', '--repair');
  await run.finish();
});

test('a file saved on Windows reads like a clean one', async ({ source, dest, folder, mirror, expectExact }) => {
  await source.collection('shop.cafés').insertMany([{ _id: 'é' }, { _id: 'ü' }]);
  await dest.db('shop').createCollection('cafés');
  const text = ['é', 'ü'].map((_id) => JSON.stringify({ namespace: 'shop.cafés', _id })).join('\r\n\r\n');
  await writeFile(join(folder, 'found.jsonl'), Buffer.from(`\ufeff${text}`, 'utf16le'));
  await mirror('repair', NO_LAG, LISTED);
  await expectExact();
});

const WRONG_LINES = {
  '{"namespace":"shop.orders","_id":': 'line 2 is cut off',
  '{"namespace":"shop.orders"}': 'line 2 has no _id',
  '{"namespace":"shop.orders","_id":{"$regularExpression":{"pattern":".","options":""}}}':
    'line 2 has an _id that is not valid',
  '{"namespace":"shop.orders","_id":2,"version":2}': 'format version 2',
  '{"namespace":"shop.orders","destination":"store.orders","_id":2}': 'sends to shop.orders',
};

test('a file with a wrong line is refused whole, with its line', async ({ source, dest, folder, mirror }) => {
  await fill(source.collection('shop.orders'), 3);
  for (const [line, cause] of Object.entries(WRONG_LINES)) {
    await writeFile(join(folder, 'found.jsonl'), `{"namespace":"shop.orders","_id":1}\n${line}\n`);
    expect((await mirror('repair', LISTED, { exitCode: 2 })).summary.error).toContain(cause);
  }
  expect(await dest.namespaces()).toEqual([]);
});

test('a repair with the sides of the bookmark swapped is refused', async ({ source, dest, mirror }) => {
  await fill(source.collection('shop.orders'), 3);
  await mirror('--once');
  const { summary } = await mirror('verify', '--repair', { source: dest, dest: source, exitCode: 3 });
  expect(summary.error).toContain('the other way round');
});
