import { BSON, ObjectId } from 'mongodb';
import { expect, test } from 'vitest';
import { identityOf } from '../../src/bson/key.js';
import { sampleOf } from '../../src/engine/sample.js';

const isIn = (percent) => (_id) =>
  sampleOf(percent, { kind: 'plain' })(identityOf(Buffer.from(BSON.serialize({ _id }))));
const numbers = (count) => Array.from({ length: count }, (_, n) => n);
const KEYS = {
  numbers: (n) => n,
  strings: (n) => `user${n}`,
  ObjectIds: (n) => new ObjectId(n.toString(16).padStart(24, '0')),
};

test.each(Object.keys(KEYS))(
  'a sample of consecutive %s has the size asked for, and holds every smaller one',
  (kind) => {
    const ids = numbers(20_000).map(KEYS[kind]);
    const sample = ids.filter(isIn(10));
    expect(Math.abs(sample.length - 2000)).toBeLessThan(150);
    expect(ids.filter(isIn(1))).toEqual(sample.filter(isIn(1)));
  },
);

test('the sample that a stored bookmark stands for never changes', () => {
  expect(Object.values(KEYS).map((key) => numbers(40).filter((n) => isIn(10)(key(n))))).toMatchInlineSnapshot(`
    [
      [
        12,
        23,
        24,
        31,
        33,
      ],
      [],
      [
        26,
        36,
      ],
    ]
  `);
});
