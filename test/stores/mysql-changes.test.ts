import { expect } from 'vitest';
import { numbered, SKIPPING, test } from '../support/jobs.js';
import { useMysql } from '../support/mysql.js';
import { waitUntil } from '../support/wait.js';

const mysql = useMysql();

const following = (db, table, more = {}) => ({ mode: 'realtime', destination: { connection: db.uri, table }, ...more });
const errors = async (job) => (await job.letters()).map(({ error }) => error);
const set = (from, _id, $set) => from.updateOne({ _id }, { $set });
const key = (_table, id) => ({ _table, id });
const row = (_table, id, more = {}) => ({ _id: key(_table, id), _table, id, ...more });

const FAMILY = [
  'CREATE TABLE z_parents (id INT PRIMARY KEY, name VARCHAR(9) UNIQUE)',
  `CREATE TABLE m_children (id INT PRIMARY KEY, parent INT,
    CONSTRAINT has_parent FOREIGN KEY (parent) REFERENCES z_parents (id) ON DELETE CASCADE)`,
  `CREATE TABLE a_toys (id INT PRIMARY KEY, child INT,
    CONSTRAINT has_child FOREIGN KEY (child) REFERENCES m_children (id) ON DELETE CASCADE)`,
];

test('a row follows its document: removed fields become NULL, and generated columns are left alone', async ({
  from,
  job,
}) => {
  const db = await mysql.database(
    "CREATE TABLE t (id INT PRIMARY KEY, N INT, note VARCHAR(9) DEFAULT 'default', twice INT AS (N * 2) STORED)",
  );
  await from.insertMany(numbered(4, (n) => ({ n, note: 'a', twice: -1 })));
  await job.write(following(db, 't'));
  const run = job.start();
  await run.caughtUp();
  await from.updateMany({ _id: { $lt: 2 } }, { $unset: { note: 1 }, $inc: { n: 10 } });
  await from.deleteOne({ _id: 2 });
  await from.insertOne({ _id: 4, id: 4 });
  await run.finish();
  expect(await db.rows('t')).toEqual([
    { id: 0, N: 10, note: null, twice: 20 },
    { id: 1, N: 11, note: null, twice: 22 },
    { id: 3, N: 3, note: 'a', twice: 6 },
    { id: 4, N: null, note: null, twice: null },
  ]);
  await job.verify();
});

test('a document that does not fit the table is refused by name, and arrives once the table is altered', async ({
  from,
  job,
}) => {
  const db = await mysql.database(
    'CREATE TABLE t (id INT PRIMARY KEY, n INT NOT NULL DEFAULT 1, CONSTRAINT positive CHECK (n > 0))',
  );
  await from.insertMany([
    { _id: 1, n: 1, extra: 'x' },
    { _id: 2 },
    { _id: 3, id: 4, n: 1 },
    { _id: 4, n: 1, N: 2 },
    { _id: 5, n: -1 },
    { _id: { id: 6, region: 'a' }, n: 1 },
    { _id: 7, n: 1 },
  ]);
  await job.write(following(db, 't', { errorHandling: SKIPPING }));
  await job.run(7, '--once');
  expect((await errors(job)).sort()).toEqual([
    'it fails the check positive',
    'its _id has region beside the primary key of t (id), so several documents could have one row',
    'its field extra has no column in t',
    'its id differs from its _id, which that column of the primary key takes',
    'its n is missing, and the column is NOT NULL',
    'two of its fields are for the column n',
  ]);
  await db.query('ALTER TABLE t ADD extra TEXT');
  await job.retry(7);
  expect(await db.rows('t')).toEqual([
    { id: 1, n: 1, extra: 'x' },
    { id: 7, n: 1, extra: null },
  ]);
});

