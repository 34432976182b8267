import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Binary, BSON, Decimal128, Double, Int32, Long } from 'mongodb';
import { expect } from 'vitest';
import { all, ids, numbered, SKIPPING } from '../support/jobs.js';
import { DIALECTS, withSpanner } from '../support/spanner.js';

const test = withSpanner();
const ITEMS = {
  googlesql: [
    'CREATE TABLE items (id INT64, name STRING(MAX), note STRING(MAX), secret STRING(MAX)) PRIMARY KEY (id DESC)',
    'CREATE NULL_FILTERED INDEX by_name ON items (name) STORING (note)',
  ],
  postgresql: [
    'CREATE TABLE items (id bigint PRIMARY KEY, name text, note text, secret text)',
    'CREATE INDEX by_name ON items (name) INCLUDE (note) WHERE name IS NOT NULL',
  ],
};
const item = (id) => ({ id, name: id % 10 === 0 ? null : `name ${id % 7}`, note: `note ${id}`, secret: 's' });
const exactly = (collection) => collection.find({}, { promoteValues: false }).sort({ _id: 1 }).toArray();

async function filled(emulator, count, dialect = 'googlesql') {
  const spanner = await emulator.database({ dialect, ddl: ITEMS[dialect] });
  await spanner.database.table('items').insert(Array.from({ length: count }, (_, id) => item(id)));
  return spanner;
}

