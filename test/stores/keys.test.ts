// A key that means one thing in the source and another in the destination.
import { join } from 'node:path';
import { expect } from 'vitest';
import { useDynamo } from '../support/dynamodb.js';
import { writeNativeExport } from '../support/dynamodb-exports.js';
import { all, SKIPPING } from '../support/jobs.js';
import { useMysql } from '../support/mysql.js';
import { withSpanner } from '../support/spanner.js';

const test = withSpanner();
const dynamo = useDynamo();
const mysql = useMysql();

test('an _id with its fields in another order neither takes nor deletes the row of its twin', async ({ from, job }) => {
  const db = await mysql.database('CREATE TABLE t (a INT, b INT, n INT, PRIMARY KEY (a, b))');
  await from.insertMany([
    { _id: { a: 1, b: 2 }, n: 1 },
    { _id: { b: 2, a: 1 }, n: 2 },
  ]);
  await job.write({ mode: 'realtime', destination: { connection: db.uri, table: 't' }, errorHandling: SKIPPING });
  await job.run(7, '--once');
  expect((await job.letters()).map(({ error }) => error)).toEqual([expect.stringContaining('order of the key (a, b)')]);
  await from.deleteOne({ n: 2 });
  await job.run('--once');
  expect(await db.rows('t')).toEqual([{ a: 1, b: 2, n: 1 }]);
});

test('keys of several spellings for one column get a warning, and those of one spelling none', async ({
  from,
  job,
}) => {
  const db = await mysql.database('CREATE TABLE t (at DATETIME PRIMARY KEY)');
  await job.write({ destination: { connection: db.uri, table: 't' } });
  await from.insertMany([{ _id: '2026-01-01T00:00:00Z' }, { _id: '2026-01-02T00:00:00Z' }]);
  expect((await job.run()).warnings).toEqual([]);
  await from.insertOne({ _id: '2026-01-01T01:00:00+01:00' });
  expect((await job.run()).warnings).toEqual([expect.stringContaining('several types or spellings')]);
});

test("two tables' rows are not folded into one table by their equal keys", async ({ spanner, job }) => {
  await spanner.ddl(['t', 'u'].map((name) => `CREATE TABLE ${name} (id INT64, n INT64) PRIMARY KEY (id)`));
  await spanner.dml('INSERT INTO t (id, n) VALUES (1, 1)', 'INSERT INTO u (id, n) VALUES (1, 2)');
  const db = await mysql.database('CREATE TABLE t (id INT PRIMARY KEY, n INT)');
  const source = { connection: spanner.uri, tables: ['t', 'u'] };
  await job.write({ source, destination: { connection: db.uri, table: 't' }, errorHandling: SKIPPING });
  await job.run(7);
  expect(await db.rows('t')).toEqual([{ id: 1, n: 1 }]);
});

test('an export under a key that lacks its range key, or of another table, is not copied', async ({
  folder,
  to,
  job,
}) => {
  const items = [1, 2].map((n) => ({ id: { N: '1' }, at: { N: `${n}` } }));
  await writeNativeExport(join(folder, 'my/export'), [items], { tableArn: 'arn:aws:dynamodb:r:1:table/other' });
  await job.write({ source: { connection: dynamo.uri, export: '.\\my\\export', key: ['id'] } });
  expect((await job.run(1)).output).toContain('with its range key');
  await job.write({ source: { ...(await dynamo.table({ id: 'N', at: 'N' })).place, export: 'my/export' } });
  expect((await job.run(3, '--forceDump')).output).toContain('of another table, other');
  expect(await all(to)).toEqual([]);
});

test('a masked key attribute does not stay readable in the _id', async ({ to, job }) => {
  const table = await dynamo.table({ email: 'S', at: 'N' });
  await table.put({ email: { S: 'someone@example.com' }, at: { N: '1' } });
  const masking = (...mask) => job.write({ source: table.place, fields: { mask, maskKey: 'secret' } });
  await masking('email');
  expect((await job.run(3)).output).toContain('Mask _id.email as well');
  await masking('email', '_id.email');
  await job.run();
  const [{ _id, email }] = await all(to);
  expect([_id.email, email.includes('someone')]).toEqual([email, false]);
});
