import { expect } from 'vitest';
import { seededRandom } from '../chaos/random.js';
import { all, FROM, ids, numbered, TO, test } from '../support/jobs.js';
import { rawFind } from '../support/raw.js';
import { rollPast, SMALL_OPLOG } from '../support/small-oplog.js';
import { waitUntil } from '../support/wait.js';

const REALTIME = { mode: 'realtime' };
const ARCHIVE = {
  ...REALTIME,
  source: { changeStream: { pipeline: [{ $match: { operationType: { $ne: 'delete' } } }] } },
};
const BY_EMAIL = { ...REALTIME, duplicateDetection: { method: 'custom_field', field: 'email' } };
const TRACKED = { trackingCollection: 'homes' };
const set = (collection, _id, $set) => collection.updateOne({ _id }, { $set });

test.for(['oplog', 'stream'])(
  'a document leaves when it stops matching or its transform gives null, and arrives whole when it starts to (%s)',
  async (reader, { from, to, job }) => {
    await from.insertMany(numbered(5, (n) => ({ paid: n !== 3, note: `note ${n}` })));
    await job.write(
      { ...REALTIME, source: { filter: { paid: true } } },
      'export const transform = (doc, { event }) => (doc.hidden ? null : { ...doc, event })',
    );
    const run = job.start('--changes', reader);
    await run.caughtUp();
    expect(await ids(to)).toEqual([0, 1, 2, 4]);
    await set(from, 0, { paid: false });
    await set(from, 1, { hidden: true });
    await from.deleteOne({ _id: 2 });
    await set(from, 3, { paid: true });
    await from.insertMany([
      { _id: 5, paid: true },
      { _id: 6, paid: false },
    ]);
    await run.finish();
    expect(await all(to)).toEqual([
      { _id: 3, paid: true, note: 'note 3', event: 'update' },
      { _id: 4, paid: true, note: 'note 4', event: 'copy' },
      { _id: 5, paid: true, event: 'insert' },
    ]);
    expect(run.summary).toMatchObject({ status: 'stopped', deleted: 3, filtered: 3 });
  },
);

test('a transform that derives the _id from the _id is followed with no record of its own', async ({
  dest,
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(3));
  await job.write(REALTIME, 'export const transform = (doc) => (doc.hidden ? null : { ...doc, _id: doc._id + 1 })');
  await job.run('--once');
  await from.deleteOne({ _id: 1 });
  await set(from, 2, { n: 1 });
  await from.insertOne({ _id: 7 });
  await job.run('--once');
  expect(await all(to)).toEqual([{ _id: 1 }, { _id: 3, n: 1 }, { _id: 8 }]);
  await set(from, 7, { hidden: true });
  await job.run('--once');
  expect(await ids(to)).toEqual([1, 3]);
  expect(await dest.namespaces()).toEqual(['out.items']);
});

