/** Builds BSON around undecoded values. */
import { fields, Type, Value } from './reader.js';

/** A `Buffer` stands for an embedded document. Fields that are `undefined` are left out. */
export type Writable = Value | Buffer | string | number | boolean | null | readonly Writable[] | Fields;
export interface Fields {
  readonly [name: string]: Writable | undefined;
}
export type Entries = readonly (readonly [name: string, value: Writable | undefined])[];

const isList = (value: Writable): value is readonly Writable[] => Array.isArray(value);
const isInt32 = (value: number) => Object.is(value, value | 0);

function entriesOf(value: readonly Writable[] | Fields): Entries {
  return isList(value) ? value.map((item, index) => [String(index), item]) : Object.entries(value);
}

function typeOf(value: Writable): number {
  if (value instanceof Value) return value.type;
  if (value === null) return Type.null;
  if (typeof value === 'string') return Type.string;
  if (typeof value === 'boolean') return Type.boolean;
  if (typeof value === 'number') return isInt32(value) ? Type.int32 : Type.double;
  return isList(value) ? Type.array : Type.document;
}

function bytesOf(value: Writable): Buffer {
  if (value instanceof Value) return value.bytes;
  if (Buffer.isBuffer(value)) return value;
  if (value === null) return Buffer.alloc(0);
  if (typeof value === 'boolean') return Buffer.from([Number(value)]);
  if (typeof value === 'object') return fromEntries(entriesOf(value));
  if (typeof value === 'string') {
    const bytes = Buffer.from(`0000${value}\0`);
    bytes.writeInt32LE(bytes.length - 4, 0);
    return bytes;
  }
  const bytes = Buffer.allocUnsafe(isInt32(value) ? 4 : 8);
  if (isInt32(value)) bytes.writeInt32LE(value, 0);
  else bytes.writeDoubleLE(value, 0);
  return bytes;
}

export function toValue(value: Writable): Value {
  return value instanceof Value ? value : new Value(typeOf(value), bytesOf(value));
}

/** A document with exactly these fields in this order, which an object cannot promise for names like `"2"`. */
export function fromEntries(entries: Entries): Buffer {
  const present: [string, Value][] = [];
  let size = 5;
  for (const [name, writable] of entries) {
    if (writable === undefined) continue;
    if (name.includes('\0')) throw new RangeError('a BSON field name cannot hold a zero byte');
    const value = toValue(writable);
    present.push([name, value]);
    size += 2 + Buffer.byteLength(name) + value.bytes.length;
  }
  const document = Buffer.allocUnsafe(size);
  let at = document.writeInt32LE(size, 0);
  for (const [name, value] of present) {
    document[at++] = value.type;
    at += document.write(name, at);
    document[at++] = 0;
    document.set(value.bytes, at);
    at += value.bytes.length;
  }
  document[at] = 0;
  return document;
}

export function build(content: Fields): Buffer {
  return fromEntries(Object.entries(content));
}

/** A copy with fields replaced in place, appended, or (given `undefined`) removed. */
export function edit(document: Buffer, edits: Fields): Buffer {
  const entries = new Map<string, Writable | undefined>(fields(document));
  for (const [name, value] of Object.entries(edits)) entries.set(name, value);
  return fromEntries([...entries]);
}

export function without(document: Buffer, ...names: string[]): Buffer {
  return fromEntries(fields(document).filter(([name]) => !names.includes(name)));
}

/** The top-level fields as an object, to spread into a command. */
export function spread(document: Buffer): Record<string, Value> {
  return Object.fromEntries(fields(document));
}

export function timestamp(value: bigint): Value {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigUInt64LE(value);
  return new Value(Type.timestamp, bytes);
}

export function binary(content: Buffer, subtype: number): Value {
  const header = Buffer.from([0, 0, 0, 0, subtype]);
  header.writeInt32LE(content.length, 0);
  return new Value(Type.binary, Buffer.concat([header, content]));
}

export const uuid = (hex: string) => binary(Buffer.from(hex, 'hex'), 4);
