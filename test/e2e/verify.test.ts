import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Decimal128, MaxKey, MinKey, ObjectId, UUID } from 'mongodb';
import { expect } from 'vitest';
import { FAULTS, NO_LAG, readLines, stockShop, wrongIn } from '../support/faults.js';
import { test } from '../support/fixture.js';
import { doc, rawDelete, rawInsert, value } from '../support/raw.js';
import { measure } from '../support/shop.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const LISTED = ['--mismatchesFile', 'found.jsonl'];
const both = (source, dest, action) => Promise.all([source, dest].map(action));

for (const [name, [plant, expected]] of Object.entries(FAULTS)) {
  test(`${name} is found, alone, and mended`, async ({ source, dest, mirror, expectExact }) => {
    await stockShop(source);
    await mirror('--once');
    await plant(dest.db('shop'));
    const { summary } = await mirror('verify', '--repair');
    expect(wrongIn(summary)).toMatchObject([expected]);
    expect(summary).toMatchObject({ outcome: 'repaired', repair: { differences: 0, unverified: 0 } });
    await expectExact();
  });
}

test('a copy that another tool made is equal, and nothing is left behind', async ({ source, dest, folder, mirror }) => {
  await both(source, dest, stockShop);
  const { summary } = await mirror('verify');
  expect(summary).toMatchObject({ outcome: 'equal', documents: 306, differences: 0, unverified: 0, warnings: [] });
  expect(await readdir(folder)).toEqual([]);
});

test('the report shows paths and types, and values only on request', async ({ source, dest, mirror }) => {
  await source.collection('shop.users').insertOne({ _id: 1, card: { number: 'right-secret' }, tags: [1, 2] });
  await dest.collection('shop.users').insertOne({ _id: 1, card: { number: 'wrong-secret' }, tags: [1] });
  const plain = await mirror('verify', NO_LAG, { text: true, exitCode: 5 });
  expect(plain.stdout).toContain('shop.users: 1 document different');
  expect(plain.stdout).toContain('card.number: another string');
  expect(plain.stdout).toContain('tags.1: int on the source, absent on the destination');
  expect(plain.output).not.toContain('secret');
  const shown = await mirror('verify', NO_LAG, '--showValues', { text: true, exitCode: 5 });
  expect(shown.stdout).toContain('string "right-secret" on the source, string "wrong-secret" on the destination');
});

const IDS = [
  new MinKey(),
  null,
  -1.5,
  value.int64(2n ** 60n),
  Decimal128.fromString('7.10'),
  'text',
  value.string(Buffer.from('café', 'latin1')),
  doc(['b', 1], ['2', 2], ['1', 3]),
  doc(['$ref', 'files'], ['$id', 1]),
  new UUID(),
  new ObjectId(),
  true,
  value.date(2n ** 62n),
  new MaxKey(),
];

test('every kind of _id is compared, listed as canonical Extended JSON, and repaired from that file', async ({
  source,
  dest,
  folder,
  mirror,
  expectExact,
}) => {
  const documents = (n) => IDS.map((id) => doc(['_id', id], ['n', n], ['pad', 'x'.repeat(500)]));
  await rawInsert(source.collection('shop.different'), ...documents(1));
  await rawInsert(dest.collection('shop.different'), ...documents(2));
  await rawInsert(source.collection('shop.missing'), ...documents(1));
  await rawInsert(dest.collection('shop.extra'), ...documents(1));
  await Promise.all([source.db('shop').createCollection('extra'), dest.db('shop').createCollection('missing')]);
  // One document a batch, so that each _id is also the bound of a window.
  const { summary } = await mirror('verify', NO_LAG, LISTED, '--maxDocsPerSecond', '10', '--rangeSize', '2KB', {
    exitCode: 5,
  });
  expect(summary.namespaces).toMatchObject([{ different: IDS.length }, { extra: IDS.length }, { missing: IDS.length }]);
  expect(summary.differences).toBe(3 * IDS.length);
  const lines = await readLines(folder, 'found.jsonl');
  expect(lines).toHaveLength(3 * IDS.length);
  expect(lines).toContainEqual({
    namespace: 'shop.missing',
    destination: 'shop.missing',
    version: 1,
    subject: 'document',
    kind: 'missing',
    _id: { $numberLong: String(2n ** 60n) },
  });
  expect(await readFile(join(folder, 'found.jsonl'), 'utf8')).toContain('"_id":{"b":{"$numberInt":"1"},"2":');
  await mirror('repair', NO_LAG, LISTED);
  await expectExact();
});

