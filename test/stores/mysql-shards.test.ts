import { expect } from 'vitest';
import { numbered, SKIPPING, test } from '../support/jobs.js';
import { useMysql } from '../support/mysql.js';
import { waitUntil } from '../support/wait.js';

const [first, second] = [useMysql(), useMysql()];

const TABLE = 'CREATE TABLE t (id INT PRIMARY KEY, n INT)';
const BY_PARITY = "export const shard = ({ n }) => (n % 2 === 0 ? 'a' : 'b')";

async function shards(job, { shardColumn, module, table = TABLE, ...more }) {
  const [a, b] = [await first.database(table), await second.database(table)];
  const destination = { shards: { a: a.uri, b: b.uri }, table: 't', shardColumn };
  await job.write({ mode: 'realtime', destination, ...more }, module);
  const both = (read) => Promise.all([a, b].map(async (db) => (await db.rows('t')).map(read)));
  return { a, b, ids: () => both(({ id }) => id), rows: () => both(Object.values) };
}

const alternating = (n) => ({ n, home: n % 2 === 0 ? 'a' : 'b' });

test.for([
  ['a column that the tables lack', { shardColumn: 'home' }],
  ['a column that they have', { shardColumn: 'home', table: TABLE.replace('n INT', 'n INT, home CHAR(1)') }],
  ['a function', { module: BY_PARITY, fields: { drop: ['home'] } }],
])('a row is on the one shard that %s names, also after it moves or is deleted', async ([, keys], { from, job }) => {
  const { ids } = await shards(job, keys);
  await from.insertMany(numbered(6, alternating));
  const run = job.start();
  await run.caughtUp();
  expect(await ids()).toEqual([
    [0, 2, 4],
    [1, 3, 5],
  ]);
  await from.updateOne({ _id: 0 }, { $set: alternating(1) });
  await from.replaceOne({ _id: 1 }, alternating(2));
  await from.deleteMany({ _id: { $in: [2, 3] } });
  await from.insertOne({ _id: 7, ...alternating(7) });
  await run.finish();
  expect(await ids()).toEqual([
    [1, 4],
    [0, 5, 7],
  ]);
  const { summary } = await job.verify();
  expect(summary.documents).toBe(await from.countDocuments());
});

test.for([
  ['a column', { shardColumn: 'home' }],
  ['a function', { module: 'export const shard = ({ _id }) => _id.home' }],
])('with the shard in the key, read by %s, two shards have one primary key apart', async ([, keys], { from, job }) => {
  const { rows } = await shards(job, keys);
  const document = (home, id, n) => ({ _id: { home, id }, id, n });
  await from.insertMany([1, 2].flatMap((id) => [document('a', id, 10), document('b', id, 20)]));
  await job.run('--once');
  await from.deleteOne({ _id: { home: 'a', id: 1 } });
  await from.updateOne({ _id: { home: 'b', id: 2 } }, { $set: { n: 21 } });
  await job.run('--once');
  expect(await rows()).toEqual([
    [[2, 10]],
    [
      [1, 20],
      [2, 21],
    ],
  ]);
  await job.verify();
});

test('an unroutable row is a dead letter, and arrives on a retry', async ({ from, job }) => {
  const { ids } = await shards(job, { shardColumn: 'home', errorHandling: SKIPPING, mode: undefined });
  await from.insertMany([{ _id: 1, home: 'a' }, { _id: 2, home: "b'; --" }, { _id: 3 }]);
  await job.run(7);
  expect(new Set((await job.letters()).map(({ stage, error }) => `${stage}: ${error}`))).toEqual(
    new Set(['route: its home has a shard id that the job does not list', 'route: its home has no shard id']),
  );
  expect(await ids()).toEqual([[1], []]);
  await from.updateOne({ _id: 2 }, { $set: { home: 'b' } });
  await from.deleteOne({ _id: 3 });
  await job.retry();
  expect(await job.letters()).toEqual([]);
  expect(await ids()).toEqual([[1], [2]]);
});

test('a row that became unroutable leaves its old shard on the retry', async ({ from, job }) => {
  const { ids } = await shards(job, { shardColumn: 'home', errorHandling: SKIPPING });
  await from.insertOne({ _id: 1, home: 'a' });
  await job.run('--once');
  await from.updateOne({ _id: 1 }, { $set: { home: 'c' } });
  await job.run(7, '--once');
  await from.updateOne({ _id: 1 }, { $set: { home: 'b' } });
  await job.retry();
  expect(await ids()).toEqual([[], [1]]);
});

test('verify finds a row on the wrong shard', async ({ from, job }) => {
  const { a } = await shards(job, { shardColumn: 'home' });
  await from.insertMany(numbered(2, alternating));
  await job.run('--once');
  await a.query('INSERT INTO t VALUES (1, 1)');
  expect((await job.verify(5)).summary.namespaces).toMatchObject([
    { missing: 0, extra: 1 },
    { missing: 0, extra: 0 },
  ]);
});

