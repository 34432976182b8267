import { once } from 'node:events';
import { Code, GridFSBucket } from 'mongodb';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { testAtEachMoment } from '../support/moments.js';
import { fill } from '../support/writer.js';

const CLUSTERED = { key: { _id: 1 }, unique: true };
const KINDS = {
  capped: { capped: true, size: 100_000, max: 8 },
  clustered: { clusteredIndex: { ...CLUSTERED, name: 'by id' } },
  clusteredCollated: { clusteredIndex: CLUSTERED, collation: { locale: 'en', strength: 2 } },
  validated: {
    validator: new Map([
      ['n', { $gte: 0 }],
      ['2', { $exists: false }],
    ]),
    validationLevel: 'moderate',
  },
  collated: { collation: { locale: 'fr', strength: 1, numericOrdering: true } },
  withImages: { changeStreamPreAndPostImages: { enabled: true } },
  compressed: { storageEngine: { wiredTiger: { configString: 'block_compressor=zlib' } } },
};

async function createKinds(db) {
  for (const [name, options] of Object.entries(KINDS)) {
    await db.command({ create: name, ...options });
    await db
      .collection(name)
      .insertMany([3, 'b', 1, 'A', '10', '9'].map((_id) => ({ _id, n: 0, pad: 'x'.repeat(300) })));
  }
}

async function writeKinds(db) {
  for (const name of Object.keys(KINDS)) {
    await db.collection(name).updateMany({}, { $inc: { n: 1 } });
    await db.collection(name).deleteOne({ _id: 'b' });
    await db.collection(name).insertOne({ _id: 'B', n: 0 });
  }
}

const command =
  (body) =>
  ({ db }) =>
    db.command(body);

testAtEachMoment('collections of every kind keep their options and take changes', {
  before: ({ source }) => createKinds(source.db('older')),
  steps: [({ db }) => createKinds(db), ({ db }) => writeKinds(db), ({ source }) => writeKinds(source.db('older'))],
});

testAtEachMoment('collMod changes the options of every kind', {
  before: ({ db }) => createKinds(db),
  steps: [
    command({ collMod: 'validated', validator: {} }),
    command({ collMod: 'collated', validator: { $jsonSchema: { required: ['n'] } }, validationAction: 'warn' }),
    command({ collMod: 'withImages', changeStreamPreAndPostImages: { enabled: false } }),
    command({ collMod: 'clustered', changeStreamPreAndPostImages: { enabled: true } }),
    command({ collMod: 'compressed' }),
    ({ db }) => writeKinds(db),
  ],
});

testAtEachMoment('documents that break their validator arrive, and so does the validator', {
  async before({ db }) {
    await fill(db.collection('orders'), 5);
    await db.command({ collMod: 'orders', validator: { n: { $gt: 10 } } });
  },
  steps: [
    ({ db }) => db.collection('orders').insertOne({ _id: 'bypassed' }, { bypassDocumentValidation: true }),
    command({ collMod: 'orders', validationLevel: 'moderate' }),
    ({ db }) => db.collection('orders').updateOne({ _id: 1 }, { $inc: { n: 1 } }),
    ({ db }) => db.collection('orders').replaceOne({ _id: 2 }, { still: 'invalid' }),
    command({ collMod: 'orders', validationLevel: 'strict' }),
  ],
  after: ({ dest }) => expect(dest.collection('shop.orders').insertOne({})).rejects.toMatchObject({ code: 121 }),
});

testAtEachMoment('views are created, changed and dropped, and trade names with collections', {
  async before({ db }) {
    await fill(db.collection('orders'), 3);
    await db.command({
      create: 'first',
      viewOn: 'orders',
      pipeline: [
        {
          $sort: new Map([
            ['n', 1],
            ['2', -1],
          ]),
        },
      ],
    });
    await db.command({ create: 'second', viewOn: 'first', pipeline: [] });
    await db.command({ create: 'french', viewOn: 'orders', pipeline: [], collation: { locale: 'fr' } });
  },
  steps: [
    // In any other order, these two make a cycle.
    command({ collMod: 'second', viewOn: 'orders', pipeline: [{ $limit: 1 }] }),
    command({ collMod: 'first', viewOn: 'second', pipeline: [] }),
    command({ drop: 'french' }),
    ({ db }) => db.collection('french').insertOne({ now: 'a collection' }),
    command({ drop: 'orders' }),
    command({ create: 'orders', viewOn: 'french', pipeline: [] }),
  ],
});