const CASELESS = { collation: { locale: 'en', strength: 2 } };
const CLUSTERED = { clusteredIndex: { key: { _id: 1 }, unique: true } };
const KINDS = {
  collated: CASELESS,
  clustered: CLUSTERED,
  both: { ...CASELESS, ...CLUSTERED },
  capped: { capped: true, size: 2 ** 20 },
};

test('every kind of collection is compared and mended', async ({ source, dest, mirror, expectExact }) => {
  for (const [name, options] of Object.entries(KINDS)) {
    const collection = await source.db('shop').createCollection(name, options);
    await collection.insertMany(Array.from({ length: 300 }, (_, n) => ({ _id: `${n % 2 ? 'K' : 'k'}${n}`, n })));
  }
  await measure(source, 'tills');
  await mirror('--once');
  expect((await mirror('verify', '--rangeSize', '2KB')).summary.outcome).toBe('equal');
  for (const name of Object.keys(KINDS)) {
    const copy = dest.collection(`shop.${name}`);
    await copy.updateOne({ n: 20 }, { $set: { n: -1 } });
    await copy.deleteOne({ _id: 'k10' });
    await copy.insertOne({ _id: 'K10', n: 10 });
  }
  await dest.collection('shop.tills').deleteMany({ till: 1 });
  const { summary } = await mirror('verify', '--repair', '--rangeSize', '2KB');
  const eachOnce = { missing: 1, extra: 1, different: 1 };
  expect(wrongIn(summary)).toMatchObject([
    eachOnce,
    eachOnce,
    eachOnce,
    eachOnce,
    { source: 'shop.tills', missing: 1 },
  ]);
  await expectExact();
});

test('a copy with another collation has its documents compared all the same, and is made anew', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const documents = ['a', 'B', 'c', 'D'].map((_id) => ({ _id }));
  await source.collection('shop.names').insertMany(documents);
  await (await dest.db('shop').createCollection('names', CASELESS)).insertMany(documents.slice(1));
  const { summary } = await mirror('verify', NO_LAG, '--repair');
  expect(summary.namespaces).toMatchObject([{ missing: 1, extra: 0, schema: [{ name: 'collation', kind: 'extra' }] }]);
  await expectExact();
});

test('long runs of missing and of extra documents are counted once each', async ({ source, dest, mirror }) => {
  const range = (from, to) => Array.from({ length: to - from }, (_, n) => ({ _id: from + n, pad: 'x'.repeat(1000) }));
  await source.collection('shop.orders').insertMany([...range(0, 5000), ...range(10_000, 10_100)]);
  await dest.collection('shop.orders').insertMany(range(4900, 10_050));
  const { summary } = await mirror('verify', NO_LAG, '--maxMemory', '160MB', { exitCode: 5 });
  expect(summary.namespaces).toMatchObject([{ documents: 5100, missing: 4950, extra: 5000, different: 0 }]);
});

test('--ignoreFieldOrder excuses the order of fields at any depth, and not that of an array', async ({
  source,
  dest,
  mirror,
}) => {
  await source.collection('shop.a').insertMany([
    { _id: 1, x: [{ a: 1, b: 2 }], y: 1 },
    { _id: 2, x: [1, 2] },
  ]);
  await dest.collection('shop.a').insertMany([
    { _id: 1, y: 1, x: [{ b: 2, a: 1 }] },
    { _id: 2, x: [2, 1] },
  ]);
  const { summary } = await mirror('verify', NO_LAG, '--ignoreFieldOrder', { exitCode: 5 });
  expect(summary.namespaces).toMatchObject([{ different: 1, examples: [{ id: '{"$numberInt":"2"}' }] }]);
});

