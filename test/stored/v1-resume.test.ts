// The built CLI goes on from each sample of version 1, on servers that stand for those it was made with.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { all, ids } from '../support/jobs.js';
import { test } from './fixture.js';
import {
  atPosition,
  createWithId,
  endsOf,
  identityOf,
  letterIdOf,
  onServers,
  spoolAt,
  spoolName,
  verificationName,
} from './rebind.js';
import { bytesOf, documentsIn, textOf } from './samples.js';
import { changeShop, damageStore, ITEMS, LARGE, LINE, liveJob, nightlyJob, ODD, openShop, orders } from './world.js';

const RENAMED = { only: ['shop'], renames: { shop: 'store' } };

/** The source as it was when that bookmark was begun, and the destination's collections, empty. */
async function rebuildShop({ collections }, { source, dest }) {
  const idOf = (name) => collections.find((one) => one.source === `shop.${name}`).id;
  await openShop(source, (name) => createWithId(source, `shop.${name}`, idOf(name)));
  for (const { destination, destinationId } of collections)
    if (destinationId) await createWithId(dest, destination, destinationId);
}

/** Both sides of a mirror that had caught up. */
async function rebuildBoth({ collections }, { source, dest }) {
  for (const [deployment, database, field] of [
    [source, 'shop', 'id'],
    [dest, 'store', 'destinationId'],
  ]) {
    const idOf = (name) => collections.find((one) => one.source === `shop.${name}`)[field];
    await openShop(deployment, (name) => createWithId(deployment, `${database}.${name}`, idOf(name)), database);
  }
}

test('a copy goes on within its range, and gets the changes that only its spool has', async ({
  source,
  dest,
  folder,
  put,
  mirror,
  expectExact,
}) => {
  const text = textOf('v1/mid-copy.bookmark');
  const old = JSON.parse(text);
  await rebuildShop(old, { source, dest });
  await dest.collection('store.orders').insertMany(orders(0, 4));
  await dest.db('store').createCollection('large', LARGE);
  await changeShop(source);
  // The source's own log has nothing of the shop from here on.
  const positions = [];
  for (const _id of [0, 1, 2]) {
    await source.collection('other.writes').insertOne({ _id });
    positions.push(await source.position());
  }
  const [start, ...reaches] = positions;
  await put(`spool/${old.id}/${spoolName(start)}`, spoolAt(bytesOf('v1/spool/6b2d961d00000053.v1.spool'), reaches));
  await put('mirror.bookmark', atPosition(await onServers(text, old, { source, dest, folder }), start));
  const { summary } = await mirror(LINE, '--once');
  expect(summary).toMatchObject({ documents: 56, changes: 3 });
  await expectExact(RENAMED);
});

test('segments go on from their plan', async ({ source, dest, folder, put, mirror, expectExact }) => {
  const text = textOf('v1/segments.bookmark');
  const old = JSON.parse(text);
  await rebuildShop(old, { source, dest });
  await dest.collection('store.orders').insertMany(orders(0, 4));
  await dest.collection('store.visits').createIndex({ at: 1 }, { expireAfterSeconds: 2 ** 31 - 1 });
  await put(
    'mirror.bookmark',
    atPosition(await onServers(text, old, { source, dest, folder }), await source.position()),
  );
  const segment = async (index) =>
    (await mirror(LINE, '--once', '--bookmarkFile', 'mirror.bookmark', '--segment', index, '--totalSegments', 2))
      .summary.documents;
  expect([await segment(0), await segment(1)]).toEqual([26, 30]);
  await expectExact(RENAMED);
});

test('a tail goes on from its file', async ({ source, dest, folder, put, mirror, expectExact }) => {
  const text = textOf('v1/tailing.bookmark');
  const old = JSON.parse(text);
  await rebuildBoth(old, { source, dest });
  await put(
    'mirror.bookmark',
    atPosition(await onServers(text, old, { source, dest, folder }), await source.position()),
  );
  await changeShop(source);
  expect((await mirror(LINE, '--once')).summary).toMatchObject({ documents: 0, changes: 3 });
  await expectExact(RENAMED);
});

test('a tail goes on from its document in MongoDB', async ({ source, dest, folder, mirror, expectExact }) => {
  const [document] = documentsIn(textOf('v1/bookmark.collection.jsonl'));
  const old = JSON.parse(document.text);
  await rebuildBoth(old, { source, dest });
  const text = atPosition(await onServers(document.text, old, { source, dest, folder }), await source.position());
  await dest.collection('ops.mirror').insertOne({ ...document, text });
  await changeShop(source);
  const { summary } = await mirror(LINE, '--once', '--bookmarkFile', dest.uri.replace('/?', '/ops.mirror?'));
  expect(summary).toMatchObject({ documents: 0, changes: 3 });
  await expectExact({ ...RENAMED, ignore: ['ops'] });
});

test('a committed mirror mirrors nothing more, and remembers its late write', async ({
  source,
  dest,
  folder,
  put,
  mirror,
}) => {
  const text = textOf('v1/committed.bookmark');
  const old = JSON.parse(text);
  await rebuildBoth(old, { source, dest });
  await put(
    'mirror.bookmark',
    atPosition(await onServers(text, old, { source, dest, folder }), await source.position()),
  );
  await source.collection('shop.orders').insertOne({ _id: 'later' });
  expect((await mirror(LINE, '--once', { exitCode: 5 })).summary.error).toContain('2 writes to shop.orders');
  expect(await dest.collection('store.orders').countDocuments()).toBe(60);
});

