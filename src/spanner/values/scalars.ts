/** Single BSON values from and to text. */
import { Decimal128 } from 'bson';
import { Type, Value } from '../../bson/reader.js';

function eightBytes(type: number, value: bigint): Value {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64LE(value);
  return new Value(type, bytes);
}

export const isInt64 = (value: bigint) => value === BigInt.asIntN(64, value);
export const long = (value: bigint) => eightBytes(Type.int64, value);
export const date = (milliseconds: bigint) => eightBytes(Type.date, milliseconds);

export function double(value: number): Value {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeDoubleLE(value);
  return new Value(Type.double, bytes);
}

/** Nothing if it would be rounded. */
export function decimal(text: string): Value | undefined {
  try {
    return new Value(Type.decimal, Buffer.from(Decimal128.fromString(text).bytes));
  } catch {
    return undefined;
  }
}

export const objectId = (text: string) =>
  /^[\da-f]{24}$/.test(text) ? new Value(Type.objectId, Buffer.from(text, 'hex')) : undefined;

export const isUuid = ({ type, bytes }: Value) => type === Type.binary && bytes[4] === 4 && bytes.length === 21;
export const UUID_TEXT = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
export const uuidText = ({ bytes }: Value) =>
  bytes.toString('hex', 5).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

export const isSame = (a: Value, b: Value) => a.type === b.type && a.bytes.equals(b.bytes);
