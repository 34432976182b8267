/** The forms of update that the test servers do not log: 4.4's paths and 8.0's binary diffs. */
import { Binary, BSON } from 'mongodb';
import { expect, test } from 'vitest';
import { patch } from '../../src/mongodb/patch.js';

const bson = (value) => Buffer.from(BSON.serialize(value));
const ordered = (...entries) => new Map(entries);
const patched = (document, ...updates) => patch(bson(document), updates.map(bson));

test('paths create their parents, pad arrays with null, and add fields in the order logged', () => {
  const update = { $v: 1, $set: ordered(['10', 1], ['9', 2], ['a.3.x', 3], ['b.c.d', 4]) };
  const expected = ordered(['_id', 1], ['a', [0, null, null, { x: 3 }]], ['10', 1], ['9', 2], ['b', { c: { d: 4 } }]);
  expect(patched({ _id: 1, a: [0] }, update)).toEqual(bson(expected));
});

test('unsetting removes a field, nulls an array element, and passes over what is not there', () => {
  const update = { $v: 1, $unset: { a: true, 'b.0': true, 'b.7': true, 'c.d': true } };
  expect(patched({ _id: 1, a: 1, b: [1, 2] }, update)).toEqual(bson({ _id: 1, b: [null, 2] }));
});

test.each([
  ['longer', 'abc'],
  ['no longer', 'abcde'],
  ['shorter', 'abcdefgh'],
])('a binary diff that makes a column %s replaces the bytes from its offset on, and keeps the subtype', (_, old) => {
  const column = (text) => new Binary(Buffer.from(text), 7);
  const update = { $v: 2, diff: { sdata: { b: { t: { o: 2, d: new Binary(Buffer.from('XYZ')) } } } } };
  expect(patched({ _id: 1, data: { t: column(old) } }, update)).toEqual(bson({ _id: 1, data: { t: column('abXYZ') } }));
});

test('an update with a part that is not known is an error, never half applied', () => {
  expect(() => patched({ _id: 1 }, { $v: 2, diff: { z: { a: 1 } } })).toThrow('unknown part "z"');
  expect(() => patched({ _id: 1 }, { $inc: { a: 1 } })).toThrow('unknown part "$inc"');
});