test('a repair mends each kind of line in a mismatches file', async ({ source, dest, put, mirror, expectExact }) => {
  await openShop(source);
  await openShop(dest, undefined, 'store');
  await source.collection('shop.orders').insertOne(ODD);
  // A server cannot unset these once the destination's are changed.
  await source.db('shop').command({ collMod: 'visits', validationLevel: 'strict', validationAction: 'error' });
  await damageStore(dest);
  await put('found.jsonl', textOf('v1/mismatches.jsonl'));
  const { summary } = await mirror('repair', LINE, '--maxLag', '0s', '--dropExtras', '--mismatchesFile', 'found.jsonl');
  expect(summary).toMatchObject({ outcome: 'repaired', repair: { listed: 8, differences: 0 } });
  await expectExact(RENAMED);
});

test('a verification goes on, and reports what it had found', async ({ source, dest, put, mirror }) => {
  const old = JSON.parse(textOf('v1/verify/mirror.bookmark'));
  const text = textOf(`v1/verify/${verificationName([old.source, old.destination])}`);
  // The two sides are equal, so each difference in the report is the sample's.
  await rebuildBoth(old, { source, dest });
  const startedAt = new Date().toISOString();
  const name = verificationName([await identityOf(source), await identityOf(dest)]);
  // One that is older than a week starts again.
  await put(name, text.replace(JSON.parse(text).startedAt, startedAt));
  const { summary } = await mirror('verify', LINE, '--showValues', '--maxLag', '0s', { exitCode: 5 });
  expect(summary).toMatchObject({ resumedFrom: startedAt, documents: 60, differences: 2 });
  expect(summary.namespaces.find(({ source }) => source === 'shop.orders')).toMatchObject({
    missing: 1,
    different: 1,
    examples: [
      { id: '{"$numberInt":"2"}', kind: 'missing' },
      {
        id: '{"$numberInt":"3"}',
        kind: 'different',
        paths: [
          {
            path: 'n',
            source: 'int',
            destination: 'string',
            sourceValue: '{"$numberInt":"3"}',
            destinationValue: '"three"',
          },
        ],
      },
    ],
  });
});

/** Gives the job's collections their old ids, and returns what makes a sample's text that of these servers. */
async function rebuildJob(sample, { source, dest, folder }) {
  const [stage] = JSON.parse(textOf(sample)).stages;
  await createWithId(source, 'app.items', stage.source.id);
  await createWithId(dest, 'out.items', stage.destination.id);
  const old = { source: stage.source.identity, destination: stage.destination.identity };
  const before = endsOf([old.source, old.destination]);
  const after = endsOf([await identityOf(source), await identityOf(dest)]);
  return async (name) =>
    (await onServers(textOf(name), old, { source, dest, folder }))
      .replaceAll(before, after)
      .replace(letterIdOf(before), letterIdOf(after));
}

test('a job retries its dead letter, and reads on from its mark', async ({ source, dest, folder, put, cli }) => {
  const rebound = await rebuildJob('v1/nightly.bookmark', { source, dest, folder });
  for (const name of ['nightly.bookmark', 'nightly.history.jsonl', 'nightly.dead-letters.jsonl'])
    await put(name, await rebound(`v1/${name}`));
  await put('nightly.json', nightlyJob(source, dest));
  await source.collection('app.items').createIndex({ updatedAt: 1 });
  const later = { _id: 4, price: 9, updatedAt: new Date('2026-03-04') };
  await source.collection('app.items').insertMany([...ITEMS.map((item) => ({ ...item, price: 1 })), later]);

  expect((await cli('retry', 'nightly.json', '--json').exit(0)).summary).toMatchObject({ written: 1, warnings: [] });
  expect(await ids(dest.collection('out.items'))).toEqual(['two']);
  expect(await readFile(join(folder, 'nightly.dead-letters.jsonl'), 'utf8')).toBe('');
  expect((await cli('run', 'nightly.json', '--json').exit(0)).summary).toMatchObject({ read: 2, warnings: [] });
  expect(await ids(dest.collection('out.items'))).toEqual([3, 4, 'two']);
});

test('a realtime job follows on with its tracking collection, and retries the letter in its collection', async ({
  source,
  dest,
  folder,
  put,
  cli,
}) => {
  const rebound = await rebuildJob('v1/live.bookmark', { source, dest, folder });
  const [from, to] = [source.collection('app.items'), dest.collection('out.items')];
  await from.insertMany(ITEMS.map((item) => ({ ...item, price: Math.abs(item.price) })));
  for (const name of ['items', 'letters', 'tracking'])
    await dest.collection(`out.${name}`).insertMany(documentsIn(await rebound(`v1/live.${name}.collection.jsonl`)));
  await put('live.bookmark', atPosition(await rebound('v1/live.bookmark'), await source.position()));
  await to.createIndex({ price: 1 });
  await put('live.json', liveJob(source, dest));
  const prices = async () => (await all(to)).map(({ price }) => price).sort();

  await from.deleteOne({ _id: 1 });
  expect((await cli('run', 'live.json', '--once', '--json').exit(7)).summary).toMatchObject({
    deleted: 1,
    written: 0,
    deadLetters: 1,
    warnings: [],
  });
  expect(await prices()).toEqual([7]);
  await cli('retry', 'live.json').exit(0);
  expect(await prices()).toEqual([1, 7]);
  expect(await all(dest.collection('out.letters'))).toEqual([]);
});
