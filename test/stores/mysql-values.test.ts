import { Binary, Decimal128, Double, Long, ObjectId, UUID } from 'mongodb';
import { expect } from 'vitest';
import { SKIPPING, test } from '../support/jobs.js';
import { useMysql } from '../support/mysql.js';

const mysql = useMysql('--max-allowed-packet=1M');

const decimal = (text) => Decimal128.fromString(text);
const WIDE = '12345678901234567890123456789.123456789';
const OID = '0123456789abcdef01234567';
const ID = '0f8fad5b-d9cb-469f-a165-70867728950e';
const refused = (reason) => ({ reason });

/** A column's type, a value, and what MariaDB then has or why it does not get it. */
const CASES = [
  ['TINYINT', -128, -128],
  ['TINYINT', 128, refused('is out of range')],
  ['BOOLEAN', true, 1],
  ['INT', new Double(7), 7],
  ['INT', 1.5, refused('has a fraction')],
  ['INT', '1', refused('is not a finite number')],
  ['INT(5) ZEROFILL', 42, 42],
  ['INT UNSIGNED', -1, refused('is out of range')],
  ['BIGINT', Long.MIN_VALUE, '-9223372036854775808'],
  ['BIGINT', new Double(2 ** 62), '4611686018427387904'],
  ['BIGINT UNSIGNED', decimal('18446744073709551615'), '18446744073709551615'],
  ['BIT(10)', 513, Buffer.from([2, 1])],
  ['YEAR', 2024, 2024],
  ['YEAR', 24, refused('is out of range')],
  ['DECIMAL(38,9)', { numberWide: WIDE }, WIDE],
  ['DECIMAL(5,2)', decimal('-999.990'), '-999.99'],
  ['DECIMAL(5,2)', 0.1, '0.10'],
  ['DECIMAL(5,2)', decimal('1.005'), refused('has too many decimal places')],
  ['DECIMAL(5,2)', 1000, refused('is out of range')],
  ['DECIMAL(2,2)', 0, '0.00'],
  ['DOUBLE', 0.1 + 0.2, 0.30000000000000004],
  ['DOUBLE', Number.MAX_VALUE, Number.MAX_VALUE],
  ['DOUBLE', decimal('0.1'), 0.1],
  ['DOUBLE', Long.fromString('9007199254740993'), refused('would be rounded')],
  ['DOUBLE', Number.NaN, refused('is not a finite number')],
  ['DOUBLE(6,2)', 1.25, 1.25],
  ['DOUBLE(6,2)', 1.255, refused('would be rounded')],
  ['FLOAT', 0.5, 0.5],
  ['FLOAT', 0.1, refused('would be rounded')],
  ['VARCHAR(3)', '😀é ', '😀é '],
  ['VARCHAR(3)', 'abc ', refused('is too long')],
  ['VARCHAR(3)', 1, refused('is not text')],
  ['VARCHAR(3) CHARSET latin1', 'é', 'é'],
  ['VARCHAR(3) CHARSET latin1', '😀', refused('(error 1366)')],
  ['CHAR(24)', new ObjectId(OID), OID],
  ['CHAR(24)', 'a ', refused('ends in a space')],
  ['TINYTEXT', `${'é'.repeat(127)}  `, refused('is too long')],
  ['TEXT', "'; DROP TABLE t; -- \\ \0 ?", "'; DROP TABLE t; -- \\ \0 ?"],
  ['TEXT', '', ''],
  ['TEXT', { n: { numberWide: WIDE } }, `{"n":${WIDE}}`],
  ['LONGTEXT', 'x'.repeat(1_000_000), 'x'.repeat(1_000_000)],
  ['LONGTEXT', 'y'.repeat(1_000_000), 'y'.repeat(1_000_000)],
  ['LONGTEXT', 'x'.repeat(1_100_000), refused('max_allowed_packet')],
  ['BLOB', new Binary(Buffer.from([0, 255, 39])), Buffer.from([0, 255, 39])],
  ['BLOB', new Binary(Buffer.from([1]), 128), refused('has a subtype')],
  ['BINARY(2)', new Binary(Buffer.from([1])), refused('would be padded')],
  ['UUID', new UUID(ID), ID],
  ["ENUM('a','it''s','1','b\\\\c')", "it's", "it's"],
  ["ENUM('a','it''s','1','b\\\\c')", 'b\\c', 'b\\c'],
  ["ENUM('a','it''s','1','b\\\\c')", 'A', refused('is not a member')],
  ["ENUM('a','it''s','1','b\\\\c')", '2', refused('is not a member')],
  ["SET('a','b')", ['b', 'a'], 'a,b'],
  ["SET('a','b')", ['a', 'a'], refused('distinct members')],
  ['DATE', '0001-01-01', '0001-01-01'],
  ['DATE', new Date('2024-02-29'), '2024-02-29'],
  ['DATE', '2023-02-29', refused('neither a date')],
  ['DATE', new Date('2024-02-29T00:00:01Z'), refused('has a time of day')],
  ['DATETIME', new Date('1969-12-31T23:59:59Z'), '1969-12-31 23:59:59'],
  ['DATETIME', new Date(1), refused('too fine a fraction')],
  ['DATETIME', new Date(8e15), refused('is out of range')],
  ['DATETIME(6)', '2024-01-01T01:00:00.000001+02:00', '2023-12-31 23:00:00.000001'],
  ['DATETIME(6)', '2024-01-01T00:00:00.0000001Z', refused('too fine a fraction')],
  ['TIMESTAMP(3) NULL', new Date('2024-06-01T12:00:00.120Z'), '2024-06-01 12:00:00.120'],
  ['TIMESTAMP(3) NULL', new Date('1960-01-01'), refused('(error 1292)')],
  ['TIME(1)', '-100:00:00.5', '-100:00:00.5'],
  [
    'JSON',
    { b: [1, 0.1, null, true, '"1\\'], a: Long.MAX_VALUE, at: new Date(0) },
    '{"b":[1,0.1,null,true,"\\"1\\\\"],"a":9223372036854775807,"at":{"$date":"1970-01-01T00:00:00.000Z"}}',
  ],
  ['JSON', 'text', '"text"'],
  ['JSON', [decimal('0.12345678901234567890123')], refused('JSON would round')],
  ['POINT', 'POINT(1 1)', refused('does not write')],
];