testAtEachMoment('a dropped database takes its views and time series along', {
  async before({ db }) {
    await fill(db.collection('orders'), 3);
    await db.createCollection('open', { viewOn: 'orders', pipeline: [] });
    await db.createCollection('readings', { timeseries: { timeField: 'at' } });
    await db.collection('readings').insertOne({ at: new Date() });
  },
  steps: [({ db }) => db.dropDatabase(), ({ db }) => db.collection('readings').insertOne({ now: 'a collection' })],
});

test('dropping system.views drops the views', async ({ source, dest, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 3);
  await source.db('shop').createCollection('open', { viewOn: 'orders', pipeline: [] });
  const run = start();
  await run.caughtUp();
  await source.collection('shop.system.views').drop();
  await run.finish();
  await expectExact();
  expect(await dest.namespaces()).toEqual(['shop.orders']);
});

test('a view on an excluded collection, an empty collection, GridFS and system.js arrive as what they are', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const file = Buffer.alloc(600_000, 'chunk');
  const populate = async (db) => {
    await fill(db.collection('secrets'), 3);
    await db.createCollection('public', { viewOn: 'secrets', pipeline: [{ $project: { pad: 0 } }] });
    await db.createCollection('empty');
    await db.collection('system.js').insertOne({ _id: 'twice', value: new Code('function (n) { return 2 * n; }') });
    await once(new GridFSBucket(db).openUploadStream('file').end(file), 'finish');
  };
  await populate(source.db('copied'));
  const run = start('--exclude', '*.secrets');
  await run.caughtUp();
  await populate(source.db('followed'));
  await run.finish();
  await expectExact({ except: ['copied.secrets', 'followed.secrets'] });
  const chunks = await new GridFSBucket(dest.db('followed')).openDownloadStreamByName('file').toArray();
  expect(Buffer.concat(chunks).equals(file)).toBe(true);
});

test("the profiler's log and other tools' databases are skipped, and are not data in the way", async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const leftovers = ['mongosync_reserved_for_internal_use', '__mdb_internal_mongosync'];
  for (const side of [source, dest]) {
    await side.db('shop').command({ profile: 2 });
    await side.collection('shop.orders').findOne({ side: side === source ? 'source' : 'dest' });
    await side.db('shop').command({ profile: 0 });
    for (const name of leftovers) await side.db(name).collection('state').insertOne({ _id: side.uri });
  }
  await fill(source.collection('shop.orders'), 3);
  const run = start();
  await run.caughtUp();
  for (const name of leftovers) await source.db(name).collection('later').insertOne({});
  await source.db(leftovers[0]).dropDatabase();
  await run.finish();
  await expectExact({ except: leftovers, ignore: leftovers });
  expect(await dest.collection('shop.system.profile').distinct('command.filter.side')).toEqual(['dest']);
  for (const name of leftovers) {
    expect(await dest.db(name).collection('state').distinct('_id')).toEqual([dest.uri]);
    expect(await dest.namespaces()).not.toContain(`${name}.later`);
  }
});

test('collections whose names only resemble internal ones are mirrored', async ({ source, start, expectExact }) => {
  const names = ['systems', 'system_views', 'tmp.agg_out.mine', 'tmp12345.renameCollection', 'oplog.rs', 'a b.ü'];
  for (const name of names) await source.db('configs').collection(name).insertOne({ name });
  const run = start();
  await run.caughtUp();
  for (const name of names) await source.db('local_shop').collection(name).insertOne({ name });
  await run.finish();
  await expectExact();
});
