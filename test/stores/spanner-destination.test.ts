import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Binary, Decimal128, Double, Long, ObjectId } from 'mongodb';
import { expect } from 'vitest';
import { seededRandom } from '../chaos/random.js';
import { all, numbered, SKIPPING } from '../support/jobs.js';
import { freePort } from '../support/mongod.js';
import { DIALECTS, withSpanner } from '../support/spanner.js';
import { waitUntil } from '../support/wait.js';

const test = withSpanner();

const ORDERS = [
  'CREATE TABLE orders (id INT64 NOT NULL, note STRING(MAX), n INT64) PRIMARY KEY (id)',
  'CREATE TABLE lines (id INT64 NOT NULL, i INT64 NOT NULL, sku STRING(MAX), own INT64) PRIMARY KEY (id, i), INTERLEAVE IN PARENT orders',
];
const ORDERS_MAPPING = {
  version: 1,
  table: 'orders',
  key: ['id'],
  columns: { id: { field: '_id' }, note: { field: 'note' }, n: { field: 'n' } },
  children: [{ table: 'lines', field: 'lines', position: 'i', columns: { sku: { field: 'sku' } } }],
};

const table = (database, name) => ({ destination: { connection: database.uri, table: name } });
async function mapped(database, folder, mapping) {
  await writeFile(join(folder, 'map.yaml'), JSON.stringify(mapping, null, 2));
  return { destination: { connection: database.uri, mapping: './map.yaml' } };
}
const errorsById = async (job) => Object.fromEntries((await job.letters()).map(({ key, error }) => [key._id, error]));
const skus = (...names) => names.map((sku) => ({ sku }));

test.for(DIALECTS)(
  'without a mapping, each field goes to the column of its name, encoded for its type (%s)',
  async (dialect, { emulator, from, job }) => {
    const ddl = {
      googlesql:
        'CREATE TABLE Items (Id STRING(24), Big INT64, Ratio FLOAT64, Price NUMERIC, Seen TIMESTAMP, Born DATE, Raw BYTES(9), Ok BOOL, Tags ARRAY<INT64>, More JSON, Plain STRING(MAX)) PRIMARY KEY (Id)',
      postgresql:
        'CREATE TABLE items (id varchar(24) PRIMARY KEY, big bigint, ratio float8, price numeric, seen timestamptz, born date, raw bytea, ok boolean, tags bigint[], more jsonb, plain text)',
    };
    const database = await emulator.database({ dialect, ddl: [ddl[dialect]] });
    const _id = new ObjectId();
    await from.insertOne({
      _id,
      big: Long.MAX_VALUE,
      ratio: 3,
      price: Decimal128.fromString('12345678901234567890.123456789'),
      seen: '2024-02-29T12:00:00.123+02:00',
      born: new Date('1969-07-20'),
      raw: new Binary(Buffer.from([0, 255])),
      ok: false,
      tags: [1, null, new Double(2)],
      more: { id: _id, wide: Long.MAX_VALUE, half: 0.5, text: '\\u0000' },
      plain: { b: [1], a: 'é' },
    });
    const hasJsonb = dialect === 'postgresql';
    if (hasJsonb) await from.insertOne({ _id: 'zero', more: ['\0'] });
    await job.write({ ...table(database, 'Items'), errorHandling: SKIPPING });
    await job.run(hasJsonb ? 7 : 0);
    if (hasJsonb) expect((await errorsById(job)).zero).toMatch(/"more" does not fit .* U\+0000/);
    await from.deleteOne({ _id: 'zero' });
    const [text, json] = dialect === 'googlesql' ? ['STRING', 'TO_JSON_STRING(more)'] : ['text', 'more::text'];
    const [row] = await database.query(
      `SELECT id AS id, CAST(big AS ${text}) AS big, ratio AS ratio, CAST(price AS ${text}) AS price, seen AS seen, CAST(born AS ${text}) AS born, raw AS raw, ok AS ok, tags AS tags, ${json} AS more, plain AS plain FROM items`,
    );
    expect({
      ...row,
      seen: row.seen.getTime(),
      more: JSON.parse(row.more.replace(/\d{19}(?=\s*[,}])/, '"the number $&"')),
    }).toEqual({
      id: _id.toHexString(),
      big: '9223372036854775807',
      ratio: 3,
      price: '12345678901234567890.123456789',
      seen: Date.parse('2024-02-29T10:00:00.123Z'),
      born: '1969-07-20',
      raw: Buffer.from([0, 255]),
      ok: false,
      tags: [1, null, 2],
      more: { id: { $oid: _id.toHexString() }, wide: 'the number 9223372036854775807', half: 0.5, text: '\\u0000' },
      plain: '{"b":[1],"a":"é"}',
    });
    expect((await job.verify()).summary).toMatchObject({ documents: 1, differences: 0 });
  },
);

