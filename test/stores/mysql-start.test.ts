import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { makeCertificates } from '../support/certificates.js';
import { test } from '../support/jobs.js';
import { freePort } from '../support/mongod.js';
import { startMysql, useMysql } from '../support/mysql.js';

const mysql = useMysql();

const TABLE = 'CREATE TABLE t (id INT PRIMARY KEY)';

test.for([
  [
    'an address without a database',
    2,
    /must name one database.* user:password@host/s,
    (uri) => uri.replace(/db\d+$/, ''),
  ],
  ['an unknown option', 2, /an option other than/, (uri) => `${uri}?multipleStatements=true`],
  ['an option twice', 2, /an option twice/, (uri) => `${uri}?tls=false&tls=true`],
  ['a missing authority', 2, /\/absent\.pem, cannot be read/, (uri) => `${uri}?tlsCAFile=absent.pem`],
  ['a wrong password', 3, /Access denied/, (uri) => uri.replace('s3cret', 's3cret2')],
  ['a missing database', 3, /nowhere/, (uri) => uri.replace(/db\d+$/, 'nowhere')],
  ['no server', 3, /ECONNREFUSED/, async (uri) => uri.replace(`:${mysql.port}/`, `:${await freePort()}/`)],
  ['TLS from a server without it', 3, /secure conn.*Enable that on the server/s, (uri) => `${uri}?tls=true`],
  ['a missing table', 3, /has no table t\./, undefined, 'CREATE TABLE other (id INT PRIMARY KEY)'],
  ['a table without a key', 3, /has no primary key/, undefined, 'CREATE TABLE t (id INT)'],
  ['a table without transactions', 3, /without transactions/, undefined, `${TABLE} ENGINE MyISAM`],
  ['a view', 3, /not a plain table/, undefined, 'CREATE VIEW t AS SELECT 1 AS id'],
])('%s stops the job, and shows no password', async ([, code, cause, change = String, sql = TABLE], { from, job }) => {
  const db = await mysql.database(sql);
  await from.insertOne({ _id: 1 });
  await job.write({ destination: { connection: await change(db.uri), table: 't' } });
  const run = await job.run(code);
  expect(run.output).toMatch(cause);
  expect(run.output).not.toContain('s3cret');
});

test('a server that falls silent at a commit is given up on, and the batch is written again', async ({
  from,
  job,
  servers,
}) => {
  const db = await mysql.database(TABLE);
  const proxy = await servers.proxy(db, mysql.port);
  await from.insertOne({ _id: 1 });
  await job.write({ destination: { connection: db.uri.replace(`127.0.0.1:${mysql.port}`, proxy.host), table: 't' } });
  const silent = proxy.silenceAt('\x03COMMIT');
  const run = job.start('--stallTimeout', '2s');
  await silent;
  await run.waitForOutput(/no answer in 2 s/);
  proxy.resume();
  await run.exit(0);
  expect(await db.rows('t')).toEqual([{ id: 1 }]);
});

test("with TLS, the server's certificate has to be trusted and for that host", async ({
  folder,
  from,
  job,
  onTestFinished,
}) => {
  const { authority, server } = makeCertificates(folder);
  const secure = await startMysql(`--ssl-cert=${server}`, `--ssl-key=${server}`);
  onTestFinished(secure.stop);
  const db = await secure.database(TABLE, 'ALTER USER mirror REQUIRE SSL');
  await from.insertOne({ _id: 1 });
  const run = async (code, connection) => {
    await job.write({ destination: { connection, table: 't' } });
    return (await job.run(code)).output;
  };
  const trusting = `${db.uri}?tlsCAFile=${authority}`;
  await writeFile(join(folder, 'empty.pem'), '');
  expect(await run(3, db.uri)).toMatch(/requires TLS, add \?tls=true/);
  expect(await run(3, `${db.uri}?tlsCAFile=empty.pem`)).toMatch(/has no certificate/);
  expect(await run(3, `${db.uri}?tls=true`)).toMatch(/is not trusted/);
  expect(await run(3, trusting.replace('127.0.0.1', 'localhost'))).toMatch(/is for another host/);
  await run(0, trusting);
  expect(await db.rows('t')).toEqual([{ id: 1 }]);
});
