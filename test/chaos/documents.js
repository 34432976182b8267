import { Binary, Decimal128, Double, Long, MaxKey, MinKey, ObjectId } from 'mongodb';
import { doc, value } from '../support/raw.js';

/** With a large field that no update touches, the server logs a diff instead of the whole document. */
const PADDING = 'p'.repeat(600);
const OBJECT_ID = new ObjectId('0123456789abcdef01234567');

const LONE_IDS = [null, Number.NaN, new MinKey(), new MaxKey(), true, ''];

// The four kinds of number are one _id to the server, and so are the two strings under a collation.
const ID_KINDS = [
  (n) => n,
  (n) => new Double(n),
  (n) => Long.fromNumber(n),
  (n) => Decimal128.fromString(`${n}.0`),
  (n) => `key${n}`,
  (n) => `KEY${n}`,
  (n) => new ObjectId(n.toString(16).padStart(24, '0')),
  (n) => new Date(n * 1000),
  (n) => new Binary(Buffer.from(String(n))),
  (n) => new Map(['b', '2', '1'].map((key) => [key, n])),
];

const AWKWARD_VALUES = [
  value.double(1),
  value.double(-0),
  value.int64(5),
  value.int64(2 ** 40),
  value.date(2n ** 62n),
  value.regex('(?i)a++', 'x'),
  value.string(Buffer.from('café', 'latin1')),
  value.string('nul\0inside'),
  value.string('$n'),
  value.undefined(),
  value.symbol('symbol'),
  value.dbPointer('db.c', OBJECT_ID),
  value.array(value.double(2), value.array(), doc(['9', 1], ['8', 2])),
  doc(['b', 1], ['2', 2], ['1', 3]),
  doc(['$ref', 'fs.files'], ['$id', 1]),
  doc(['twice', 1], ['twice', 2]),
  doc(['', 'no name']),
];

/** A date that every TTL of the workload has long passed. */
export const longAgo = (random) => new Date(Date.UTC(2020, 0, 1) + random.between(0, 20_000) * 1000);

export const awkwardValue = (random) => random.pick(AWKWARD_VALUES);

/** A value for `email` that no other document has, so that a unique index on it can usually be built. */
export const freshEmail = (random) => `${random.between(0, 2 ** 31)}@example.test`;

/** Drawn from a small pool, so that one document is written again and again. */
export function randomId(random) {
  return random.chance(0.05) ? random.pick(LONE_IDS) : random.pick(ID_KINDS)(random.between(0, 15));
}

/** Distinct `_id`s of every type, under any collation. */
export function distinctIds(count) {
  const kinds = ID_KINDS.filter((_, index) => ![1, 2, 3, 5].includes(index));
  const counted = (_, index) => kinds[index % kinds.length](Math.floor(index / kinds.length));
  return [...LONE_IDS, ...Array.from({ length: count }, counted)];
}

export const randomItem = (random) => ({ kind: random.between(0, 2), counts: random.several(0, 3, (index) => index) });

/** Every field but `_id`, in values that the driver writes faithfully. */
export function plainFields(random) {
  return {
    n: random.between(0, 99),
    email: freshEmail(random),
    at: longAgo(random),
    nested: { a: { b: 1 } },
    items: random.several(0, 4, () => randomItem(random)),
    ...(random.chance(0.7) && { padding: PADDING }),
  };
}

export function rawDocument(random, id) {
  const fields = Object.entries(plainFields(random));
  return doc(['_id', id], ...fields, ['odd', awkwardValue(random)], ['7', awkwardValue(random)]);
}

export function rawMeasurement(random) {
  return doc(
    ['at', longAgo(random)],
    ['sensor', random.between(0, 3)],
    ['reading', value.double(random.between(0, 9))],
  );
}