test('filters and renames come from the bookmark, or from the same flags', async ({ source, dest, mirror }) => {
  const rules = [
    '--include',
    'shop',
    '--exclude',
    'shop.files',
    '--rename',
    'shop=store',
    '--rename',
    'shop.users=crm.people',
  ];
  await stockShop(source);
  await fill(source.collection('other.things'), 3);
  await mirror('--once', rules, '--bookmarkFile', 'shop.bookmark');
  expect((await mirror('verify', '--bookmarkFile', 'shop.bookmark')).summary.documents).toBe(305);
  await rawDelete(dest.collection('crm.people'), { _id: 1 });
  await dest.collection('store.stray').insertOne({});
  await dest.collection('store.files').insertOne({});
  const { summary } = await mirror('verify', NO_LAG, rules, { exitCode: 5 });
  expect(wrongIn(summary)).toMatchObject([
    { source: 'shop.stray', destination: 'store.stray', schema: [{ subject: 'collection', kind: 'extra' }] },
    { source: 'shop.users', destination: 'crm.people', missing: 1 },
  ]);
});

test('a killed verification resumes, and reports each difference once', async ({
  source,
  dest,
  folder,
  start,
  mirror,
}) => {
  await both(source, dest, (side) => fill(side.collection('shop.orders'), 20_000));
  await dest.collection('shop.orders').deleteMany({ _id: { $mod: [100, 0] } });
  const first = start('verify', NO_LAG, LISTED, '--maxDocsPerSecond', '2000');
  const saved = await waitUntil('the checkpoint holds a difference', async () => {
    const name = (await readdir(folder)).find((one) => /verify-\w+$/.test(one));
    const [entry] = JSON.parse(await readFile(join(folder, name), 'utf8')).entries;
    return entry.counts.missing > 0 && entry;
  });
  await first.waitFor(({ verification }) => verification?.differences > saved.counts.missing);
  await first.kill();
  // Behind the checkpoint, so only a verification that started again would see it.
  await dest.collection('shop.orders').deleteOne({ _id: 1 });
  const { summary } = await mirror('verify', NO_LAG, LISTED, { exitCode: 5 });
  expect(summary.namespaces).toMatchObject([{ documents: 20_000, missing: 200 }]);
  const ids = (await readLines(folder, 'found.jsonl')).map(({ _id }) => Number(_id.$numberInt));
  expect(ids).toEqual(Array.from({ length: 200 }, (_, n) => n * 100));
  expect((await mirror('verify', NO_LAG, { exitCode: 5 })).summary.differences).toBe(201);
});

test('a signal ends a verification without a verdict', async ({ source, dest, start }) => {
  await both(source, dest, (side) => fill(side.collection('shop.orders'), 2000));
  const run = start('verify', '--maxDocsPerSecond', '50');
  await run.waitFor(({ verification }) => verification?.documents > 0);
  run.send('SIGINT');
  expect((await run.exit(130)).summary.outcome).toBe('stopped');
});

test('a failure in the middle of a capped collection does not double its findings', async ({
  source,
  dest,
  folder,
  mirror,
}) => {
  await both(source, dest, async (side) => fill(await side.db('shop').createCollection('log', KINDS.capped), 300));
  await dest.collection('shop.log').deleteOne({ _id: 1 });
  const fault = { failCommands: ['getMore'], namespace: 'shop.log', errorCode: 237 };
  const failure = await source.failPoint('failCommand', fault, { times: 1 });
  const { summary } = await mirror('verify', NO_LAG, LISTED, '--maxDocsPerSecond', '1000', { exitCode: 5 });
  await failure.reached();
  expect(summary.namespaces).toMatchObject([{ documents: 300, missing: 1 }]);
  expect(await readLines(folder, 'found.jsonl')).toHaveLength(1);
});