test('a document that does not fit is a dead letter that names its field and no value, and the rest arrive', async ({
  spanner,
  from,
  job,
}) => {
  await spanner.ddl(
    'CREATE TABLE items (id INT64, n INT64, f FLOAT64, d NUMERIC, s STRING(3), t TIMESTAMP, j JSON, b BYTES(MAX), l STRING(MAX), c STRING(MAX), g INT64 AS (id + 1) STORED, CONSTRAINT polite CHECK (c != "s3cret")) PRIMARY KEY (id)',
  );
  const nested = (depth) => Array.from({ length: depth }).reduce((inner) => ({ a: inner }), 1);
  const misfits = [
    [{ stray: 's3cret' }, '"stray" has no column'],
    [{ n: 's3cret' }, /"n" does not fit the column n \(INT64\): it is of type string/],
    [{ g: 1 }, '"g" is a generated column'],
    [{ n: 1.5 }, 'has a fraction'],
    [{ n: 1e19 }, 'beyond 64 bits'],
    [{ n: 1, N: 2 }, 'same column as another field'],
    [{ f: Long.fromString('9007199254740993') }, 'would be rounded'],
    [{ d: Decimal128.fromString('0.0000000001') }, '9 after it'],
    [{ d: Decimal128.fromString('1E29') }, '29 digits'],
    [{ s: 's3cret' }, 'more than 3 characters'],
    [{ t: '2023-02-30T00:00:00Z' }, 'RFC 3339'],
    [{ t: new Date(3e14) }, 'years 1 to 9999'],
    [{ j: nested(81) }, '80 levels'],
    [{ j: 'x'.repeat(10.5 * 2 ** 20) }, '10 MiB'],
    [{ b: new Binary(Buffer.alloc(10 * 2 ** 20 + 1)) }, '10 MiB'],
    [{ l: 'x'.repeat(2_621_441) }, 'more than 2621440 characters'],
    [{ c: 's3cret' }, 'check constraint polite'],
  ];
  await from.insertMany(misfits.map(([fields], n) => ({ _id: 2 * n, ...fields })));
  await from.insertMany(misfits.map((_, n) => ({ _id: 2 * n + 1, s: '😀😀😀', j: nested(80) })));
  await job.write({ ...table(spanner, 'items'), errorHandling: SKIPPING });
  const run = await job.run(7);
  const errors = await errorsById(job);
  for (const [n, [, reason]] of misfits.entries()) expect(errors[2 * n]).toMatch(reason);
  expect(run.output + JSON.stringify(errors)).not.toContain('s3cret');
  expect(await spanner.query('SELECT id FROM items ORDER BY id')).toEqual(misfits.map((_, n) => ({ id: 2 * n + 1 })));
});