test('a shard that is down, at the start or later, holds up no other and then catches up', async ({ from, job }) => {
  const { a, ids } = await shards(job, { shardColumn: 'home' });
  const hasOnA = (count) => waitUntil(`a has ${count}`, async () => (await a.rows('t')).length === count);
  await from.insertMany(numbered(2, alternating));
  await second.kill();
  const run = job.start('--port', 0);
  const [, url] = await run.waitForOutput(/job API on (http:[^"]+)"/);
  await hasOnA(1);
  await second.start();
  await run.caughtUp();

  await second.kill();
  await from.insertMany([2, 3].map((_id) => ({ _id, ...alternating(_id) })));
  await hasOnA(2);
  await waitUntil('only b waits and lags', async () => {
    const [one, other] = (await (await fetch(`${url}/api/v1/status`)).json()).job.stages;
    return !one.waitingFor && other.waitingFor && other.lagSeconds > one.lagSeconds;
  });
  const metrics = await (await fetch(`${url}/metrics`)).text();
  expect(metrics).toMatch(/stage_waiting\{stage="a"\} 0\n.*stage_waiting\{stage="b"\} 1\n/);
  await from.updateOne({ _id: 1 }, { $set: { home: 'a' } });
  await hasOnA(3);
  await second.start();
  await run.finish();
  expect(await ids()).toEqual([[0, 1, 2], [3]]);
});

test('a shard that refuses a row halts alone, and goes on once its table is mended', async ({ from, job }) => {
  const { a, b, ids } = await shards(job, { shardColumn: 'home' });
  await b.query('ALTER TABLE t DROP n');
  const run = job.start();
  await from.insertMany(numbered(2, alternating));
  await run.waitForOutput(/the stage b has halted.*its field n has no column/);
  await from.insertOne({ _id: 2, ...alternating(2) });
  await waitUntil('a goes on', async () => (await a.rows('t')).length === 2);
  await b.query('ALTER TABLE t ADD n INT');
  await run.finish();
  expect(await ids()).toEqual([[0, 2], [1]]);
});

test('a job that is killed in its copy and among changes resumes to the same rows', async ({ from, job }) => {
  const { a, rows } = await shards(job, { module: BY_PARITY, batchSize: 100 });
  await from.insertMany(numbered(3000, (n) => ({ n })));
  const holder = await a.connect();
  /** Kills a run when it has got as far as the row that `sql` locks. */
  const killAt = async (sql) => {
    await holder.query('START TRANSACTION');
    await holder.query(sql);
    const run = job.start();
    await waitUntil('the run waits for the row', async () => {
      const waiting = "user = 'mirror' AND db = DATABASE() AND info LIKE '%FOR UPDATE' AND time_ms > 200";
      return (await a.query(`SELECT id FROM information_schema.processlist WHERE ${waiting}`)).length > 0;
    });
    await run.kill();
    await holder.query('ROLLBACK');
  };
  await killAt('INSERT INTO t VALUES (2000, 0)');
  expect((await a.rows('t')).length).toBeLessThan(1500);
  await from.deleteMany({ _id: { $mod: [10, 4] } });
  await job.run('--once');
  await from.updateMany({ _id: { $mod: [3, 0] } }, { $inc: { n: 1 } });
  await killAt('SELECT * FROM t WHERE id = 2400 FOR UPDATE');
  await holder.end();
  await job.run('--once');

  const documents = await from.find().sort({ _id: 1 }).toArray();
  expect(await rows()).toEqual([0, 1].map((rest) => documents.filter(({ n }) => n % 2 === rest).map(Object.values)));
  await job.verify();
});

test('a copy takes a row off the shard that an earlier run put it on', async ({ from, job }) => {
  const { ids } = await shards(job, { shardColumn: 'home', mode: undefined });
  await from.insertMany(numbered(3, alternating));
  expect((await job.run()).summary.deleted).toBe(0);
  await from.updateOne({ _id: 0 }, { $set: { home: 'b' } });
  await job.run();
  expect(await ids()).toEqual([[2], [0, 1]]);
});

test('two shards that are one database are refused, under two addresses too', async ({ from, job }) => {
  const db = await first.database(TABLE);
  await from.insertMany(numbered(2, alternating));
  const both = { a: db.uri, b: db.uri.replace('127.0.0.1', 'localhost') };
  await job.write({ destination: { shards: both, table: 't', shardColumn: 'home' } });
  expect((await job.run(3)).output).toContain('the shards a and b are the same database');
  expect(await db.rows('t')).toEqual([]);
});
