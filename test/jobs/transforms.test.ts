import { createHmac } from 'node:crypto';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Binary, Decimal128, Double, Long, MinKey, ObjectId, Timestamp, UUID } from 'mongodb';
import { expect } from 'vitest';
import { all, FROM, ids, numbered, SKIPPING, TO, test } from '../support/jobs.js';
import { describeDocument, doc, rawFind, rawInsert, value } from '../support/raw.js';

const id = new ObjectId();
const AWKWARD = [
  ['price', value.double(1)],
  ['n', value.int64(5)],
  ['huge', value.int64(2n ** 60n + 1n)],
  ['zero', value.double(-0)],
  ['pattern', value.regex('a b #c', 'imx')],
  ['far', value.date(2n ** 62n)],
  ['broken', value.string(Buffer.from([0x61, 0xff]))],
  ['symbol', value.symbol('s')],
  ['pointer', value.dbPointer('a.b', id)],
  ['stamp', new Timestamp({ t: 1, i: 2 })],
  ['money', Decimal128.fromString('1.10')],
  ['bytes', new Binary(Buffer.from('abc'), 2)],
  ['least', new MinKey()],
  ['order', doc(['b', 1], ['10', value.double(2)], ['2', 3], ['twice', 1], ['twice', 2], ['__proto__', 4])],
  ['reference', doc(['$ref', 'a'], ['$id', 1], ['z', 1])],
  ['list', value.array(value.double(1), doc(['x', value.int64(1)]), 3)],
];
const described = async (collection) =>
  (await rawFind(collection, {}, { sort: { _id: 1 } })).map((one) => `${describeDocument(one)} ${one.toString('hex')}`);
const expectBytes = async (collection, ...documents) =>
  expect(await described(collection)).toEqual(
    documents.map((one) => `${describeDocument(one)} ${one.toString('hex')}`),
  );

test('a job without a transform copies bytes, and builds none of the indexes', async ({ from, to, job }) => {
  const documents = [doc(['_id', 1], ...AWKWARD), doc(['_id', 2], ['7', 1], ['3', 1])];
  await rawInsert(from, ...documents);
  await from.createIndex({ n: 1 });
  await job.write();
  expect((await job.run()).summary).toMatchObject({ status: 'done', read: 2, written: 2, failed: 0 });
  await expectBytes(to, ...documents);
  expect(await to.indexes()).toHaveLength(1);
});

test.for([
  ['changes it in place', 'Object.assign(doc, added)'],
  ['spreads it', '({ ...doc, ...added })'],
  ['clones it', 'Object.assign(structuredClone(doc), added)'],
  [
    'spreads it at every level',
    '({ ...doc, order: { ...doc.order }, list: doc.list.map((x) => x.x ? { ...x } : x), ...added })',
  ],
])('fields that a transform leaves alone keep their bytes when it %s', async ([, result], { from, to, job }) => {
  await rawInsert(from, doc(['_id', 1], ...AWKWARD));
  await job.write(
    {},
    `export function transform(doc) { const added = { double: doc.price * 2, isFive: doc.n === 5 }; return ${result}; }`,
  );
  await job.run();
  await expectBytes(to, doc(['_id', 1], ...AWKWARD, ['double', 2], ['isFive', true]));
  await job.verify();
});

test('a number keeps its type when it is changed, moved, renamed or reordered', async ({ from, to, job }) => {
  const [double, long] = [value.double, value.int64];
  const item = (sku, price) => doc(['sku', sku], ['price', price]);
  const items = value.array(item('a', 3), item('b', double(4)));
  await rawInsert(
    from,
    doc(
      ['_id', 1],
      ['a', double(1)],
      ['b', long(5)],
      ['c', 7],
      ['old', double(9)],
      ['items', items],
      ['xs', value.array(double(2), 1)],
    ),
  );
  await job.write(
    {},
    `export const transform = ({ old, items, xs, ...doc }, { types }) => ({
      ...doc, a: doc.a * 2, b: doc.b + 1, c: doc.c / 2, renamed: old, xs: xs.sort(),
      items: items.filter((item) => item.sku === 'b').map((item) => ({ ...item })),
      big: 2n ** 62n, exact: new types.Double(3), missing: undefined,
    })`,
  );
  await job.run();
  const head = [
    ['_id', 1],
    ['a', double(2)],
    ['b', long(6)],
    ['c', 3.5],
    ['renamed', double(9)],
    ['xs', value.array(1, double(2))],
  ];
  await expectBytes(
    to,
    doc(...head, ['items', value.array(item('b', double(4)))], ['big', long(2n ** 62n)], ['exact', double(3)]),
  );
});

