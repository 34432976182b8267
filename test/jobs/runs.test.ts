import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MaxKey, ObjectId } from 'mongodb';
import { expect } from 'vitest';
import { holdInserts } from '../support/held-writes.js';
import { all, FROM, ids, numbered, TO, test } from '../support/jobs.js';
import { loginWith, SECURED } from '../support/logins.js';

const MIXED = [
  null,
  ...Array.from({ length: 12 }, (_, n) => [n, `s${n}`, new ObjectId()][n % 3]),
  { a: 1 },
  new MaxKey(),
];

test.for([
  ['ranges', {}],
  ['a filter with an index', { filter: { n: { $gte: 0 } } }],
  ['an aggregation', { source: { aggregation: [{ $set: { n: '$n' } }] } }],
  ['a view', { source: { collection: 'view' } }],
])(
  'maxDocumentsPerRun is exact, and runs over %s go on through _ids of every type',
  async ([, keys], { from, to, job }) => {
    await from.insertMany(MIXED.map((_id, n) => ({ _id, n, pad: 'x'.repeat(500) })));
    await from.createIndex({ n: 1 });
    await from.db.createCollection('view', { viewOn: 'items', pipeline: [] });
    await job.write({ ...keys, batchSize: 4, limits: { maxDocumentsPerRun: 5 } });
    for (const [index, status] of ['limited', 'limited', 'done'].entries()) {
      expect((await job.run('--rangeSize', '2KB')).summary.status).toBe(status);
      expect(await to.countDocuments()).toBe(5 * (index + 1));
    }
    expect(await all(to)).toEqual(await all(from));
  },
);

test('a time limit, a signal and a kill each leave a run that the next one finishes', async ({ from, to, job }) => {
  await from.insertMany(numbered(3000));
  const slow = { throttle: { maxDocsPerSecond: 300 } };
  await job.write({ limits: { ...slow, maxExecutionTime: '2s' } });
  expect((await job.run()).summary).toMatchObject({
    outcome: 'limited',
    warnings: expect.arrayContaining([expect.stringContaining('limit of 2 s')]),
  });
  await job.write({ limits: slow });
  for (const [signal, code] of [
    ['SIGINT', 130],
    ['SIGKILL', null],
  ]) {
    const run = job.start();
    await run.waitFor(({ counts }) => counts?.read > 100);
    expect((await run.kill(signal)).code).toBe(code);
  }
  await job.write({ limits: { throttle: { ...slow.throttle, enabled: false } } });
  expect((await job.run()).summary.read).toBeLessThan(2900);
  expect(await all(to)).toEqual(await all(from));
  expect((await job.history()).map(({ status }) => status)).toEqual(['limited', 'stopped', 'killed', 'done']);
});

test("a killed run's write does not land after the next run's", async ({ dest, from, to, job }) => {
  await from.insertMany(numbered(300));
  await job.write();
  const hold = await holdInserts(dest, 'out.items');
  const killed = job.start();
  await hold.reached();
  await killed.kill();
  await from.deleteMany({});
  await job.run();
  await hold.off();
  expect(
    await dest
      .db('admin')
      .aggregate([{ $currentOp: {} }, { $match: { ns: 'out.items' } }])
      .toArray(),
  ).toEqual([]);
  expect(await ids(to)).toEqual([]);
});

test('stages run in order, and a run goes on at the one that failed', async ({ dest, from, job }) => {
  await from.insertMany([
    { _id: 1, shop: 'a', n: 2 },
    { _id: 2, shop: 'a', n: 3 },
    { _id: 3, shop: 'b', n: 0 },
  ]);
  const stages = (divisor) => [
    { name: 'extract', type: 'sync', source: FROM, destination: TO, fields: { set: { seen: true } } },
    {
      name: 'sum',
      type: 'aggregation',
      input: 'extract',
      output: 'sums',
      pipeline: [{ $group: { _id: '$shop', n: { $sum: '$n' } } }, { $set: { x: { $divide: [10, divisor] } } }],
    },
    {
      name: 'publish',
      source: { ...TO, collection: 'sums', filter: { n: { $gt: 0 } } },
      destination: { ...TO, collection: 'report' },
    },
  ];
  await job.write({ stages: stages('$n') });
  await job.run(1);
  expect((await job.preview(1)).summary.error).toContain('divide by zero');
  await job.write({ stages: stages({ $add: ['$n', 5] }) });
  expect((await job.run()).summary.read).toBe(3);
  expect(await all(dest.collection('out.report'))).toEqual([{ _id: 'a', n: 5, x: 1 }]);
  expect((await job.run()).summary.read).toBe(6);
  expect(await job.history()).toMatchObject([
    { status: 'failed', stage: 'sum' },
    { status: 'done', stage: null },
    { status: 'done' },
  ]);
  await job.verify();
});

test('a time series is read as its measurements, and a capped collection like any other', async ({
  source,
  dest,
  job,
}) => {
  const series = await source.db('app').createCollection('series', { timeseries: { timeField: 'at' } });
  const capped = await source.db('app').createCollection('capped', { capped: true, size: 65_536 });
  for (const collection of [series, capped]) await collection.insertMany(numbered(9, (n) => ({ at: new Date(n) })));
  const filter = { at: { $gte: { $date: 3 } } };
  await job.write({
    filter,
    stages: ['series', 'capped'].map((name) => ({
      name,
      source: { ...FROM, collection: name },
      destination: { ...TO, collection: name },
    })),
  });
  await job.run();
  for (const name of ['series', 'capped'])
    expect(await all(dest.collection(`out.${name}`))).toEqual((await all(capped)).slice(3));
});

