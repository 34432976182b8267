/** Entries as 8.x writes them, taken from the server's source since no such server runs in the tests. */
import { BSON, Timestamp, UUID } from 'mongodb';
import { expect, test } from 'vitest';
import { offsetsIn } from '../../src/bson/sequence.js';
import { decodePage } from '../../src/mongodb/source/oplog-decoder.js';

const ui = new UUID();
const id = ui.toHexString(false);
const insert = (_id) => ({ op: 'i', ns: 'db.c', ui, o: { _id }, rid: 7 });
const command = (o, rest = {}) => ({ op: 'c', ns: 'db.$cmd', ui, o, ...rest });

function decode(entries, { after = 0n, until } = {}) {
  const stamped = entries.map((entry, index) =>
    Buffer.from(BSON.serialize({ ...entry, ts: new Timestamp({ t: 0, i: index + 1 }) })),
  );
  const bytes = Buffer.concat(stamped);
  return decodePage({ bytes, starts: offsetsIn(bytes), reach: BigInt(entries.length), complete: true }, after, until);
}
const schemaChanges = (...entries) => decode(entries).flatMap(({ schema }) => schema ?? []);

test('a batch of retryable inserts is applied at once, without a commit', () => {
  const batch = { op: 'c', ns: 'admin.$cmd', multiOpType: 1, txnNumber: 1, o: { applyOps: [insert(1), insert(2)] } };
  expect(decode([batch])).toMatchObject([
    { documents: [{ kind: 'insert', id }, { kind: 'insert' }], reach: 1n, complete: true },
  ]);
});

test('entries that carry no user data move the position and nothing else', () => {
  const entries = [
    { op: 'ci', ns: '', o: {} },
    { op: 'km', ns: '', o: {} },
    command({ dbCheck: 'c' }),
    command({ dropIdent: 'x' }),
  ];
  expect(decode(entries)).toMatchObject([{ documents: [], reach: 4n }]);
});

test('an index is read from either form of createIndexes', () => {
  const spec = { v: 2, key: { a: 1 }, name: 'a_1' };
  const changes = schemaChanges(command({ createIndexes: 'c', ...spec }), command({ createIndexes: 'c', spec }));
  expect(changes.map(({ indexes }) => indexes.map((index) => BSON.deserialize(index)))).toEqual([[spec], [spec]]);
});

test('a truncation asks for a new copy, and an import or a new kind of entry is reported', () => {
  const changes = schemaChanges(command({ truncateRange: 'c' }), command({ importCollection: 'db.c' }), {
    op: 'zz',
    ns: 'db.c',
    o: {},
  });
  expect(changes.map(({ kind }) => kind)).toEqual(['rewrite', 'unknown', 'unknown']);
});

test('a schema change inside a transaction is no place to resume from', () => {
  const transaction = { op: 'c', ns: 'admin.$cmd', o: { applyOps: [command({ create: 'c' }), insert(1)] } };
  expect(decode([transaction]).map(({ complete }) => complete)).toEqual([false, true]);
});

test('only the entries after the position and up to the stop are decoded', () => {
  const [batch] = decode([insert(1), insert(2), insert(3), insert(4)], { after: 1n, until: 3n });
  expect(batch).toMatchObject({ documents: [{ position: 2n }, { position: 3n }], reach: 3n, last: true });
});