test('a date or a binary that is changed in place is written as changed', async ({ from, to, job }) => {
  await from.insertOne({ _id: 1, at: new Date(0), data: new Binary(Buffer.from('ab')), inner: { n: 1 }, list: [1] });
  await job.write(
    {},
    `export function transform(doc) { doc.at.setTime(5); doc.data.buffer[0] = 120; doc.inner.n++; doc.list.push(2); return doc; }`,
  );
  await job.run();
  expect(await all(to)).toEqual([
    { _id: 1, at: new Date(5), data: new Binary(Buffer.from('xb')), inner: { n: 2 }, list: [1, 2] },
  ]);
});

test('a transform may be async, leave a document out, or give several; init gets the params', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(4));
  await job.write(
    { params: { tag: 't' } },
    `let tag;
    export async function init(params) { tag = params.tag; }
    export async function transform({ _id }, { namespace, event, key, shard }) {
      console.log('chatter');
      if (_id === 0) return null;
      if (_id === 1) return { tag, namespace, event, key, shard };
      return _id === 2 ? [{ _id: 'a' }, { n: 1, _id: 'b' }] : [{ n: 1 }, { n: 2 }];
    }`,
  );
  for (const _ of [1, 2]) expect((await job.run()).summary).toMatchObject({ read: 4, written: 5, filtered: 1 });
  expect(await all(to)).toEqual([
    { _id: 1, tag: 't', namespace: 'app.items', event: 'copy', key: { _id: 1 }, shard: null },
    { _id: 'a' },
    { _id: 'b', n: 1 },
    { _id: { of: 3, part: 0 }, n: 1 },
    { _id: { of: 3, part: 1 }, n: 2 },
  ]);
  await job.verify();
});

test('results in an array are numbered even if there is one, and all arrive however large they are together', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(30));
  await job.write(
    {},
    'export const transform = ({ _id }) => Array.from({ length: _id }, () => ({ pad: "x".repeat(20_000) }))',
  );
  expect((await job.run()).summary).toMatchObject({ read: 30, written: 435, filtered: 1 });
  expect(await to.countDocuments({ _id: { of: 1, part: 0 } })).toBe(1);
  expect((await job.verify()).summary.documents).toBe(30);
});

test("a stage's fields add to the job's", async ({ from, to, job }) => {
  await from.insertOne({ _id: 1, email: 'm', a: 1, b: 1 });
  const stages = [{ name: 'one', source: FROM, destination: TO, fields: { drop: ['b'], set: { c: 1 } } }];
  await job.write({ fields: { mask: ['email'], maskKey: 'k', drop: ['a'] }, stages });
  await job.run();
  expect(await all(to)).toEqual([{ _id: 1, email: hashed('m'), c: 1 }]);
});

test('documents that one becomes are written together or not at all', async ({ dest, from, to, job }) => {
  await dest.db('out').createCollection('items', { validator: { bad: { $ne: true } } });
  await from.insertMany(numbered(20));
  await job.write(
    { errorHandling: SKIPPING },
    'export const transform = ({ _id }) => [{ _id }, { _id: _id + 100, bad: _id === 7 }]',
  );
  await job.run(7);
  expect(await to.countDocuments()).toBe(38);
  expect(await to.findOne({ _id: 7 })).toBeNull();
  expect(await job.letters()).toMatchObject([{ key: { _id: 7 }, stage: 'write' }]);
});

