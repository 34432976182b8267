import fc from 'fast-check';
import { BSON } from 'mongodb';
import { expect, test } from 'vitest';
import { match } from '../../src/engine/match.js';

const side = fc.uniqueArray(fc.record({ _id: fc.nat(25), text: fc.constantFrom('a', 'a', 'a', 'b', 'longer') }), {
  selector: ({ _id }) => _id,
  maxLength: 26,
  size: 'max',
});
const byId = (a, b) => a._id - b._id;
const sequenceOf = (documents) => Buffer.concat(documents.map((document) => BSON.serialize(document)));
const decoded = (documents) => documents.map((document) => BSON.deserialize(document)).sort(byId);

test('every missing, different and extra document is found, in any order and in step', () => {
  fc.assert(
    fc.property(side, side, fc.boolean(), fc.boolean(), (left, right, isSorted, keysOnly) => {
      const [ours, theirs] = [left, right].map((documents) => (isSorted ? documents.toSorted(byId) : documents));
      const found = match(sequenceOf(ours), sequenceOf(theirs), { isEqual: () => false, keysOnly });
      const twin = ({ _id }, others) => others.find((other) => other._id === _id);
      const differs = (one) => twin(one, theirs) && (keysOnly || twin(one, theirs).text !== one.text);
      expect(decoded(found.missing)).toEqual(ours.filter((one) => !twin(one, theirs)).sort(byId));
      expect(decoded(found.extra)).toEqual(theirs.filter((one) => !twin(one, ours)).sort(byId));
      expect(decoded(found.different)).toEqual(ours.filter(differs).sort(byId));
    }),
    { numRuns: 2000 },
  );
});