test('a value arrives whole or its document alone is refused, and verify agrees', async ({ from, job }) => {
  const types = [...new Set(CASES.map(([type]) => type))];
  const columnOf = (type) => `c${types.indexOf(type)}`;
  const columns = types.map((type) => `${columnOf(type)} ${type}`);
  const db = await mysql.database(`CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, ${columns.join(', ')})`);
  await from.insertMany(CASES.map(([type, value], _id) => ({ _id, [columnOf(type)]: value })));
  await job.write({ destination: { connection: db.uri, table: 't' }, errorHandling: SKIPPING });
  await job.run(7);

  const [rows, letters] = [await db.rows('t'), await job.letters()];
  for (const [id, [type, , expected]] of CASES.entries()) {
    const row = rows.find((one) => one.id === id);
    const error = letters.find(({ key }) => Number(key._id.$numberInt ?? key._id) === id)?.error;
    const outcome = expected.reason
      ? { error: expect.stringContaining(expected.reason) }
      : { value: expected, error: undefined };
    expect.soft({ value: row?.[columnOf(type)], error }, `case ${id}, ${type}`).toEqual(outcome);
  }
  expect(JSON.stringify(letters)).not.toMatch(/😀|F0|1960/);
  expect((await job.verify(5)).summary.namespaces).toMatchObject([{ missing: letters.length, different: 0, extra: 0 }]);
});

test('verify tells a changed, a missing and an extra row, and not another spelling of the same JSON', async ({
  from,
  job,
}) => {
  const db = await mysql.database('CREATE TABLE t (id INT PRIMARY KEY, body JSON)');
  const body = { b: 1, a: Long.fromString('9007199254740993') };
  await from.insertMany(Array.from({ length: 2500 }, (_, _id) => ({ _id, body })));
  await job.write({ destination: { connection: db.uri, table: 't' } });
  await job.run();
  await db.query(`UPDATE t SET body = '{"a": 9007199254740993, "b": 1.0}' WHERE id = 1`);
  await db.query(`UPDATE t SET body = '{"b":1,"a":9007199254740992}' WHERE id = 2`);
  await db.query('UPDATE t SET id = 9999 WHERE id = 3');
  expect((await job.verify(5)).summary.namespaces).toMatchObject([
    { documents: 2500, missing: 1, different: 1, extra: 1 },
  ]);
});

