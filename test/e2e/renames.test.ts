import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { testAtEachMoment } from '../support/moments.js';

/** Each collection's documents and index say where it came from, so a mix-up cannot pass for exact. */
const create =
  (...namespaces) =>
  async ({ source }) => {
    for (const namespace of namespaces) {
      const documents = [0, 1, namespace].map((_id) => ({ _id, from: namespace, pad: 'x'.repeat(300) }));
      await source.collection(namespace).insertMany(documents);
      await source.collection(namespace).createIndex({ from: 1, _id: 1 }, { name: `of ${namespace}`, unique: true });
    }
  };
const write =
  (namespace) =>
  ({ source }) =>
    source.collection(namespace).updateMany({}, { $push: { seenAs: namespace } });
const rename =
  (from, to) =>
  ({ source }) =>
    source.admin({ renameCollection: from, to, dropTarget: true });
const drop =
  (namespace) =>
  ({ source }) =>
    source.collection(namespace).drop();
const out =
  (from, db, coll) =>
  ({ source }) =>
    source
      .collection(from)
      .aggregate([{ $out: { db, coll } }])
      .toArray();

testAtEachMoment('collections trade names and replace one another', {
  before: create('shop.a', 'shop.b', 'shop.c'),
  steps: [
    ...[write('shop.a'), rename('shop.a', 'shop.spare'), rename('shop.b', 'shop.a'), rename('shop.spare', 'shop.b')],
    ...[write('shop.a'), write('shop.b'), rename('shop.b', 'shop.c'), write('shop.c')],
  ],
});

testAtEachMoment('newer data under the name of a dropped or renamed collection stays', {
  before: create('shop.a', 'shop.b', 'archive.a'),
  steps: [
    ...[write('shop.a'), drop('shop.a'), create('shop.a')],
    ...[rename('shop.b', 'shop.c'), create('shop.b'), write('shop.b')],
    ({ source }) => source.db('archive').dropDatabase(),
    create('archive.a'),
  ],
});

testAtEachMoment('a rename across databases and $out leave no temporary collection', {
  before: create('shop.a', 'shop.report', 'archive.a'),
  steps: [
    ...[out('shop.a', 'shop', 'report'), write('shop.report'), out('shop.report', 'archive', 'new')],
    ...[rename('shop.a', 'archive.a'), write('archive.a'), rename('archive.new', 'shop.a')],
  ],
});

testAtEachMoment('a collection that is renamed into the selection is copied, and one renamed out of it goes', {
  flags: ['--exclude', '*.hidden*', '--exclude', 'aside'],
  expectation: { except: ['shop.hidden', 'shop.hidden2', 'aside'] },
  before: create('shop.a', 'shop.b', 'shop.c', 'shop.hidden', 'shop.hidden2', 'aside.a'),
  steps: [
    ...[write('shop.hidden'), rename('shop.hidden', 'shop.new'), write('shop.new')],
    rename('shop.hidden2', 'shop.a'),
    ...[rename('shop.b', 'shop.hidden'), write('shop.hidden'), rename('shop.hidden', 'shop.b')],
    ...[rename('shop.c', 'shop.hidden'), rename('aside.a', 'shop.d'), rename('shop.new', 'aside.b')],
  ],
});

testAtEachMoment('$out arrives under a filter that leaves its temporary collection out', {
  flags: ['--include', 'shop.report', '--include', 'shop.fresh', '--include', 'gate'],
  expectation: { only: ['shop.report', 'shop.fresh', 'gate'] },
  before: create('shop.orders', 'shop.report'),
  steps: [
    ...[out('shop.orders', 'shop', 'report'), write('shop.report'), out('shop.report', 'shop', 'fresh')],
    ...[write('shop.orders'), out('shop.orders', 'shop', 'report'), out('shop.report', 'shop', 'excluded')],
  ],
});

testAtEachMoment("the source's renames and drops go through --rename, also into another database", {
  flags: ['--rename', 'shop.a=archive.kept', '--rename', 'crm=clients'],
  expectation: { renames: { 'shop.a': 'archive.kept', crm: 'clients' } },
  before: create('shop.a', 'shop.b', 'archive.a', 'crm.a'),
  steps: [
    ...[rename('shop.a', 'shop.c'), write('shop.c'), rename('shop.b', 'shop.a'), write('shop.a')],
    ...[rename('crm.a', 'crm.b'), out('crm.b', 'crm', 'c')],
    ({ source }) => source.db('archive').dropDatabase(),
  ],
});

test('a dropDatabase spares what the destination holds outside the selection', async ({ source, dest, start }) => {
  await create('shop.a', 'shop.own')({ source });
  await dest.collection('shop.own').insertOne({ _id: 'mine' });
  const run = start('--exclude', 'shop.own');
  await run.caughtUp();
  await rename('shop.a', 'shop.own')({ source });
  await create('shop.b')({ source });
  await source.db('shop').dropDatabase();
  await run.finish();
  expect(await dest.namespaces()).toEqual(['shop.own']);
  expect(await dest.collection('shop.own').find().toArray()).toEqual([{ _id: 'mine' }]);
});

test('an $out that is under way when the run starts arrives whole', async ({ source, start, expectExact }) => {
  await create('shop.orders', 'shop.report')({ source });
  const hold = await source.failPoint('hangWhileBuildingDocumentSourceOutBatch');
  const aggregation = out('shop.orders', 'shop', 'report')({ source });
  await hold.reached();
  const run = start();
  await run.caughtUp();
  await hold.off();
  await aggregation;
  await run.finish();
  await expectExact();
});

test('an $out that fails leaves its target as it was', async ({ source, start, expectExact }) => {
  await create('shop.orders', 'shop.report')({ source });
  const run = start();
  await run.caughtUp();
  const clashing = source.collection('shop.orders').aggregate([{ $set: { _id: 1 } }, { $out: 'report' }]);
  await expect(clashing.toArray()).rejects.toMatchObject({ code: 11000 });
  await run.finish();
  await expectExact();
});