test('neither a unique key nor a collation lets a document reach the row of another', async ({ from, job }) => {
  const db = await mysql.database(
    'CREATE TABLE t (id VARCHAR(9) COLLATE utf8mb4_general_ci PRIMARY KEY, email VARCHAR(9), UNIQUE KEY mail (email))',
  );
  await from.insertMany([
    { _id: 'a', email: 'secret' },
    { _id: 'x', email: 'x' },
  ]);
  await job.write(following(db, 't', { errorHandling: SKIPPING }));
  await job.run('--once');
  await from.insertMany([{ _id: 'A' }, { _id: 'a ' }, { _id: 'b', email: 'secret' }, { _id: 'c' }]);
  await job.run(7, '--once');
  expect(await errors(job)).toEqual([
    expect.stringContaining('collation'),
    expect.stringContaining('collation'),
    'another row has its value of the unique key mail',
  ]);
  await from.deleteMany({ _id: { $in: ['A', 'a ', 'b', 'x'] } });
  await from.insertOne({ _id: 'X', email: 'x' });
  await job.run('--once');
  expect(await db.rows('t')).toEqual([
    { id: 'a', email: 'secret' },
    { id: 'c', email: null },
    { id: 'X', email: 'x' },
  ]);
});

test('a copy takes children before their parents, and warns of those that have none at its end', async ({
  from,
  job,
}) => {
  const db = await mysql.database(...FAMILY);
  await from.insertMany(
    [0, 1, 2].flatMap((id) => [
      row('a_toys', id, { child: id }),
      row('m_children', id, { parent: id }),
      row('z_parents', id + 1),
    ]),
  );
  await job.write({ destination: { connection: db.uri }, batchSize: 2 });
  const run = await job.run();
  expect(run.warnings).toEqual([expect.stringContaining('no parent by the foreign key has_parent of m_children')]);
  await job.verify();
});

test('changes arrive in any order of parents and children, and no cascade takes a row that the source has', async ({
  from,
  job,
}) => {
  const db = await mysql.database(...FAMILY);
  await job.write(following(db));
  await from.insertOne(row('z_parents', 0));
  await job.run('--once');
  await from.insertMany([
    ...[1, 2].map((id) => row('a_toys', id, { child: id })),
    ...[1, 2].map((id) => row('m_children', id, { parent: id })),
    ...[1, 2].map((id) => row('z_parents', id, { name: `name ${id}` })),
  ]);
  await job.run('--once');
  // The new parent needs the old one's name, and the child needs the new parent.
  await from.deleteOne({ _id: key('z_parents', 1) });
  await set(from, key('m_children', 1), { parent: 3 });
  await from.insertOne(row('z_parents', 3, { name: 'name 1' }));
  await from.deleteMany({ id: 2 });
  await job.run('--once');
  expect(await db.rows('a_toys')).toEqual([{ id: 1, child: 1 }]);
  await job.verify();
});

test('rows that swap unique values or refer to each other arrive, beside one whose parent is missing', async ({
  from,
  job,
}) => {
  const db = await mysql.database(
    `CREATE TABLE t (id INT PRIMARY KEY, seat INT UNIQUE, friend INT,
      CONSTRAINT has_friend FOREIGN KEY (friend) REFERENCES t (id))`,
  );
  await from.insertMany([...numbered(2, (seat) => ({ seat })), { _id: 2, friend: 0 }]);
  await job.write(following(db, 't', { errorHandling: SKIPPING }));
  await job.run('--once');
  await set(from, 0, { seat: 1 });
  await set(from, 1, { seat: 0 });
  await from.insertMany([
    { _id: 3, friend: 4 },
    { _id: 4, friend: 3 },
    { _id: 5, friend: 99 },
  ]);
  await job.run(7, '--once');
  expect(await errors(job)).toEqual(['its parent by the foreign key has_friend is missing']);
  await job.retry(7);
  expect((await db.rows('t')).map(Object.values)).toEqual([
    [0, 1, null],
    [1, 0, null],
    [2, null, 0],
    [3, null, 4],
    [4, null, 3],
  ]);
  await from.deleteMany({ _id: { $in: [0, 3, 4, 5] } });
  await job.run(7, '--once');
  expect((await errors(job)).at(-1)).toBe('rows still refer to it by the foreign key has_friend');
  expect((await db.rows('t')).map(({ id }) => id)).toEqual([0, 1, 2]);
});

