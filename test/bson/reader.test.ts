import assert from 'node:assert/strict';
import fc from 'fast-check';
import { BSON } from 'mongodb';
import { expect, test } from 'vitest';
import { DamagedBsonError, Elements, fields, Type } from '../../src/bson/reader.js';
import { compact, split } from '../../src/bson/sequence.js';
import { fromEntries } from '../../src/bson/writer.js';
import { anyDocument } from '../support/arbitraries.js';

const serialize = (value) => Buffer.from(BSON.serialize(value));

/** Visits every element at every depth, and checks that each lies inside its parent. */
function walk(document) {
  const elements = new Elements(document);
  for (let steps = 0; elements.next(); steps++) {
    assert(steps < document.length && elements.valueStart <= elements.valueEnd && elements.valueEnd < document.length);
    if (elements.type === Type.document || elements.type === Type.array) walk(elements.bytes());
  }
}

test('the reader finds the fields that the bson library wrote, with their types and bytes', () => {
  fc.assert(
    fc.property(anyDocument, (document) => {
      const expected = [...document].map(([name, value]) => {
        const alone = serialize({ v: value });
        return [name, alone[4], alone.subarray(7, -1)];
      });
      expect(fields(serialize(document)).map(([name, { type, bytes }]) => [name, type, bytes])).toEqual(expected);
    }),
    { numRuns: 500 },
  );
});

test('writing the fields that were read gives the same bytes', () => {
  fc.assert(
    fc.property(anyDocument, (document) => {
      expect(fromEntries(fields(serialize(document)))).toEqual(serialize(document));
    }),
  );
});

test('on damaged input the reader throws or stays within bounds, and always ends', () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.constantFrom(0, 0x7f, 0x80, 0xff))), {
    minLength: 1,
    maxLength: 4,
  });
  let refused = 0;
  fc.assert(
    fc.property(anyDocument, damage, (document, edits) => {
      const bytes = serialize(document);
      for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
      try {
        walk(bytes);
      } catch (error) {
        if (!(error instanceof DamagedBsonError)) throw error;
        refused++;
      }
    }),
    { numRuns: 3000 },
  );
  expect(refused).toBeGreaterThan(500);
});

test('a document that is cut off is always refused, even with valid bytes behind it in memory', () => {
  fc.assert(
    fc.property(anyDocument, fc.nat(), (document, cut) => {
      const bytes = serialize(document);
      expect(() => walk(bytes.subarray(0, cut % bytes.length))).toThrow(DamagedBsonError);
    }),
  );
});

test('an array compacts in place into exactly its documents', () => {
  fc.assert(
    fc.property(fc.array(anyDocument, { maxLength: 15 }), (documents) => {
      const sequence = compact(serialize({ ...documents }));
      expect(split(sequence.bytes)).toEqual(documents.map(serialize));
      expect(sequence.count).toBe(documents.length);
      expect(sequence.last).toEqual(documents.map(serialize).at(-1) ?? Buffer.alloc(0));
    }),
  );
});