test('read on the source and readWrite on the destination are enough, and standalone servers will do', async ({
  servers,
  job,
}) => {
  const [from, to] = await Promise.all([servers.replicaSet(SECURED.source), servers.standalone(SECURED.dest)]);
  await from.collection('app.items').insertMany(numbered(3));
  const connections = {
    from: await loginWith(from, { role: 'read', db: 'app' }),
    to: await loginWith(to, { role: 'readWrite', db: 'out' }),
  };
  for (const keys of [
    { incrementalField: '_id' },
    { mode: 'realtime', filter: { _id: { $ne: 1 } }, trackingCollection: 'homes' },
  ]) {
    await job.write({ connections, ...keys });
    await job.run('--once', '--drop');
  }
  await from.collection('app.items').deleteOne({ _id: 0 });
  await job.run('--once');
  await job.verify();
  expect(await ids(to.collection('out.items'))).toEqual([2]);
  await job.write({ connections, destination: { database: 'other' } });
  expect((await job.run(3)).summary.remedy).toContain('readWrite on other');
  await job.write({
    connections: { from: connections.to, to: connections.to },
    source: { database: 'out' },
    destination: { collection: 'again' },
  });
  await job.run('--forceDump');
  expect(await ids(to.collection('out.again'))).toEqual([2]);
});

test('what cannot work is refused before anything is written', async ({ dest, source, from, job }) => {
  await from.insertOne({ _id: 1 });
  await source.db('app').createCollection('view', { viewOn: 'items', pipeline: [] });
  const last = (keys) => ({
    stages: [
      { name: 'a', source: FROM, destination: TO },
      { name: 'b', source: FROM, destination: TO, ...keys },
    ],
  });
  for (const [code, message, keys, module] of [
    [3, 'no collection app.itmes', last({ source: { ...FROM, collection: 'itmes' } })],
    [2, 'unknown operator: $nope', last({ filter: { a: { $nope: 1 } } })],
    [2, 'no such file', last({ transformation: './missing.mjs' })],
    [2, 'SyntaxError', {}, 'export const transform = ('],
    [2, "Unexpected token ';' (module.mjs:2)", {}, 'export function transform() {\n  return (;\n}'],
    [2, 'no function transform', {}, 'export const transfrom = () => null'],
    [
      2,
      'no key (module.mjs:1)',
      {},
      'export const transform = () => null; export function init() { throw new Error("no key"); }',
    ],
    [2, 'no function resolveConflict', { conflictResolution: 'custom' }, 'export const transform = () => null'],
    [3, 'both the source and the destination', { destination: FROM }],
    [3, 'is a view', { destination: { ...FROM, collection: 'view' } }],
    [3, 'cannot follow', { mode: 'realtime', source: { collection: 'view' } }],
    [2, 'in realtime', { mode: 'realtime', filter: { $where: 'true' } }],
  ]) {
    await job.write(keys, module);
    expect((await job.run(code)).summary.error).toContain(message);
  }
  expect(await dest.databases()).toEqual([]);
});

test("the history has each run, wherever the job is started from, and a mirror's bookmark is not taken", async ({
  cli,
  folder,
  mirror,
  from,
  job,
}) => {
  await from.insertMany(numbered(1200, (n) => ({ n })));
  await job.write(
    { name: 'feed', latencyTarget: '1s' },
    'export const transform = (doc) => (doc.n < 200 ? null : doc)',
  );
  await mkdir(join(folder, 'elsewhere'));
  const run = await cli('run', '../job.json', { cwd: join(folder, 'elsewhere') }).exit(0);
  expect(run.stderr).toMatch(/line \d+: latencyTarget has no effect/);
  expect(run.stderr).toMatch(/done after \d+ s: 1,200 read, 1,000 written \(20.5 KB\), 200 filtered\./);
  expect(await readdir(join(folder, 'elsewhere'))).toEqual([]);
  const counts = { read: 1200, written: 1000, skipped: 0, filtered: 200, failed: 0, bytes: 21_000 };
  const [record] = await job.history();
  expect(record).toMatchObject({ job: 'feed', status: 'done', ...counts, warnings: [] });
  expect(record.rate > 0 && record.end > record.start).toBe(true);
  expect((await cli('history', 'job.json').exit(0)).stdout).toMatch(
    /\n\S+ \S+ +done +\d+ s +1,200 +1,000 +0 +200 +0 +0 +20.5 KB/,
  );

  await mirror('--once');
  expect((await job.run(2, '--bookmarkFile', 'mirror.bookmark', '--forceDump')).summary.error).toContain(
    'that of a mirror',
  );
  await writeFile(join(folder, 'job.bookmark'), '{"jobVersion": 1, "sta');
  expect((await job.run(2)).summary.error).toContain('is damaged');
  await job.run('--forceDump');
});

test('a bookmark may be kept in MongoDB', async ({ dest, from, to, job }) => {
  await from.insertMany(numbered(3));
  await job.write({ limits: { maxDocumentsPerRun: 2 } });
  const bookmark = ['--bookmarkFile', Object.assign(new URL(dest.uri), { pathname: '/ops.bookmark' }).href];
  for (const read of [2, 1]) expect((await job.run(...bookmark)).summary.read).toBe(read);
  expect(await ids(to)).toEqual([0, 1, 2]);
});