test('--percent copies, follows and verifies one and the same sample', async ({ source, dest, mirror }) => {
  const ids = () => dest.collection('shop.orders').distinct('_id');
  await fill(source.collection('shop.orders'), 2000);
  await mirror('--once', '--percent', '10');
  await source.collection('shop.orders').insertMany(Array.from({ length: 2000 }, (_, n) => ({ _id: 2000 + n })));
  await source.collection('shop.orders').updateMany({}, { $inc: { n: 1 } });
  expect((await mirror('--once', '--percent', '10')).warnings).toEqual([]);
  const sample = await ids();
  expect(Math.abs(sample.length - 400)).toBeLessThan(60);
  expect((await mirror('verify')).summary).toMatchObject({
    outcome: 'equal',
    documents: sample.length,
    percent: 10,
    warnings: [expect.stringContaining('sample of 10%')],
  });
  expect((await mirror('verify', '--percent', '2')).summary.documents).toBeLessThan(sample.length / 3);
  expect((await mirror('--once', { exitCode: 3 })).summary.error).toContain('10%');

  await mirror('--once', '--percent', '10', '--forceDump', '--drop');
  expect(await ids()).toEqual(sample);
  await dest.collection('shop.orders').updateOne({ _id: sample[3] }, { $set: { n: 'wrong' } });
  await dest.collection('shop.orders').deleteOne({ _id: sample[4] });
  expect((await mirror('verify', { exitCode: 5 })).summary.namespaces).toMatchObject([
    { different: 1, missing: 1, extra: 0 },
  ]);
});

test("a verification says which of its filters are only the bookmark's", async ({ source, mirror }) => {
  for (const namespace of ['shop.orders', 'shop.logs', 'crm.people']) await fill(source.collection(namespace), 3);
  const filters = ['--include', 'shop', '--exclude', 'shop.logs'];
  await mirror('--once', filters);
  expect((await mirror('verify')).summary).toMatchObject({
    outcome: 'equal',
    warnings: [expect.stringContaining(`mirrors with ${filters.join(' ')}, so`)],
  });
  expect((await mirror('verify', filters)).summary.warnings).toEqual([]);
});

test('a mismatches file never overwrites a file of another kind', async ({ folder, mirror }) => {
  await writeFile(join(folder, 'notes.txt'), 'mine');
  const { summary } = await mirror('verify', '--mismatchesFile', 'notes.txt', { exitCode: 2 });
  expect(summary.error).toContain('holds something else');
  expect(await readFile(join(folder, 'notes.txt'), 'utf8')).toBe('mine');
});

test('a deployment is not compared with itself, and a named bookmark has to exist', async ({ source, mirror }) => {
  expect((await mirror('verify', { dest: source, exitCode: 3 })).summary.error).toContain('same deployment');
  expect((await mirror('verify', '--bookmarkFile', 'typo', { exitCode: 3 })).summary.error).toContain('does not exist');
});

test('a selection of nothing, and two sources under one name, are refused', async ({ source, dest, mirror }) => {
  await fill(source.collection('shop.a'), 2);
  for (const side of [source, dest]) await fill(side.collection('shop.b'), 5);
  expect((await mirror('verify', '--include', 'shpo', { exitCode: 3 })).summary.error).toContain('nothing would be');
  const { summary } = await mirror('verify', '--repair', '--rename', 'shop.a=shop.b', { exitCode: 3 });
  expect(summary.error).toContain('would both become shop.b');
  expect(await dest.collection('shop.b').countDocuments()).toBe(5);
});

test('partial indexes differ by a long that no double holds', async ({ source, dest, mirror }) => {
  const create = (side, least) =>
    side.collection('shop.orders').createIndex({ n: 1 }, { partialFilterExpression: { n: { $gte: least } } });
  await Promise.all([create(source, 2n ** 60n + 1n), create(dest, 2n ** 60n + 2n)]);
  const { summary } = await mirror('verify', NO_LAG, { exitCode: 5 });
  expect(summary.namespaces[0].schema).toMatchObject([{ name: 'n_1', options: ['partialFilterExpression'] }]);
});
