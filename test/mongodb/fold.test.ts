/** The changes here are real: random writes run on a server, and its oplog is what gets folded. */
import fc from 'fast-check';
import { Double } from 'mongodb';
import { expect } from 'vitest';
import { identityOf } from '../../src/bson/key.js';
import { offsetsIn } from '../../src/bson/sequence.js';
import { patch } from '../../src/mongodb/patch.js';
import { fold } from '../../src/mongodb/sink/fold.js';
import { isPlainOverwrite, overwriteStatement } from '../../src/mongodb/sink/overwrites.js';
import { update as statementOf } from '../../src/mongodb/sink/statements.js';
import { decodePage } from '../../src/mongodb/source/oplog-decoder.js';
import { test } from '../support/fixture.js';

const PADDING = 'x'.repeat(2000);
const id = fc.constantFrom(1, new Double(1), 2, 'a');
const name = fc.constantFrom('a', 'b', 'c', '2', '1');
const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((names) => names.join('.'));
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    fc.nat(9),
    fc.constant(null),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(name, tie('value'), { maxKeys: 3 }),
  ),
}));
const whole = fc.dictionary(name, value).map((fields) => ({ ...fields, padding: PADDING }));
// In an object, integer-like names would come first.
const idFirst = (_id, fields) => new Map([['_id', _id], ...Object.entries(fields)]);
const update = fc.oneof(
  fc.dictionary(path, value, { minKeys: 1, maxKeys: 3 }).map(($set) => ({ $set })),
  path.map((at) => ({ $unset: { [at]: 1 } })),
  fc.tuple(path, value).map(([at, item]) => ({ $push: { [at]: item } })),
  fc.tuple(name, name).map(([from, to]) => ({ $rename: { [from]: to } })),
  fc.tuple(name, value).map(([at, literal]) => [{ $unset: at }, { $set: { [at]: { $literal: literal } } }]),
  name.map((at) => [
    { $set: { [at]: { $cond: [{ $isArray: `$${at}` }, { $slice: [`$${at}`, 1] }, [PADDING, PADDING, 1]] } } },
  ]),
);
const write = fc.oneof(
  {
    weight: 8,
    arbitrary: fc.tuple(id, update).map(([_id, change]) => ({ updateOne: { filter: { _id }, update: change } })),
  },
  fc
    .tuple(id, whole)
    .map(([_id, fields]) => ({ replaceOne: { filter: { _id }, replacement: idFirst(_id, fields), upsert: true } })),
  id.map((_id) => ({ deleteOne: { filter: { _id } } })),
);

/** What the sink does with a fold, on a map instead of a server. */
function applyFolded(documents, changes) {
  const result = new Map(documents);
  for (const [identity, { kind, document, updates: kept }] of fold(new Map(), changes)) {
    const updates = kept.map(({ body }) => body);
    if (kind === 'delete') result.delete(identity);
    else if (kind !== 'update') result.set(identity, patch(document, updates));
    else if (result.has(identity)) result.set(identity, patch(result.get(identity), updates));
  }
  return result;
}

const applyInOrder = (documents, changes) =>
  changes.reduce((result, change) => applyFolded(result, [change]), documents);

const hex = (documents) => new Map([...documents].map(([identity, bytes]) => [identity, bytes.toString('hex')]));

test('folding a batch equals applying it in order, gives the bytes that the server has, and can be replayed', async ({
  source,
}) => {
  const collection = source.collection('folds.all');
  const read = async () => {
    const documents = await collection.find({}, { raw: true }).toArray();
    return new Map(documents.map((document) => [identityOf(document), Buffer.from(document)]));
  };
  let updates = 0;
  let overwrites = 0;
  await fc.assert(
    fc.asyncProperty(whole, fc.array(write, { minLength: 10, maxLength: 40 }), fc.nat(), async (first, writes, cut) => {
      await collection.deleteMany();
      await collection.insertMany([1, 2, 'a'].map((_id) => ({ _id, ...first })));
      const before = await read();
      const oplog = source.collection('local.oplog.rs');
      const { ts } = await oplog.findOne({}, { sort: { $natural: -1 } });
      // Many random updates do not fit their document, and the server refuses just those.
      await collection
        .bulkWrite(writes, { ordered: false })
        .catch((error) => expect(error.writeErrors).not.toHaveLength(0));
      await source.position();
      const entries = await oplog.find({ ts: { $gt: ts }, ns: 'folds.all' }, { raw: true }).toArray();
      const bytes = Buffer.concat(entries);
      const changes = decodePage({ bytes, starts: offsetsIn(bytes), reach: 0n, complete: true }, 0n, undefined).flatMap(
        ({ documents }) => documents,
      );
      updates += changes.filter(({ kind }) => kind === 'update').length;

      for (const change of changes) {
        if (change.kind !== 'update' || !isPlainOverwrite(change)) continue;
        expect(overwriteStatement(change)).toEqual(statementOf(change.key, [change]));
        overwrites++;
      }

      const after = hex(await read());
      expect(hex(applyInOrder(before, changes))).toEqual(after);
      expect(hex(applyFolded(before, changes))).toEqual(after);
      const interrupted = applyInOrder(before, changes.slice(0, cut % (changes.length + 1)));
      expect(hex(applyFolded(interrupted, changes))).toEqual(after);
    }),
    { numRuns: 150 },
  );
  expect(updates).toBeGreaterThan(300);
  expect(overwrites).toBeGreaterThan(10);
});
