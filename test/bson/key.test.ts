import { BSON, BSONSymbol, Decimal128, Double, Int32, Long, ObjectId } from 'mongodb';
import { expect } from 'vitest';
import { identityOf } from '../../src/bson/key.js';
import { test } from '../support/fixture.js';

const decimals = [
  '0',
  '-0',
  '0E+9',
  '1',
  '1.000',
  '10E-1',
  '0.5',
  '0.50',
  '0.1',
  '-1',
  '1E+20',
  '9007199254740993',
  'NaN',
  'Infinity',
  '-Infinity',
];
const doubles = [
  0,
  -0,
  1,
  -1,
  0.5,
  0.1,
  1e20,
  2 ** 53,
  5e-324,
  Number.NaN,
  Number.POSITIVE_INFINITY,
  Number.NEGATIVE_INFINITY,
];
const scalars = [
  ...decimals.map((text) => Decimal128.fromString(text)),
  ...doubles.map((value) => new Double(value)),
  ...[0, 1, -1].map((value) => new Int32(value)),
  ...[0n, 1n, 2n ** 53n, 2n ** 53n + 1n].map((value) => Long.fromBigInt(value)),
  ...['', '1', 'n1', 'a'],
  new BSONSymbol('a'),
  new ObjectId(),
  new Date(1),
  true,
  null,
];
const IDS = [
  ...scalars,
  ...scalars.map((a) => ({ a })),
  ...scalars.map((a) => ({ a: [a] })),
  { a: 1, b: 2 },
  { b: 2, a: 1 },
  {},
];

test('two _ids have the same identity exactly when the server holds them equal', async ({ source }) => {
  const collection = source.collection('keys.all');
  for (const [index, _id] of IDS.entries()) {
    await collection.updateOne({ _id }, { $push: { equal: index } }, { upsert: true });
  }
  const byServer = (await collection.find().toArray()).map(({ equal }) => equal);

  const byIdentity = new Map();
  for (const [index, _id] of IDS.entries()) {
    const identity = identityOf(Buffer.from(BSON.serialize({ _id })));
    byIdentity.set(identity, [...(byIdentity.get(identity) ?? []), index]);
  }
  expect([...byIdentity.values()]).toEqual(byServer);
});