test('a row whose parent is missing, or whose unique value is taken, waits as a dead letter for a retry', async ({
  spanner,
  from,
  job,
}) => {
  await spanner.ddl(...ORDERS, 'CREATE UNIQUE INDEX by_sku ON lines (sku)');
  await spanner.dml('INSERT orders (id) VALUES (1)', "INSERT lines (id, i, sku) VALUES (1, 9, 's3cret')");
  await from.insertMany([
    { _id: { id: 1, i: 0 }, sku: 'a' },
    { _id: { id: 1, i: 1 }, sku: 's3cret' },
    { _id: { id: 2, i: 0 }, sku: 'b' },
  ]);
  await job.write({
    ...table(spanner, 'lines'),
    errorHandling: { ...SKIPPING, retryAttempts: 1, retryDelay: '1ms' },
  });
  await job.run(7);
  expect((await job.letters()).toSorted((a, b) => a.key._id.id - b.key._id.id)).toMatchObject([
    { attempts: 2, error: 'another row has its values in the unique index by_sku' },
    { attempts: 2, error: 'its parent row is not in orders' },
  ]);
  await spanner.dml('INSERT orders (id) VALUES (2)', 'DELETE lines WHERE i = 9');
  await job.retry();
  expect(await job.letters()).toEqual([]);
  expect(await spanner.query('SELECT sku FROM lines ORDER BY id, i')).toEqual(skus('a', 's3cret', 'b'));
});

test('a document and its list are written together or not at all, within the mutations of a real commit', async ({
  spanner,
  folder,
  from,
  job,
}) => {
  await spanner.ddl(...ORDERS, 'ALTER TABLE lines ADD CONSTRAINT sound CHECK (sku != "bad")');
  await from.insertMany([
    { _id: 1, lines: skus('a', 'bad') },
    { _id: 2, lines: skus(...Array(27_000).fill('a')) },
    { _id: 3, lines: [{ sku: 'a', colour: 'red' }] },
    { _id: 4, lines: ['a'] },
    { _id: 5, lines: skus('a'), cache: 1 },
  ]);
  await job.write({
    ...(await mapped(spanner, folder, { ...ORDERS_MAPPING, ignore: ['cache'] })),
    errorHandling: SKIPPING,
  });
  await job.run(7);
  expect(await errorsById(job)).toEqual({
    1: expect.stringContaining('check constraint sound'),
    2: expect.stringContaining('one commit holds 80,000'),
    3: expect.stringContaining('"lines.colour" has no column'),
    4: expect.stringContaining('takes a list of documents'),
  });
  expect(await spanner.query('SELECT id FROM orders UNION ALL SELECT id FROM lines')).toEqual([{ id: 5 }, { id: 5 }]);
});

test('a change nulls removed fields and deletes surplus items, leaves unmapped columns alone, and marks its commit once asked to', async ({
  spanner,
  folder,
  from,
  job,
}) => {
  await spanner.ddl(ORDERS);
  await from.insertMany(numbered(2, () => ({ note: 'old', n: 1, lines: skus('a', 'b', 'c') })));
  await job.write({ mode: 'realtime', ...(await mapped(spanner, folder, ORDERS_MAPPING)) });
  const run = job.start();
  await run.caughtUp();
  await spanner.dml('UPDATE lines SET own = 7 WHERE true');
  await from.updateOne({ _id: 0 }, { $unset: { note: 1 }, $set: { lines: skus('z') } });
  await from.deleteOne({ _id: 1 });
  await run.caughtUp();
  expect(await spanner.query('SELECT * FROM orders')).toEqual([{ id: 0, note: null, n: 1 }]);
  expect(await spanner.query('SELECT * FROM lines')).toEqual([{ id: 0, i: 0, sku: 'z', own: 7 }]);

  await spanner.ddl(
    'CREATE TABLE MirrorMarker (Id STRING(MAX) NOT NULL, `At` TIMESTAMP OPTIONS (allow_commit_timestamp = true)) PRIMARY KEY (Id)',
  );
  await waitUntil('a commit is marked', async () => {
    await from.updateOne({ _id: 0 }, { $inc: { n: 1 } });
    await run.caughtUp();
    return (await spanner.query('SELECT Id FROM MirrorMarker')).length > 0;
  });
  await spanner.ddl('DROP TABLE MirrorMarker');
  await from.updateOne({ _id: 0 }, { $set: { n: -1 } });
  await run.finish();
  expect(await spanner.query('SELECT n FROM orders')).toEqual([{ n: -1 }]);
});

