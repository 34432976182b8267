import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decode } from '../../src/jobs/transform/decode.js';
import { Encoder } from '../../src/jobs/transform/encode.js';
import { anyDocument } from '../support/arbitraries.js';
import { doc } from '../support/raw.js';

const fieldLists = anyDocument.map((fields) => [...fields]);

function through(bytes, transform) {
  const numbers = [];
  const original = decode(bytes, 0, numbers);
  const encoder = new Encoder(8);
  encoder.add(transform(original), [original], numbers);
  return encoder.buffer.subarray(0, encoder.length).toString('hex');
}

const isPlain = (value) =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

function rebuilt(value) {
  if (Array.isArray(value)) return value.map(rebuilt);
  return isPlain(value)
    ? Object.fromEntries(Object.entries(value).map(([name, inner]) => [name, rebuilt(inner)]))
    : value;
}

test('any document comes back byte for byte, as it is or rebuilt at every level', () => {
  fc.assert(
    fc.property(fieldLists, (fields) => {
      const bytes = doc(...fields);
      for (const transform of [(same) => same, rebuilt]) expect(through(bytes, transform)).toBe(bytes.toString('hex'));
    }),
    { numRuns: 1000 },
  );
});

test('removing, changing and adding a field leaves the others as they were', () => {
  fc.assert(
    fc.property(fieldLists, fc.nat(), fc.nat(), (fields, first, second) => {
      const all = [...fields.slice(0, first % 5), ['gone', 1], ...fields.slice(first % 5)].toSpliced(second % 6, 0, [
        'changed',
        'old',
      ]);
      const edit = ({ gone: _, ...rest }) => ({ ...rest, changed: 'new', added: true });
      const expected = all
        .filter(([name]) => name !== 'gone')
        .map(([name, value]) => [name, name === 'changed' ? 'new' : value]);
      expect(through(doc(...all), edit)).toBe(doc(...expected, ['added', true]).toString('hex'));
    }),
    { numRuns: 1000 },
  );
});
