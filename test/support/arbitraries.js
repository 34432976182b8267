/** Random BSON for property tests. */
import fc from 'fast-check';
import {
  Binary,
  BSONRegExp,
  BSONSymbol,
  Code,
  Decimal128,
  Double,
  Int32,
  Long,
  MaxKey,
  MinKey,
  ObjectId,
  Timestamp,
} from 'mongodb';

const text = fc.string({ unit: fc.constantFrom(...'aZ09.$ \0é漢🙂'), maxLength: 8 });
const name = text.filter((value) => !value.includes('\0'));
const uint32 = fc.nat(2 ** 32 - 1);

const scalar = fc.oneof(
  fc.double().map((value) => new Double(value)),
  fc.integer().map((value) => new Int32(value)),
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map((value) => Long.fromBigInt(value)),
  fc.integer().map((value) => Decimal128.fromString(`${value}E-3`)),
  text,
  fc.boolean(),
  fc.date({ noInvalidDate: true }),
  fc.constantFrom(null, new MinKey(), new MaxKey(), new Code('f()', { a: 1 }), new Code('g()')),
  fc.uint8Array({ minLength: 12, maxLength: 12 }).map((bytes) => new ObjectId(bytes)),
  fc.uint8Array({ maxLength: 20 }).map((bytes) => new Binary(bytes, 128)),
  fc.tuple(uint32, uint32).map(([t, i]) => new Timestamp({ t, i })),
  name.map((pattern) => new BSONRegExp(pattern, 'ix')),
  text.map((value) => new BSONSymbol(value)),
);

/** Documents of every BSON type that the driver can write, as `Map`s so that their keys keep their order. */
export const anyDocument = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 3 }, scalar, fc.array(tie('value'), { maxLength: 4 }), tie('document')),
  document: fc.array(fc.tuple(name, tie('value')), { maxLength: 6 }).map((entries) => new Map(entries)),
})).document;
