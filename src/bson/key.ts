import { Elements, field, int32At, Type, type Value } from './reader.js';
import { build } from './writer.js';

export function idOf(document: Buffer): Value {
  const id = field(document, '_id');
  if (!id) throw new Error('a document has no _id');
  return id;
}

/** `{_id: …}` alone, in memory of its own. */
export function keyOf(document: Buffer): Buffer {
  return build({ _id: idOf(document) });
}

/**
 * A string that is the same for two documents exactly when the server holds their `_id`s equal, collation aside.
 * Bytes would not do: a replacement may turn `_id` 1 into 1.0, and it is still the same document.
 */
export const identityOf = (document: Buffer) => identityAt(document, 0);

export function identityAt(bytes: Buffer, start: number): string {
  const elements = new Elements(bytes, start);
  while (elements.next()) {
    if (elements.is('_id')) return identity(elements);
  }
  throw new Error('a document has no _id');
}

function identity({ type, buffer, valueStart, valueEnd }: Elements): string {
  switch (type) {
    case Type.objectId:
      return objectIdIdentity(buffer, valueStart);
    case Type.int32:
      return `n${buffer.readInt32LE(valueStart)}`;
    case Type.int64:
      return `n${buffer.readBigInt64LE(valueStart)}`;
    case Type.double:
      return doubleIdentity(buffer.readDoubleLE(valueStart));
    case Type.decimal:
      return decimalIdentity((buffer.readBigUInt64LE(valueStart + 8) << 64n) | buffer.readBigUInt64LE(valueStart));
    case Type.document:
    case Type.array: {
      const parts: string[] = [];
      const elements = new Elements(buffer, valueStart);
      while (elements.next()) parts.push(elements.name('latin1'), identity(elements));
      return `${type}:${JSON.stringify(parts)}`;
    }
    default:
      return `${type === Type.symbol ? Type.string : type}:${buffer.toString('latin1', valueStart, valueEnd)}`;
  }
}

/** Made in one piece, and without a call into the runtime: this is by far the commonest key. */
function objectIdIdentity(bytes: Buffer, at: number): string {
  const [a, b, c] = [int32At(bytes, at), int32At(bytes, at + 4), int32At(bytes, at + 8)];
  return String.fromCharCode(Type.objectId, a, a >> 16, b, b >> 16, c, c >> 16);
}

function doubleIdentity(value: number): string {
  if (!Number.isFinite(value)) return `n${value}`;
  let numerator = value;
  let denominator = 1n;
  for (; !Number.isInteger(numerator); numerator *= 2) denominator *= 2n;
  return fraction(BigInt(numerator), denominator);
}

/** IEEE 754 decimal128 with a binary coefficient. */
function decimalIdentity(bits: bigint): string {
  const negative = bits >> 127n === 1n;
  const combination = Number((bits >> 122n) & 0x1fn);
  if (combination === 0x1f) return 'nNaN';
  if (combination === 0x1e) return negative ? 'n-Infinity' : 'nInfinity';
  const coefficient = BigInt.asUintN(113, bits);
  if (combination >= 0x18 || coefficient >= 10n ** 34n) return 'n0';
  const exponent = BigInt.asUintN(14, bits >> 113n) - 6176n;
  const signed = negative ? -coefficient : coefficient;
  return exponent >= 0n ? fraction(signed * 10n ** exponent, 1n) : fraction(signed, 10n ** -exponent);
}

function fraction(numerator: bigint, denominator: bigint): string {
  let [divisor, rest] = [denominator, numerator < 0n ? -numerator : numerator];
  while (rest !== 0n) [divisor, rest] = [rest, divisor % rest];
  return divisor === denominator ? `n${numerator / divisor}` : `n${numerator / divisor}/${denominator / divisor}`;
}