test('keys of any type find exactly their own row', async ({ from, job }) => {
  const db = await mysql.database(
    `CREATE TABLE t (n BIGINT, d DECIMAL(38,9), at DATETIME(6), b VARBINARY(4), s VARCHAR(4) CHARSET latin1, v INT,
      PRIMARY KEY (n, d, at, b, s))`,
    'CREATE TABLE u (n BIGINT PRIMARY KEY, v INT)',
  );
  const [even, odd] = ['9007199254740992', '9007199254740993'].map((text) => Long.fromString(text));
  const key = { n: odd, d: { numberWide: WIDE }, at: '2024-01-01T00:00:00.000001Z', b: Buffer.from([255]), s: '?' };
  const others = [{ n: even }, { d: { numberWide: WIDE.replace(/9$/, '8') } }, { at: new Date('2024-01-01') }];
  const inT = (changed) => ({ _table: 't', ...key, ...changed });
  const inU = (n) => ({ _table: 'u', n });
  const ids = [inT(), ...others.map(inT), inT({ b: Buffer.from([254]) }), inU(odd), inU(1), inU(even)];
  await from.insertMany([...ids, inT({ s: '😀' })].map((_id) => ({ _id, v: 0 })));
  await job.write({ mode: 'realtime', destination: { connection: db.uri }, errorHandling: SKIPPING });
  await job.run(7, '--once');
  await from.deleteMany({ _id: { $in: [...others.map(inT), inT({ s: '😀' }), inU(1), inU(even)] } });
  await from.updateMany({}, { $set: { v: 1 } });
  await job.run('--once');
  const row = { n: String(odd), d: WIDE, at: '2024-01-01 00:00:00.000001', s: '?', v: 1 };
  expect(await db.query('SELECT * FROM t ORDER BY b')).toEqual(
    [254, 255].map((b) => ({ ...row, b: Buffer.from([b]) })),
  );
  expect(await db.rows('u')).toEqual([{ n: String(odd), v: 1 }]);
  await job.verify();
});

test('names and values that look like SQL are only names and values', async ({ from, job }) => {
  const [table, key, column] = ['t`; DROP TABLE kept; -- ?', "k`'?", 'é ?`) VALUES (1); #'];
  const sql = (name) => `\`${name.replaceAll('`', '``')}\``;
  const db = await mysql.database(
    'CREATE TABLE kept (id INT PRIMARY KEY)',
    `CREATE TABLE ${sql(table)} (${sql(key)} VARCHAR(40) PRIMARY KEY, ${sql(column)} TEXT)`,
  );
  const keys = ["' OR '1'='1", '\\', '%', '?'];
  const idOf = (value, _table = table) => ({ _table, [key]: value });
  await from.insertMany(keys.map((value) => ({ _id: idOf(value), [column]: value })));
  await job.write({ mode: 'realtime', destination: { connection: db.uri }, errorHandling: SKIPPING });
  await job.run('--once');
  await from.deleteOne({ _id: idOf(keys[0]) });
  await from.updateMany({}, { $set: { [column]: "\\'); --" } });
  await job.verify(5);
  await job.run('--once');
  await job.verify();
  await from.insertMany([{ _id: idOf('a', 'mysql`.`user') }, { _id: idOf('b'), 'x`=1': 1 }]);
  await job.run(7, '--once');
  expect(await db.rows(table)).toEqual(['%', '?', '\\'].map((value) => ({ [key]: value, [column]: "\\'); --" })));
  expect(await db.rows('kept')).toEqual([]);
  expect((await job.letters()).map(({ error }) => error)).toEqual([
    'the database has no table mysql`.`user',
    `its field x\`=1 has no column in ${table}`,
  ]);
});
