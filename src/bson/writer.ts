/** Builds BSON around undecoded values. */
import { fields, Type, Value } from './reader.js';

/** A `Buffer` stands for an embedded document. Fields that are `undefined` are left out. */
export type Writable = Value | Buffer | string | number | boolean | null | readonly Writable[] | Fields;
export interface Fields {
  readonly [name: string]: Writable | undefined;
}
export type Entries = readonly (readonly [name: string, value: Writable | undefined])[];

const SCRATCH_BYTES = 64 * 1024;

const isList = (value: Writable): value is readonly Writable[] => Array.isArray(value);
const isInt32 = (value: number) => Object.is(value, value | 0);

function typeOf(value: Writable): number {
  if (value instanceof Value) return value.type;
  if (value === null) return Type.null;
  if (typeof value === 'string') return Type.string;
  if (typeof value === 'boolean') return Type.boolean;
  if (typeof value === 'number') return isInt32(value) ? Type.int32 : Type.double;
  return isList(value) ? Type.array : Type.document;
}

/** Writes into memory that is reused, so that a document costs one allocation however deep it is. */
class Encoder {
  private buffer = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  private at = 0;

  encode(write: () => void): Buffer {
    this.at = 0;
    write();
    const { buffer, at } = this;
    if (buffer.length > SCRATCH_BYTES) {
      this.buffer = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
      return buffer.subarray(0, at);
    }
    const result = Buffer.allocUnsafe(at);
    buffer.copy(result, 0, 0, at);
    return result;
  }

  value(value: Writable): void {
    if (value instanceof Value) this.bytes(value.bytes);
    else if (value instanceof Uint8Array) this.bytes(value);
    else if (typeof value === 'string') this.string(value);
    else if (typeof value === 'boolean') this.byte(Number(value));
    else if (typeof value === 'number') this.number(value);
    else if (value !== null) this.container(value);
  }

  entries(entries: Entries): void {
    const start = this.open();
    for (const [name, value] of entries) this.element(name, value);
    this.close(start);
  }

  private container(content: readonly Writable[] | Fields): void {
    const start = this.open();
    if (isList(content))
      for (let index = 0; index < content.length; index++) this.element(String(index), content[index]);
    else for (const name in content) this.element(name, content[name]);
    this.close(start);
  }

  private element(name: string, value: Writable | undefined): void {
    if (value === undefined) return;
    this.byte(typeOf(value));
    this.name(name);
    this.value(value);
  }

  private name(name: string): void {
    this.reserve(3 * name.length);
    for (let i = 0; i < name.length; i++) {
      const code = name.charCodeAt(i);
      if (code > 0 && code < 0x80) {
        this.buffer[this.at++] = code;
        continue;
      }
      if (name.includes('\0')) throw new RangeError('a BSON field name cannot hold a zero byte');
      this.at += this.buffer.write(name.slice(i), this.at);
      break;
    }
    this.byte(0);
  }

  private string(text: string): void {
    const length = Buffer.byteLength(text);
    this.number(length + 1);
    this.reserve(length);
    this.at += this.buffer.write(text, this.at);
    this.byte(0);
  }

  private number(value: number): void {
    this.reserve(8);
    this.at = isInt32(value) ? this.buffer.writeInt32LE(value, this.at) : this.buffer.writeDoubleLE(value, this.at);
  }

  private open(): number {
    this.number(0);
    return this.at - 4;
  }

  private close(start: number): void {
    this.byte(0);
    this.buffer.writeInt32LE(this.at - start, start);
  }

  private byte(value: number): void {
    this.reserve(1);
    this.buffer[this.at++] = value;
  }

  private bytes(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.at);
    this.at += bytes.length;
  }

  private reserve(length: number): void {
    if (this.at + length <= this.buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(2 * this.at + length + 1024);
    this.buffer.copy(larger, 0, 0, this.at);
    this.buffer = larger;
  }
}

const encoder = new Encoder();

export function toValue(value: Writable): Value {
  return value instanceof Value
    ? value
    : new Value(
        typeOf(value),
        encoder.encode(() => encoder.value(value)),
      );
}

/** A document with exactly these fields in this order, which an object cannot promise for names like `"2"`. */
export const fromEntries = (entries: Entries) => encoder.encode(() => encoder.entries(entries));

export const build = (content: Fields) => encoder.encode(() => encoder.value(content));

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

export function int64(value: number): Value {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64LE(BigInt(value));
  return new Value(Type.int64, bytes);
}

export function binary(content: Buffer, subtype: number): Value {
  const header = Buffer.from([0, 0, 0, 0, subtype]);
  header.writeInt32LE(content.length, 0);
  return new Value(Type.binary, Buffer.concat([header, content]));
}

export const uuid = (hex: string) => binary(Buffer.from(hex, 'hex'), 4);