const BOUNDS = /("(?:from|next)": ?")([\w+/=]+)/g;

/** Starts a slow copy, and kills it once its bookmark has a place inside a part. */
async function interrupt(job, folder, source, keys = {}) {
  await job.write({ source, performance: { batchSize: 20, maxConcurrency: 2 }, ...keys });
  const run = job.start('--maxDocsPerSecond', 100);
  const bookmark = () => readFile(join(folder, 'job.bookmark'), 'utf8').catch(() => '');
  await expect.poll(bookmark, { timeout: 60_000 }).toContain('"next"');
  expect((await run.kill()).signal).toBe('SIGKILL');
  return bookmark();
}

test('every GoogleSQL type arrives exactly', async ({ spanner, to, job }) => {
  await spanner.ddl(`CREATE TABLE kinds (id INT64, yes BOOL, real FLOAT64, odd FLOAT64, small NUMERIC, part NUMERIC,
    wide NUMERIC, text STRING(MAX), bytes BYTES(MAX), whole TIMESTAMP, fine TIMESTAMP, json JSON, list ARRAY<INT64>,
    nothing STRING(9)) PRIMARY KEY (id)`);
  await spanner.dml(`INSERT kinds (id, yes, real, odd, small, part, wide, text, bytes, whole, fine, json, list) VALUES
    (9007199254740993, true, 2.0, CAST('-inf' AS FLOAT64), 7, NUMERIC '0.1', NUMERIC '12345678901234567890123456789.123456789',
    'żółw 🐢', b'\\x00\\xff', '2026-03-02T10:00:00.123Z', '2026-03-02T10:00:00.123456789Z',
    JSON '{"big": 9007199254740993, "in": [null, "a"]}', [1, NULL])`);
  await job.write({ source: { connection: spanner.uri, table: 'kinds' } });
  await job.run();
  const big = Long.fromString('9007199254740993');
  expect(await exactly(to)).toEqual([
    {
      _id: big,
      id: big,
      yes: true,
      real: new Double(2),
      odd: new Double(Number.NEGATIVE_INFINITY),
      small: new Int32(7),
      part: Decimal128.fromString('0.1'),
      wide: { numberWide: '12345678901234567890123456789.123456789' },
      text: 'żółw 🐢',
      bytes: new Binary(Buffer.from([0, 255])),
      whole: new Date('2026-03-02T10:00:00.123Z'),
      fine: '2026-03-02T10:00:00.123456789Z',
      json: { big, in: [null, 'a'] },
      list: [Long.fromInt(1), null],
      nothing: null,
    },
  ]);
});

test("PostgreSQL's numeric and jsonb keep all their digits", async ({ emulator, to, job }) => {
  const digits = '1234567890'.repeat(4);
  const spanner = await emulator.database({
    dialect: 'postgresql',
    ddl: ['CREATE TABLE "Kinds" ("Id" text PRIMARY KEY, n numeric, nan numeric, j jsonb)'],
  });
  await spanner.dml(`INSERT INTO "Kinds" ("Id", n, nan, j) VALUES ('a', '${digits}.5', 'NaN', '{"n": ${digits}1}')`);
  await job.write({ source: { connection: spanner.uri, table: 'Kinds' } });
  await job.run();
  const [{ nan, ...rest }] = await all(to);
  expect(rest).toEqual({ _id: 'a', Id: 'a', n: { numberWide: `${digits}.5` }, j: { n: { numberWide: `${digits}1` } } });
  expect(`${nan}`).toBe('NaN');
});

test.for(DIALECTS)(
  'chosen columns, an index and a query give just their part (%s)',
  async (dialect, { emulator, to, job }) => {
    const { uri: connection } = await filled(emulator, 60, dialect);
    const copy = async (source) => {
      await job.write({ source: { connection, ...source } });
      await job.run('--forceDump', '--drop');
      return all(to);
    };
    const rows = numbered(60, item);
    expect(await copy({ table: 'items', columns: ['note'] })).toEqual(
      rows.map(({ _id, id, note }) => ({ _id, id, note })),
    );
    expect(await copy({ table: 'items', index: 'by_name' })).toEqual(
      rows.filter(({ name }) => name).map(({ secret, ...row }) => row),
    );
    const groups = await copy({ query: 'SELECT name, COUNT(*) AS n FROM items GROUP BY name;', key: ['name'] });
    expect(groups).toEqual(
      [...new Set(rows.map(({ name }) => name))]
        .sort((a, b) => (a ?? '').localeCompare(b ?? ''))
        .map((name) => ({ _id: name, name, n: rows.filter((row) => row.name === name).length })),
    );
  },
);

test('several tables are told apart by _table, in the _id too', async ({ spanner, to, job }) => {
  await spanner.ddl(
    'CREATE TABLE a (id INT64) PRIMARY KEY (id)',
    'CREATE TABLE b (id INT64, seen TIMESTAMP) PRIMARY KEY (id, seen), INTERLEAVE IN PARENT a',
  );
  await spanner.dml('INSERT a (id) VALUES (1)', "INSERT b (id, seen) VALUES (1, '2026-03-02T00:00:00Z')");
  await job.write({ source: { connection: spanner.uri, tables: ['a', 'b'] } });
  await job.run();
  const [a, b] = [
    { _table: 'a', id: 1 },
    { _table: 'b', id: 1, seen: new Date('2026-03-02') },
  ];
  expect(await all(to)).toEqual([a, b].map((row) => ({ _id: row, ...row })));
  await job.verify();
});

test.for([
  ['a table', { table: 'items' }],
  ['an index', { table: 'items', index: 'by_name' }],
  ['a query', { query: 'SELECT * FROM items', key: ['id'] }],
])(
  'a killed copy of %s goes on inside its parts, at the same timestamp',
  async ([, source], { emulator, folder, to, job }) => {
    const spanner = await filled(emulator, 1000);
    await interrupt(job, folder, { connection: spanner.uri, ...source });
    await spanner.dml("UPDATE items SET note = 'later' WHERE true", 'DELETE items WHERE MOD(id, 3) = 0');
    const { summary } = await job.run();
    const rows = numbered(1000, item);
    const expected = source.index ? rows.filter(({ name }) => name).map(({ secret, ...row }) => row) : rows;
    expect(await all(to)).toEqual(expected);
    expect(summary.read).toBeLessThan(expected.length);
  },
);

test.for([
  ['one_time', 'exits with 4', 4],
  ['realtime', 'reads newer rows', 0],
])('a %s copy whose timestamp can no longer be read %s', async ([mode, , code], { emulator, folder, to, job }) => {
  const spanner = await filled(emulator, 1000);
  const bookmark = await interrupt(job, folder, { connection: spanner.uri, table: 'items' }, { mode });
  // The emulator keeps versions for an hour, so the parts are made older instead.
  const at = new Date(Date.now() - 2 * 3600_000).toISOString();
  const aged = (bound) => {
    const { json } = BSON.deserialize(Buffer.from(bound, 'base64'));
    return Buffer.from(BSON.serialize({ json: JSON.stringify({ ...JSON.parse(json), at }) })).toString('base64');
  };
  await writeFile(
    join(folder, 'job.bookmark'),
    bookmark.replace(BOUNDS, (_, name, bound) => name + aged(bound)),
  );
  const { output } = await job.run(code, '--once');
  if (code === 0) expect(await all(to)).toEqual(numbered(1000, item));
  else expect(output).toContain('--forceDump');
});

test.for([
  ['a table', { table: 'items' }],
  ['a query', { query: 'SELECT * FROM items', key: ['id', 'secret'] }],
])('retry reads a row of %s as it is now, and verify finds what differs', async ([, source], { emulator, to, job }) => {
  const spanner = await filled(emulator, 5);
  await job.write(
    { source: { connection: spanner.uri, ...source }, errorHandling: SKIPPING, verify: { extras: 'count' } },
    "export const transform = (doc) => { if (doc.note === 'note 2') throw new Error('no'); return doc; }",
  );
  await job.run(7);
  await spanner.dml("UPDATE items SET note = 'mended' WHERE id = 2");
  await job.retry();
  expect(await to.findOne({ id: 2 })).toMatchObject({ note: 'mended' });
  await job.verify();
  await to.updateOne({ id: 1 }, { $set: { note: 'other' } });
  await to.deleteOne({ id: 3 });
  await to.insertOne({ _id: 'stranger' });
  expect((await job.verify(5)).summary).toMatchObject({ namespaces: [{ missing: 1, extra: 1, different: 1 }] });
});

test('what cannot be read as asked is refused with the reason, and nothing is written', async ({
  emulator,
  to,
  job,
}) => {
  const spanner = await filled(emulator, 20);
  const schema = await spanner.schema();
  for (const [code, reason, source, keys] of [
    [2, 'both query and table', { table: 'items', query: 'SELECT 1', key: ['a'] }],
    [2, 'cannot be followed', { query: 'SELECT 1 AS a', key: ['a'] }, { mode: 'realtime' }],
    [3, 'no table absent', { table: 'absent' }, { mode: 'realtime' }],
    [3, 'no column absent', { table: 'items', columns: ['absent'] }],
    [3, 'does not hold secret', { table: 'items', index: 'by_name', columns: ['secret'] }],
    [3, 'have the same secret', { query: 'SELECT id, secret FROM items', key: ['secret'] }],
  ]) {
    await job.write({ source: { connection: spanner.uri, ...source }, ...keys });
    expect((await job.run(code)).output).toContain(reason);
  }
  expect(await ids(to)).toEqual([]);
  expect(await spanner.schema()).toEqual(schema);
});