test.for([
  ['a plain script', 'script.js', 'function transform(doc) { doc.id = new ObjectId("0".repeat(24)); return doc; }'],
  [
    'CommonJS',
    'script.cjs',
    'require("node:path"); module.exports = { transform: (doc, c) => ({ ...doc, id: new c.types.ObjectId("0".repeat(24)) }) };',
  ],
  [
    'UTF-16',
    'script.mjs',
    Buffer.from(
      '\ufeffexport default (doc, c) =>\r\n({ ...doc, id: new c.types.ObjectId("0".repeat(24)) })',
      'utf16le',
    ),
  ],
  [
    'text in the job file',
    undefined,
    `function transform(doc) { const zero = 0; return { ...doc, id: new ObjectId(\`\${zero}\`.repeat(24)) }; }`,
  ],
])('a transformation may be %s', async ([, name, text], { folder, from, to, job }) => {
  await from.insertOne({ _id: 1 });
  if (name) await writeFile(join(folder, name), text);
  await job.write({ transformation: name ?? text });
  await job.run();
  expect(await all(to)).toEqual([{ _id: 1, id: new ObjectId('0'.repeat(24)) }]);
});

test('migrations go up and down to the target version, by as many steps as each document needs', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany([
    { _id: 0, name: 'A B' },
    { _id: 1, version: 1, name: 'C D' },
    { _id: 2, version: 2, first: 'E' },
    { _id: 3, version: 3, given: 'F' },
    { _id: 9, version: 9 },
  ]);
  const module = `export const migrations = {
    '1-2': ({ name, ...doc }) => ({ ...doc, first: name.split(' ')[0] }),
    '2-3': (doc) => { doc.given = doc.first; delete doc.first; },
    '3-2': ({ given, ...doc }) => ({ ...doc, first: given }),
  }`;
  for (const [targetVersion, name] of [
    [3, 'given'],
    [2, 'first'],
  ]) {
    await job.write({ targetVersion, errorHandling: { onDocumentError: 'skip_and_log' } }, module);
    await job.run(7);
    expect(await all(to)).toEqual([...'ACEF'].map((text, _id) => ({ _id, version: targetVersion, [name]: text })));
    expect(await job.letters()).toMatchObject([
      { key: { _id: 9 }, stage: 'migration', attempts: 1, error: expect.stringContaining('version 9') },
    ]);
  }
});

const hashed = (text) => createHmac('sha256', 'k').update(text).digest('hex').slice(0, 32);

test('fields drop, mask, rename and set, also in arrays, and leave the rest byte for byte', async ({
  from,
  to,
  job,
}) => {
  const line = (...more) => doc(['price', value.double(2)], ...more);
  const lines = (...more) => value.array(line(...more), 5, line(...more));
  await rawInsert(
    from,
    doc(
      ['_id', 1],
      ['a', 1],
      ['b', 2],
      ['ssn', 'x'],
      ['ssn', 'y'],
      ['card.no', 1],
      ['mail', 'm'],
      ['lines', lines(['note', 'n'], ['by', 'm'], ['q', 1])],
      ['city', 'c'],
      ...AWKWARD,
    ),
  );
  const rename = { a: 'b', b: 'a', mail: 'email', 'lines.q': 'lines.quantity', city: 'address.city' };
  const set = { 'meta.at': { $date: '2026-01-02' }, 'meta.n': { $numberLong: '3' } };
  await job.write({
    fields: { drop: ['ssn', 'lines.note', 'card.no'], mask: ['email', 'lines.by'], maskKey: 'k', rename, set },
  });
  expect((await job.run()).warnings).toEqual([]);
  const added = [
    ['address', doc(['city', 'c'])],
    ['meta', doc(['at', new Date('2026-01-02')], ['n', value.int64(3)])],
  ];
  await expectBytes(
    to,
    doc(
      ['_id', 1],
      ['b', 1],
      ['a', 2],
      ['email', hashed('m')],
      ['lines', lines(['by', hashed('m')], ['quantity', 1])],
      ...AWKWARD,
      ...added,
    ),
  );
});

