import fc from 'fast-check';
import { Binary, BSON, BSONRegExp, Code, Decimal128, Double, Int32, Long, MinKey, ObjectId, Timestamp } from 'mongodb';
import { expect } from 'vitest';
import { readCatalog } from '../../src/spanner/catalog.js';
import { openClient } from '../../src/spanner/connector.js';
import { createTables } from '../../src/spanner/ddl.js';
import { parseMapping } from '../../src/spanner/mapping/read.js';
import { renderMapping } from '../../src/spanner/mapping/write.js';
import { Names } from '../../src/spanner/proposal/names.js';
import { propose } from '../../src/spanner/proposal/propose.js';
import { SpannerReceiver } from '../../src/spanner/receiver.js';
import { DIALECTS, withSpanner } from '../support/spanner.js';

const test = withSpanner();

const MONGODB = { key: ['_id'], sets: [], indexes: [{ name: 'i', paths: ['inner.n'], isUnique: false }] };
const bsonOf = (document) => Buffer.from(BSON.serialize(document, { ignoreUndefined: true }));

/** With every type, and without the order of fields. */
const exact = (bytes) =>
  BSON.EJSON.serialize(BSON.deserialize(bytes, { promoteValues: false, bsonRegExp: true }), { relaxed: false });

/** Proposes tables for the documents, fills them, and expects the same documents from them. */
async function roundTrip(database, documents, outline, hasExactNumbers = false) {
  const client = await openClient(database.uri, 60_000);
  const { dialect } = await readCatalog(client);
  const written = documents.map(bsonOf);
  const proposal = propose(written, outline, { table: 't', dialect, hasExactNumbers }, new Names(['t']));
  const mapping = parseMapping(renderMapping(proposal.mapping), 'map.yaml');
  await database.ddl(createTables(mapping, dialect, () => true).map(({ statement }) => statement));
  const receiver = new SpannerReceiver(client, 't', mapping, console);
  expect(await receiver.write(written.map((document) => [{ kind: 'put', document }]))).toEqual(new Map());
  const found = await receiver.find(written);
  expect(found.map(exact)).toEqual(written.map(exact));
  expect(found.filter((one, index) => !one.equals(receiver.stored(written[index])))).toEqual([]);
  return { mapping, receiver, read: async (_id) => BSON.deserialize((await receiver.find([bsonOf({ _id })]))[0]) };
}

const int = fc.integer().map((n) => new Int32(n));
const long = fc.oneof(fc.bigInt(-9n, 9n), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)).map((n) => Long.fromBigInt(n));
const double = fc
  .oneof(
    fc.double(),
    fc.integer().map((n) => n / 100),
  )
  .map((n) => new Double(n));
const decimal = fc.tuple(fc.integer(), fc.integer({ min: -9, max: 9 })).map(([n, e]) => new Decimal128(`${n}E${e}`));
const text = fc.string({ unit: 'grapheme', maxLength: 5 });
const date = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
const binary = fc.tuple(fc.uint8Array(), fc.constantFrom(0, 128)).map((parts) => new Binary(...parts));
const odd = fc.constantFrom(
  new MinKey(),
  new Timestamp({ t: 1, i: 2 }),
  new BSONRegExp('a"', 'i'),
  new Code('f()', { a: 1 }),
  new ObjectId(),
  new Date(4e14),
  { $oid: 'a'.repeat(24) },
  { $document: { $minKey: 1 } },
  null,
);
const { anything } = fc.letrec((tie) => ({
  anything: fc.oneof(
    { maxDepth: 2 },
    fc.oneof(int, long, double, decimal, text, date, binary, odd, fc.boolean()),
    fc.array(tie('anything'), { maxLength: 3 }),
    fc.dictionary(fc.constantFrom('a', 'bb', 'a.b', '', 'é'), tie('anything')),
  ),
}));
const some = (fields) =>
  fc.record(Object.fromEntries(Object.entries(fields).map(([name, one]) => [name, fc.option(one)])), {
    requiredKeys: [],
  });
const list = (item) => fc.array(item, { maxLength: 3 });
const document = some({
  whole: fc.oneof(int, long),
  float: fc.oneof(int, double),
  decimal,
  text,
  date,
  binary,
  'a.b': list(fc.option(fc.oneof(int, long))),
  anything,
  inner: some({ n: int, text }),
  lines: list(some({ n: int, anything, parts: list(some({ text })) })),
});

test.for(DIALECTS)(
  'documents come back from their rows with every type, null and gap (%s)',
  async (dialect, { emulator }) => {
    const documents = fc.sample(document, { seed: 1, numRuns: 300 }).map((one, n) => ({
      _id: n % 2 ? n : { b: n, a: `${n}` },
      ...one,
      usual: n === 0 ? undefined : n % 3 ? null : 'text',
      [`rare${n}`]: n,
    }));
    const { mapping, receiver } = await roundTrip(await emulator.database({ dialect }), documents, MONGODB);
    await receiver.close();
    expect(mapping.columns).toMatchObject({ whole: { type: 'INT64' }, inner_n: {}, usual: { keepsNull: true } });
    expect(mapping.children).toMatchObject([{ field: 'lines', children: [{ field: 'parts' }] }]);
  },
);

test.for(DIALECTS)(
  "a hash key's range items get a parent row, and keep 38 digits (%s)",
  async (dialect, { emulator }) => {
    const database = await emulator.database({ dialect });
    const numbers = [1, new Decimal128('0.5'), { numberWide: '1234567890123456789.1234567890123456789' }];
    const items = numbers.map((n, sk) => ({ _id: { pk: `${sk % 2}`, sk }, pk: `${sk % 2}`, sk, n, map: { n } }));
    const outline = { key: ['pk', 'sk'], sets: ['tags'], indexes: [] };
    const { mapping, receiver } = await roundTrip(database, items, outline, true);
    await receiver.close();
    expect(mapping).toMatchObject({ key: ['pk', 'sk'], parent: 't_pk', sets: ['tags'] });
    expect(await database.query('SELECT pk FROM t_pk ORDER BY pk')).toEqual([{ pk: '0' }, { pk: '1' }]);
  },
);

test("an application's later value wins over a note in the rest, and is not rounded to fit its form", async ({
  spanner,
}) => {
  const documents = [1, 2, Long.fromNumber(3)].map((n, _id) => ({ _id, n, seen: new Date(0) }));
  const { receiver, read } = await roundTrip(spanner, documents, MONGODB);
  await spanner.dml("UPDATE t SET n = 5000000000, seen = '2024-01-01T00:00:00.000000001Z' WHERE id = 2");
  expect(await read(2)).toEqual({ _id: 2, n: 5e9, seen: '2024-01-01T00:00:00.000000001Z' });
  await receiver.close();
});

test('values that a stream cuts into parts come back whole', async ({ spanner }) => {
  const text = 'é😀'.repeat(400_000);
  const documents = [{ _id: 1, text, texts: ['a', text, null, text], bytes: new Binary(Buffer.alloc(3e6, 'abcde')) }];
  await (await roundTrip(spanner, documents, MONGODB)).receiver.close();
});

test('an _id that its key column would change is refused, and takes no other row', async ({ spanner }) => {
  const content = Buffer.from('key');
  const { receiver, read } = await roundTrip(spanner, [{ _id: new Binary(content), n: 1 }], MONGODB);
  const refusals = await receiver.write([[{ kind: 'put', document: bsonOf({ _id: new Binary(content, 128), n: 2 }) }]]);
  expect(refusals.get(0).message).toContain('the _id would not come back the same');
  expect(await read(new Binary(content))).toMatchObject({ n: 1 });
  await receiver.close();
});
