import { Double } from 'mongodb';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { differences } from '../support/oracle.js';
import { doc, rawInsert, value } from '../support/raw.js';

const insert = (document) => (db) => rawInsert(db.collection('c'), document);
const index = (key, options) => (db) => db.collection('c').createIndex(key, { name: 'i', ...options });
const create = (options) => (db) => db.createCollection('c', options);
const filled = (options, documents) => async (db) => (await create(options)(db)).insertMany(documents);
const script = (code) => (db) => db.collection('system.js').insertOne({ _id: 'f', value: code });

const capped = { capped: true, size: 4096 };
const clustered = { clusteredIndex: { key: { _id: 1 }, unique: true } };

const nearMisses = {
  "a number's type": [filled({}, [{ _id: 1, n: 1 }]), filled({}, [{ _id: 1, n: new Double(1) }])],
  'the order of fields': [insert(doc(['_id', 1], ['2', 0], ['1', 0])), insert(doc(['_id', 1], ['1', 0], ['2', 0]))],
  'a byte that is not UTF-8': [0xe9, 0xe8].map((byte) => insert(doc(['_id', 1], ['s', value.string(Buffer.of(byte))]))),
  "a capped collection's order": [filled(capped, [{ _id: 1 }, { _id: 2 }]), filled(capped, [{ _id: 2 }, { _id: 1 }])],
  "a clustered collection's document": [1, 2].map((n) => filled(clustered, [{ _id: 1, n }])),
  'a stored function': [script('1'), script('2')],
  "the order of an index's keys": [
    ['b', '2'],
    ['2', 'b'],
  ].map((keys) => index(new Map(keys.map((key) => [key, 1])))),
  "an index's option": [index({ a: 1 }, { unique: true }), index({ a: 1 })],
  'a validator': [create({ validator: { a: 1 } }), create({})],
  "a view's pipeline": [1, 2].map((a) => create({ viewOn: 'x', pipeline: [{ $match: { a } }] })),
  'a missing collection': [create({}), async () => {}],
  'an extra collection': [async () => {}, create({})],
};

for (const [name, [original, nearMiss]] of Object.entries(nearMisses)) {
  test(`the oracle tells two sides apart by ${name}`, async ({ source, dest }) => {
    await Promise.all([original(source.db('a')), original(dest.db('a'))]);
    expect(await differences(source, dest)).toEqual([]);

    await dest.db('a').dropDatabase();
    await nearMiss(dest.db('a'));
    expect(await differences(source, dest)).not.toEqual([]);
  });
}

test('the oracle tells two time series apart by a measurement', async ({ source, dest }) => {
  for (const side of [source, dest]) await side.db('a').createCollection('c', { timeseries: { timeField: 't' } });
  expect(await differences(source, dest)).toEqual([]);

  await source.collection('a.c').insertOne({ t: new Date(0) });
  expect(await differences(source, dest)).toContain(
    'a.system.buckets.c: 1 documents on the source, 0 on the destination',
  );
});