test('masked keys still join, keep their kind, and depend on the key', async ({ from, to, job }) => {
  const [user, uuid] = [new ObjectId(), new UUID()];
  await from.insertMany([
    { _id: user, n: 5, uuid, none: null },
    { _id: new ObjectId(), user, n: new Double(5), more: [Long.fromInt(5), 6], uuid },
  ]);
  const mask = ['_id', 'user', 'n', 'more', 'uuid', 'none'];
  await job.write({ fields: { mask } });
  await job.run({ env: { MIRROR_MASK_KEY: 'one' } });
  const [parent, child] = await to.find().sort({ user: 1 }).toArray();
  expect(child).toMatchObject({ user: parent._id, n: parent.n, uuid: parent.uuid });
  expect(child.more[0]).toEqual(parent.n);
  expect(child.more[1]).not.toEqual(parent.n);
  expect([
    parent._id instanceof ObjectId,
    parent._id.equals(user),
    parent.uuid instanceof UUID,
    parent.uuid.equals(uuid),
    parent.none,
  ]).toEqual([true, false, true, false, null]);
  await job.run('--drop', { env: { MIRROR_MASK_KEY: 'two' } });
  expect(await to.countDocuments()).toBe(2);
  expect(await ids(to)).not.toContainEqual(parent._id);
});

test('a path to hide that no document has is named', async ({ from, job }) => {
  await from.insertOne({ email: 'a' });
  await job.write({ fields: { mask: ['telephone'], maskKey: 'k' } });
  expect((await job.run()).warnings).toEqual([expect.stringContaining('has telephone')]);
});

test('a masked or dropped field is in no log, preview, history, report or dead letter', async ({
  cli,
  folder,
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(3, (n) => ({ _id: `SECRET${n}`, n, email: 'SECRET@x', deep: [{ ssn: 'SECRET' }] })));
  await to.createIndex({ email: 1 }, { unique: true });
  const keys = {
    errorHandling: SKIPPING,
    fields: { mask: ['_id', 'email'], drop: ['deep.ssn'], maskKey: 'SECRETKEY' },
  };
  const chatty = 'console.log(doc, context.key); if (doc.n === 0) throw new Error(JSON.stringify(doc).toUpperCase());';
  await job.write(keys, `export function transform(doc, context) { ${chatty} return doc; }`);
  const runs = [
    await job.run(7, '--verbosity', 'trace'),
    await job.preview(),
    await job.retry(7),
    await job.verify(5, '--showValues'),
  ];
  for (const command of ['preview', 'history']) runs.push(await cli(command, 'job.json').exit(0));
  expect((await job.letters()).map(({ stage }) => stage).sort()).toEqual(['transform', 'write']);
  const files = (await readdir(folder)).filter((name) => name !== 'job.json');
  const stored = await Promise.all(files.map((name) => readFile(join(folder, name), 'utf8')));
  const refs = (await job.letters()).map(({ ref }) => Buffer.from(ref, 'base64').toString());
  expect([...runs.map((run) => run.output), ...stored, ...refs].join()).not.toContain('SECRET');

  await to.dropIndexes();
  await job.write(keys, 'export const transform = (doc) => doc');
  await job.retry();
  expect(await to.countDocuments()).toBe(3);

  await job.write({ ...keys, source: { aggregation: [{ $set: { n: { $toInt: '$email' } } }] } });
  expect((await job.run(1)).output).not.toContain('SECRET');
});

test('a preview shows a diff, and writes nothing', async ({ cli, dest, folder, from, job }) => {
  await from.insertMany(numbered(9, (n) => ({ n, same: 'x', address: { zip: '1', city: 'c' } })));
  const module = `export function transform(doc) {
    if (doc.n === 2) throw new Error('no');
    return doc.n === 1 ? null : { ...doc, n: String(doc.n), added: true };
  }`;
  await job.write({ fields: { drop: ['address.zip'] } }, module);
  expect((await cli('preview', 'job.json', '--count', 3).exit(0)).stdout).toBe(`app.items -> out.items
@@ {"_id":0}
  _id: 0
- n: 0 (int)
+ n: "0" (string)
  same: "x"
- address.zip: "(hidden)"
  address.city: "c"
+ added: true
@@ {"_id":1} is left out
@@ {"_id":2} fails (transform): no (module.mjs:2)

Nothing was written.
`);
  const [{ documents }] = (await job.preview('--showValues')).summary.stages;
  expect(documents).toHaveLength(5);
  expect(documents[0]).toMatchObject({ before: { address: { zip: '1' } }, after: [{ n: '0', added: true }] });
  expect(await dest.databases()).toEqual([]);
  expect((await readdir(folder)).sort()).toEqual(['job.json', 'module.mjs']);
});