test('realtime stages run side by side, and one that fails halts and resumes alone', async ({
  source,
  dest,
  from,
  to,
  job,
}) => {
  const [others, copies] = [source.collection('app.others'), dest.collection('out.others')];
  for (const collection of [from, others]) await collection.insertOne({ _id: 0 });
  const stage = (name) => ({ name, source: { ...FROM, collection: name }, destination: { ...TO, collection: name } });
  await job.write({ ...REALTIME, stages: [stage('items'), { ...stage('others'), initialCopy: false }] });
  const run = job.start('--port', 0);
  await run.caughtUp();
  await dest.db('out').command({ collMod: 'items', validator: { ok: true } });
  await from.insertOne({ _id: 1 });
  await run.waitForLog(({ msg }) => msg.startsWith('the stage items has halted'));
  await others.insertOne({ _id: 1 });
  await waitUntil('the other stage has gone on', () => copies.findOne({ _id: 1 }));
  await dest.db('out').command({ collMod: 'items', validator: {} });
  await run.caughtUp();
  const [, url] = await run.waitForOutput(/API on (http:[^"]+)/);
  expect(await (await fetch(`${url}/metrics`)).text()).toMatch(/stage_lag_seconds\{stage="items"\} \d+\n.*"others"/);
  await job.retry();
  await run.finish();
  expect([await ids(to), await ids(copies)]).toEqual([[0, 1], [1]]);
});

test('a masked _id is followed', async ({ from, to, job }) => {
  await from.insertMany([
    { _id: 'a', n: 1 },
    { _id: 'b', n: 2 },
  ]);
  await job.write({ ...REALTIME, fields: { mask: ['_id'], maskKey: 'k' } });
  await job.run('--once');
  await from.deleteOne({ _id: 'a' });
  await set(from, 'b', { n: 3 });
  await job.run('--once');
  expect(await all(to)).toEqual([{ _id: expect.stringMatching(/^\w{32}$/), n: 3 }]);
});

test.for([
  ['takes its _id from another field', 3, REALTIME, 'export const transform = (doc) => ({ ...doc, _id: doc.email })'],
  [
    'gives a document for each item',
    3,
    REALTIME,
    'export const transform = (doc) => doc.items.map((item) => ({ item }))',
  ],
  ['renames a field to _id', 3, { ...REALTIME, fields: { rename: { email: '_id' } } }],
  ['matches by another key', 2, BY_EMAIL],
])(
  'a job that %s is refused at the start, since it could not follow a delete',
  async ([, code, keys, module], { dest, from, job }) => {
    await from.insertOne({ _id: 1, email: 'a', items: [1, 2] });
    await job.write(keys, module);
    expect((await job.run(code)).summary).toMatchObject({
      error: expect.stringContaining('only by its _id'),
      remedy: expect.stringContaining('trackingCollection'),
    });
    expect(await dest.databases()).toEqual([]);
  },
);

test('such a document that comes only later stops the job, and a trackingCollection lets it go on', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany([{ _id: 1 }, { _id: 3 }, { _id: 4 }]);
  const module = 'export const transform = (doc) => ({ ...doc, _id: doc.email ?? doc._id })';
  await job.write(REALTIME, module);
  await job.run('--once');
  await from.insertOne({ _id: 2, email: 'a' });
  await from.deleteOne({ _id: 3 });
  await set(from, 4, { email: 'c' });
  await job.run(1, '--once');
  expect(await ids(to)).toEqual([1, 3, 4]);
  await job.write({ ...REALTIME, ...TRACKED }, module);
  await job.run('--once');
  await set(from, 1, { email: 'b' });
  await from.deleteOne({ _id: 2 });
  await job.run('--once');
  expect(await ids(to)).toEqual(['b', 'c']);
});

test('with a trackingCollection, updates and deletes find a document that is matched by another key', async ({
  dest,
  from,
  to,
  job,
}) => {
  await to.insertMany([
    { _id: 'x', email: 'a', own: 1 },
    { _id: 'y', email: 'b' },
    { _id: 3, email: 'unrelated' },
  ]);
  await from.insertMany([...'abcc'].map((email, n) => ({ _id: n + 1, email, n })));
  await job.write({ ...BY_EMAIL, ...TRACKED, conflictResolution: 'merge' });
  const run = job.start();
  await run.caughtUp();
  expect(await to.findOne({ email: 'c' })).toMatchObject({ n: 3 });
  await set(from, 1, { email: 'renamed' });
  await from.deleteMany({ _id: { $in: [2, 4] } });
  await run.finish();
  expect(await all(to)).toEqual([
    { _id: 3, email: 'unrelated' },
    { _id: 'x', email: 'renamed', own: 1, n: 0 },
    { _id: expect.anything(), email: 'c', n: 2 },
  ]);
  expect(await dest.collection('out.homes').countDocuments()).toBe(2);
});

test('with a trackingCollection, skip follows the documents that the job wrote and no others', async ({
  from,
  to,
  job,
}) => {
  await to.insertMany([
    { _id: 0, own: true },
    { _id: 1, own: true },
  ]);
  await from.insertMany(numbered(4));
  await job.write({ ...REALTIME, ...TRACKED, conflictResolution: 'skip' });
  await job.run('--once');
  await from.updateMany({}, { $set: { n: 1 } });
  await from.deleteMany({ _id: { $in: [1, 3] } });
  await job.run('--once');
  expect(await all(to)).toEqual([
    { _id: 0, own: true },
    { _id: 1, own: true },
    { _id: 2, n: 1 },
  ]);
});

test.for([
  ['as of its last update', 300, 'export const transform = (doc) => doc'],
  ['by patching its copy, once the source has forgotten it', 0, undefined],
])(
  'an archive that was down gets a document that was updated and deleted meanwhile, %s',
  async ([, seconds, module], { source, from, to, job }) => {
    await from.insertMany(numbered(2, () => ({ pad: 'x'.repeat(100) })));
    await job.write(ARCHIVE, module);
    await job.run('--once');
    await source.admin({ setParameter: 1, minSnapshotHistoryWindowInSeconds: seconds });
    await from.insertOne({ _id: 2, pad: 'x'.repeat(100) });
    const last = [];
    for (const _id of [0, 1, 2]) {
      for (const n of [1, 2]) await set(from, _id, { [`step${n}`]: _id });
      last.push(...(await rawFind(from, { _id })));
      await from.deleteOne({ _id });
    }
    expect((await job.run('--once')).warnings).toEqual([]);
    expect(await rawFind(to, {}, { sort: { _id: 1 } })).toEqual(last);
    await job.verify();
  },
);

test("a change stream's pipeline may test the documents", async ({ from, to, job }) => {
  await from.insertOne({ _id: 0 });
  await job.write({ ...REALTIME, source: { changeStream: { pipeline: [{ $match: { 'fullDocument.keep': true } }] } } });
  await job.run('--once');
  await from.insertMany([{ _id: 1, keep: true }, { _id: 2 }, { _id: 3 }]);
  await set(from, 3, { keep: true });
  await from.deleteMany({ _id: { $lt: 2 } });
  await job.run('--once');
  expect(await all(to)).toEqual([{ _id: 0 }, { _id: 1, keep: true }, { _id: 3, keep: true }]);
});

test('a dropped source collection stops a job that follows deletes, and not an archive', async ({ from, to, job }) => {
  await from.insertOne({ _id: 1 });
  await job.write(REALTIME);
  await job.run('--once');
  await from.drop();
  await from.insertOne({ _id: 2 });
  expect((await job.run(1, '--once')).summary.error).toContain('app.items was dropped');
  await job.write(ARCHIVE);
  await job.run('--once');
  expect(await ids(to)).toEqual([1, 2]);
});

test('--forceDump writes all again, and misses no delete from in between', async ({ from, to, job }) => {
  await from.insertMany(numbered(2));
  await job.write(REALTIME);
  await job.run('--once');
  await from.deleteOne({ _id: 0 });
  await job.write(REALTIME, 'export const transform = (doc) => ({ ...doc, mended: true })');
  await job.run('--once', '--forceDump');
  expect(await all(to)).toEqual([{ _id: 1, mended: true }]);
});

test('two documents that would get one _id are refused, and skip by itself never deletes', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany([{ _id: 'A' }, { _id: 'a' }]);
  await job.write(REALTIME, 'export const transform = (doc) => ({ _id: doc._id.toLowerCase() })');
  expect((await job.run(3)).summary.error).toContain('another document gets the same');
  await to.insertOne({ _id: 'a', own: true });
  await job.write({ ...REALTIME, conflictResolution: 'skip' });
  await job.run('--once');
  await from.deleteOne({ _id: 'a' });
  expect((await job.run('--once')).warnings).toEqual([expect.stringContaining('no update or delete')]);
  expect(await all(to)).toEqual([{ _id: 'A' }, { _id: 'a', own: true }]);
});

test('a wider filter copies again, and misses no delete from in between', async ({ from, to, job }) => {
  await from.insertMany(numbered(4));
  await job.write({ ...REALTIME, filter: { _id: { $lt: 2 } } });
  await job.run('--once');
  await from.deleteOne({ _id: 0 });
  await job.write({ ...REALTIME, filter: { _id: { $lt: 3 } } });
  await job.run('--once');
  expect(await ids(to)).toEqual([1, 2]);
});

test('a job that the oplog has left behind exits 4, with a remedy that works', async ({ servers, to, job }) => {
  const small = await servers.replicaSet(SMALL_OPLOG);
  await small.collection('app.items').insertOne({ _id: 1 });
  await job.write({ ...REALTIME, source: { connection: small.uri } });
  await job.run('--once');
  await small.collection('app.items').insertOne({ _id: 2 });
  await rollPast(small, await small.position());
  expect((await job.run(4, '--once')).summary.remedy).toContain('--forceDump');
  await job.run('--once', '--forceDump');
  expect(await ids(to)).toEqual([1, 2]);
});

test.for([
  ['own _ids', {}, '({ ...doc, twice: doc.n * 2 })', (doc) => [{ ...doc, twice: doc.n * 2 }]],
  [
    'a ledger',
    TRACKED,
    'Array.from({ length: doc.n % 3 }, (_, part) => ({ _id: [doc._id, doc.n % 5, part].join(), n: doc.n }))',
    ({ _id, n }) => Array.from({ length: n % 3 }, (_, part) => ({ _id: [_id, n % 5, part].join(), n })),
  ],
])(
  'killed again and again under writes, a job with %s ends as its source has it',
  async ([, keys, result, expected], { from, to, job }) => {
    await from.insertMany(numbered(1500, (n) => ({ n, live: n % 4 > 0 })));
    await job.write(
      { ...REALTIME, ...keys, filter: { live: true }, batchSize: 100 },
      `export const transform = (doc) => ${result}`,
    );
    const random = seededRandom(1, 'writes');
    // A round for each run. Writes without end would outrun the job on a busy machine.
    const writeRound = async () => {
      for (let count = 0; count < 150; count++) {
        const [_id, n] = [random.between(0, 1600), random.between(0, 100)];
        const write = [
          { deleteOne: { filter: { _id } } },
          { replaceOne: { filter: { _id }, replacement: { n, live: true }, upsert: true } },
        ];
        const flips = {
          updateMany: {
            filter: { _id: { $gte: _id, $lt: _id + 9 } },
            update: { $inc: { n: 1 }, $set: { live: n % 3 > 0 } },
          },
        };
        await from.bulkWrite([flips, write[n % 2]]);
      }
    };
    for (const read of [200, 500, 900, 600]) {
      const run = job.start('--maxDocsPerSecond', 3000);
      await run.waitFor(({ counts }) => counts);
      await Promise.all([writeRound(), run.waitFor(({ counts }) => counts?.read >= read).then(() => run.kill())]);
    }
    const run = job.start();
    await writeRound();
    await run.caughtUp();
    await writeRound();
    await run.finish();
    const byId = (a, b) => (a._id < b._id ? -1 : 1);
    expect((await all(to)).sort(byId)).toEqual(
      (await all(from))
        .filter(({ live }) => live)
        .flatMap(expected)
        .sort(byId),
    );
    expect((await job.history()).map(({ status }) => status)).toEqual([...Array(4).fill('killed'), 'stopped']);
  },
);