test('killed again and again under writes, the tables end as the source has it', async ({
  spanner,
  folder,
  from,
  job,
}) => {
  await spanner.ddl(ORDERS);
  const linesFor = (n) => skus(...Array.from({ length: n % 4 }, (_, i) => `${n}.${i}`));
  await from.insertMany(numbered(600, (n) => ({ n, lines: linesFor(n) })));
  await job.write({ mode: 'realtime', batchSize: 50, ...(await mapped(spanner, folder, ORDERS_MAPPING)) });
  const random = seededRandom(1, 'writes');
  const change = async () => {
    for (let count = 0; count < 60; count++) {
      const [_id, n] = [random.between(0, 650), random.between(0, 100)];
      if (n % 5 === 0) await from.deleteOne({ _id });
      else await from.replaceOne({ _id }, { n, lines: linesFor(n) }, { upsert: true });
    }
  };
  for (const read of [150, 400]) {
    const run = job.start('--maxDocsPerSecond', 500);
    await run.waitFor(({ counts }) => counts?.read > 0);
    await Promise.all([change(), run.waitFor(({ counts }) => counts?.read >= read).then(() => run.kill())]);
  }
  const run = job.start();
  await run.caughtUp();
  await change();
  await run.finish();
  const documents = await all(from);
  expect(await spanner.query('SELECT id, n FROM orders ORDER BY id')).toEqual(
    documents.map(({ _id, n }) => ({ id: _id, n })),
  );
  expect(await spanner.query('SELECT id, i, sku FROM lines ORDER BY id, i')).toEqual(
    documents.flatMap(({ _id, lines }) => lines.map(({ sku }, i) => ({ id: _id, i, sku }))),
  );
});

test('verify finds a changed row, a changed item, a missing row and extra ones, past a page of keys', async ({
  spanner,
  folder,
  from,
  job,
}) => {
  await spanner.ddl(ORDERS);
  await from.insertMany(numbered(4, (n) => ({ n, lines: skus('a', 'b') })));
  await job.write({ ...(await mapped(spanner, folder, ORDERS_MAPPING)), verify: { extras: 'count' } });
  await job.run();
  await spanner.dml(
    'UPDATE orders SET n = 9 WHERE id = 0',
    "UPDATE lines SET sku = 'x' WHERE id = 1 AND i = 1",
    'DELETE lines WHERE id = 2',
    'DELETE orders WHERE id = 2',
  );
  await spanner.database.table('orders').insert(Array.from({ length: 5100 }, (_, n) => ({ id: 10 + n })));
  expect((await job.verify(5)).summary.namespaces).toMatchObject([{ different: 2, missing: 1, extra: 5100 }]);
});

test('a wrong address, a missing table or a mapping that does not match is refused before any write', async ({
  spanner,
  folder,
  from,
  job,
}) => {
  await spanner.ddl(ORDERS);
  await from.insertOne({ _id: 1 });
  const refusal = async (code, keys) => {
    await job.write(keys);
    return (await job.run(code)).summary.error;
  };
  const at = (uri) => table({ uri }, 'orders');
  expect(await refusal(2, at('spanner://orders'))).toContain('malformed');
  expect(await refusal(3, at(spanner.uri.replace(/\d+$/, await freePort())))).toContain('cannot be reached');
  expect(await refusal(3, at(spanner.uri.replace(/db\d+/, 'other')))).toContain('does not exist');
  expect(await refusal(3, table(spanner, 'other'))).toContain('no table other');
  expect(await refusal(3, await mapped(spanner, folder, { ...ORDERS_MAPPING, rest: 'more' }))).toContain(
    'the column more, which orders does not have',
  );
  expect(await spanner.query('SELECT id FROM orders')).toEqual([]);
});
