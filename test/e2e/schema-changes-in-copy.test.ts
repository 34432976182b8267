import { MaxKey, MinKey, ObjectId } from 'mongodb';
import { describe, expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

const FLAGS = ['-j', '1', '--rangeSize', '32KB', '--exclude', 'shop.hidden'];

/** Lets a few batches into a collection, and holds the next. */
async function holdHalfway(dest, nss) {
  return dest.failPoint('hangDuringBatchInsert', { nss, shouldCheckForInterrupt: true }, { skip: 3 });
}

const refill = (db, name) => db.collection(name).insertMany([5, 500, 995].map((_id) => ({ _id, newer: true })));
const rename = (db, from, to) => db.collection(from).rename(to, { dropTarget: true });

// When these happen, `half` is partly copied, and `waiting`, `small` and `view` are not begun.
const CHANGES = {
  async 'a half-copied and a waiting collection are renamed, one is recreated and one appears'(db) {
    await rename(db, 'half', 'half2');
    await rename(db, 'waiting', 'waiting2');
    await db.collection('half2').updateMany({}, { $inc: { n: 1 } });
    await db.collection('small').drop();
    await db.createCollection('small', { collation: { locale: 'fr' } });
    for (const name of ['small', 'half', 'appeared']) await refill(db, name);
  },
  async 'a half-copied and a waiting collection trade names'(db) {
    await rename(db, 'half', 'spare');
    await rename(db, 'waiting', 'half');
    await rename(db, 'spare', 'waiting');
  },
  async 'a half-copied collection is replaced by a waiting one'(db) {
    await rename(db, 'waiting', 'half');
  },
  async 'a half-copied collection leaves the selection, is written, and returns'(db) {
    await rename(db, 'half', 'hidden');
    await db.collection('hidden').deleteMany({ _id: { $mod: [7, 0] } });
    await rename(db, 'hidden', 'half');
  },
  async 'a half-copied collection moves to another database'(db) {
    await db.admin().command({ renameCollection: 'shop.half', to: 'archive.half' });
  },
  async 'a half-copied collection becomes capped'(db) {
    await db.command({ convertToCapped: 'half', size: 100_000 });
  },
  async 'the database is dropped, and its names return as other kinds'(db) {
    await db.dropDatabase();
    await db.createCollection('half', { viewOn: 'view', pipeline: [] });
    await db.createCollection('waiting', { timeseries: { timeField: 'at' } });
    await refill(db, 'view');
  },
};

for (const [name, change] of Object.entries(CHANGES)) {
  describe(`the copy ends exact when ${name}`, () => {
    test.for(['while it runs', 'while it lies killed'])('%s', async (when, { source, dest, start, expectExact }) => {
      const db = source.db('shop');
      for (const [name, count] of Object.entries({ half: 1000, waiting: 300, small: 10 })) {
        await fill(db.collection(name), count, 300 + name.length);
        await db.collection(name).createIndex({ n: 1 }, { name });
      }
      await db.createCollection('view', { viewOn: 'half', pipeline: [] });
      const hold = await holdHalfway(dest, 'shop.half');
      const run = start(FLAGS);
      await hold.reached();
      expect(await dest.collection('shop.half').countDocuments()).toBeLessThan(1000);
      if (when === 'while it lies killed') await run.kill();
      await change(db);
      await hold.off();
      await (run.running ? run : start(FLAGS)).finish();
      await expectExact();
    });
  });
}

const ID_ORDERS = {
  clustered: { clusteredIndex: { key: { _id: 1 }, unique: true } },
  collated: { collation: { locale: 'en', strength: 2, numericOrdering: true } },
  'clustered and collated': { clusteredIndex: { key: { _id: 1 }, unique: true }, collation: { locale: 'en' } },
};

for (const [kind, options] of Object.entries(ID_ORDERS)) {
  test(`a ${kind} collection with mixed _ids is whole after a kill halfway`, async ({
    source,
    dest,
    start,
    mirror,
    expectExact,
  }) => {
    const collection = await source.db('shop').createCollection('mixed', options);
    const kinds = [(n) => n, (n) => `a${n}`, (n) => `B${n}`, (n) => ({ n }), () => new ObjectId()];
    const ids = [new MinKey(), new MaxKey(), ...Array.from({ length: 1000 }, (_, n) => kinds[n % kinds.length](n))];
    await collection.insertMany(ids.map((_id) => ({ _id, pad: 'x'.repeat(300) })));
    const run = start(FLAGS, '--maxDocsPerSecond', '300');
    await run.waitFor(({ documents }) => documents >= 450);
    await run.kill();
    expect(await dest.collection('shop.mixed').countDocuments()).toBeLessThan(ids.length);
    await mirror('--once', FLAGS);
    await expectExact();
  });
}