test('the rows that one document becomes arrive together or not at all', async ({ from, job }) => {
  const db = await mysql.database('CREATE TABLE t (id INT PRIMARY KEY, n INT CHECK (n > 0))');
  await from.insertMany([
    { _id: 10, list: [1, 2] },
    { _id: 20, list: [3, -1] },
  ]);
  await job.write(
    { destination: { connection: db.uri, table: 't' }, errorHandling: SKIPPING },
    'export const transform = ({ _id, list }) => list.map((n, index) => ({ _id: _id + index, n }))',
  );
  await job.run(7);
  expect((await db.rows('t')).map(({ id }) => id)).toEqual([10, 11]);
});

test('a row stays when its document is replaced by one with another form of the same key', async ({ from, job }) => {
  const db = await mysql.database('CREATE TABLE t (day DATE PRIMARY KEY, n INT)');
  await from.insertOne({ _id: '2024-01-01', n: 1 });
  await job.write(following(db, 't'));
  await job.run('--once');
  await from.deleteMany({});
  await from.insertOne({ _id: new Date('2024-01-01'), n: 2 });
  await job.run('--once');
  expect(await db.rows('t')).toEqual([{ day: '2024-01-01', n: 2 }]);
});

test('merge keeps the columns that the document lacks', async ({ from, job }) => {
  const db = await mysql.database(
    'CREATE TABLE t (id INT PRIMARY KEY, n INT, at DATETIME(6), body JSON)',
    `INSERT INTO t VALUES (1, 1, '2024-01-01 00:00:00.000001', '{"a":[9007199254740993]}')`,
  );
  await from.insertOne({ _id: 1, n: 2 });
  await job.write({ destination: { connection: db.uri, table: 't' }, conflictResolution: 'merge' });
  await job.run();
  expect(await db.rows('t')).toEqual([
    { id: 1, n: 2, at: '2024-01-01 00:00:00.000001', body: '{"a":[9007199254740993]}' },
  ]);
  await job.verify();
});

test('a batch is one transaction, and is written again after a deadlock or a lost connection', async ({
  from,
  job,
}) => {
  const db = await mysql.database(...FAMILY, 'CREATE TABLE ballast (id INT PRIMARY KEY)');
  await from.insertMany([row('z_parents', 1), row('m_children', 1)]);
  await job.write(following(db));
  await job.run('--once');
  await set(from, key('z_parents', 1), { name: 'new' });
  await set(from, key('m_children', 1), { parent: 1 });
  const other = await db.connect();
  await other.query('START TRANSACTION');
  // Of two in a deadlock, the server ends the one that has written less.
  await other.query('INSERT INTO ballast SELECT seq FROM seq_1_to_100');
  await other.query('SELECT * FROM m_children FOR UPDATE');
  const run = job.start();
  const waiting = (except) =>
    waitUntil('the job waits for a lock', async () => {
      const [found] = await db.query(
        "SELECT id FROM information_schema.processlist WHERE user = 'mirror' AND info LIKE '%m_children%FOR UPDATE'",
      );
      return found?.id !== except && found?.id;
    });
  const first = await waiting();
  await db.query(`KILL ${first}`);
  await waiting(first);
  await other.query('SELECT * FROM z_parents WHERE id = 1 FOR UPDATE');
  await run.waitForOutput(/Deadlock/);
  expect(await db.rows('z_parents')).toEqual([{ id: 1, name: null }]);
  await other.query('ROLLBACK');
  await other.end();
  await run.finish();
  expect(await db.rows('m_children')).toEqual([{ id: 1, parent: 1 }]);
  await job.verify();
});
