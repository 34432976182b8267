/** No server from 4.4 on can be made to store a legacy index, so these are given as an old catalog holds them. */
import { BSON, Decimal128, Double, Long } from 'mongodb';
import { expect } from 'vitest';
import { normalise } from '../../src/mongodb/sink/index-spec.js';
import { test } from '../support/fixture.js';

const LEGACY = [
  [{ key: { a: 0, b: -1 } }, { key: { a: 1, b: -1 } }],
  [{ key: { a: '', b: 'hashed' } }, { key: { a: 1, b: 'hashed' } }],
  [
    { key: { a: true, b: null, c: new Double(0), d: Long.ZERO, e: Decimal128.fromString('0.0') } },
    { key: { a: 1, b: 1, c: 1, d: 1, e: 1 } },
  ],
  [{ key: { a: 1 }, safe: true, dropDups: true }, { key: { a: 1 } }],
  [
    { key: { a: 1 }, unique: 'yes', sparse: null },
    { key: { a: 1 }, unique: true, sparse: false },
  ],
  [{ key: { a: 1, b: 1 }, expireAfterSeconds: 5 }, { key: { a: 1, b: 1 } }],
  [
    { key: { a: 1 }, expireAfterSeconds: Number.NaN },
    { key: { a: 1 }, expireAfterSeconds: 2 ** 31 - 1 },
  ],
];

const normalised = (spec) => {
  const { index, changes } = normalise(Buffer.from(BSON.serialize({ v: 1, name: 'old', ...spec })));
  return { spec: BSON.deserialize(index), changes };
};

test('legacy indexes become ones that the server builds, each with a notice', async ({ dest }) => {
  for (const [number, [legacy, expected]] of LEGACY.entries()) {
    const { spec, changes } = normalised(legacy);
    expect(spec).toEqual({ v: 1, name: 'old', ...expected });
    expect(changes).not.toHaveLength(0);
    expect(await dest.db('old').command({ createIndexes: `c${number}`, indexes: [spec] })).toMatchObject({
      numIndexesAfter: 2,
    });
  }
});

test('a valid index is left as it is, without a notice', () => {
  const valid = { key: { a: -1 }, unique: 1, expireAfterSeconds: 0, partialFilterExpression: { b: 1 } };
  expect(normalised({ ...valid, ns: 'db.c' })).toEqual({ spec: { v: 1, name: 'old', ...valid }, changes: [] });
});
