/** Reads BSON in place. Nothing here decodes a value unless asked, so nothing can change its bytes. */

export const Type = {
  double: 0x01,
  string: 0x02,
  document: 0x03,
  array: 0x04,
  binary: 0x05,
  undefined: 0x06,
  objectId: 0x07,
  boolean: 0x08,
  date: 0x09,
  null: 0x0a,
  regex: 0x0b,
  dbPointer: 0x0c,
  code: 0x0d,
  symbol: 0x0e,
  codeWithScope: 0x0f,
  int32: 0x10,
  timestamp: 0x11,
  int64: 0x12,
  decimal: 0x13,
  maxKey: 0x7f,
  minKey: 0xff,
} as const;

export class DamagedBsonError extends Error {
  constructor(offset: number) {
    super(`damaged BSON at byte ${offset}`);
  }
}

/** One BSON value, as its type and its undecoded bytes. */
export class Value {
  constructor(
    readonly type: number,
    readonly bytes: Buffer,
  ) {}
}

const FIXED_SIZE = new Int8Array(256).fill(-1);
for (const type of [Type.undefined, Type.null, Type.minKey, Type.maxKey]) FIXED_SIZE[type] = 0;
for (const type of [Type.double, Type.date, Type.timestamp, Type.int64]) FIXED_SIZE[type] = 8;
FIXED_SIZE[Type.boolean] = 1;
FIXED_SIZE[Type.int32] = 4;
FIXED_SIZE[Type.objectId] = 12;
FIXED_SIZE[Type.decimal] = 16;

/** Without the checks of `readInt32LE`, which cost more than the reading. Bytes past the end count as zero. */
export function int32At(bytes: Buffer, at: number): number {
  return (
    (bytes[at] as number) |
    ((bytes[at + 1] as number) << 8) |
    ((bytes[at + 2] as number) << 16) |
    ((bytes[at + 3] as number) << 24)
  );
}

/** A view of the document that starts there. */
export const embedded = (bytes: Buffer, at: number) => bytes.subarray(at, at + int32At(bytes, at));

/** Steps over the elements of one document or array without allocating. */
export class Elements {
  type = 0;
  nameStart = 0;
  valueStart = 0;
  valueEnd: number;
  /** Offset of the document's closing zero. */
  private readonly last: number;

  constructor(
    readonly buffer: Buffer,
    start = 0,
  ) {
    if (start + 5 > buffer.length) throw new DamagedBsonError(start);
    this.last = start + int32At(buffer, start) - 1;
    if (this.last < start + 4 || buffer[this.last] !== 0) throw new DamagedBsonError(start);
    this.valueEnd = start + 4;
  }

  next(): boolean {
    const at = this.valueEnd;
    if (at === this.last) return false;
    this.type = this.buffer[at] as number;
    this.nameStart = at + 1;
    this.valueStart = this.afterZero(at + 1);
    const fixed = FIXED_SIZE[this.type] as number;
    this.valueEnd = fixed >= 0 ? this.valueStart + fixed : this.variableEnd(this.valueStart);
    if (this.valueEnd > this.last) throw new DamagedBsonError(at);
    return true;
  }

  /** Compares the name with an ASCII string. */
  is(name: string): boolean {
    if (this.valueStart - 1 - this.nameStart !== name.length) return false;
    for (let i = 0; i < name.length; i++) {
      if (this.buffer[this.nameStart + i] !== name.charCodeAt(i)) return false;
    }
    return true;
  }

  hasNameOf(other: Elements): boolean {
    // The closing zero is compared too.
    for (let i = 0; i < this.valueStart - this.nameStart; i++) {
      if (this.buffer[this.nameStart + i] !== other.buffer[other.nameStart + i]) return false;
    }
    return true;
  }

  /** `latin1` keeps a name that is not valid UTF-8, byte for byte. */
  name(encoding: 'utf8' | 'latin1' = 'utf8'): string {
    return this.buffer.toString(encoding, this.nameStart, this.valueStart - 1);
  }

  bytes(): Buffer {
    return this.buffer.subarray(this.valueStart, this.valueEnd);
  }

  value(): Value {
    return new Value(this.type, this.bytes());
  }

  private afterZero(from: number): number {
    for (let at = from; at < this.last; at++) {
      if (this.buffer[at] === 0) return at + 1;
    }
    throw new DamagedBsonError(from);
  }

  private length(at: number, least: number): number {
    const length = at + 4 <= this.last ? int32At(this.buffer, at) : -1;
    if (length < least) throw new DamagedBsonError(at);
    return length;
  }

  private variableEnd(at: number): number {
    switch (this.type) {
      case Type.string:
      case Type.code:
      case Type.symbol:
        return at + 4 + this.length(at, 1);
      case Type.document:
      case Type.array:
      case Type.codeWithScope:
        return at + this.length(at, 5);
      case Type.binary:
        return at + 5 + this.length(at, 0);
      case Type.regex:
        return this.afterZero(this.afterZero(at));
      case Type.dbPointer:
        return at + 16 + this.length(at, 1);
      default:
        throw new DamagedBsonError(this.nameStart - 1);
    }
  }
}

/** The first field of that ASCII name. */
export function field(document: Buffer, name: string): Value | undefined {
  const elements = new Elements(document);
  while (elements.next()) {
    if (elements.is(name)) return elements.value();
  }
  return undefined;
}

/** Where the value of the first field of that ASCII name starts, in the document that starts there; else -1. */
export function offsetOf(bytes: Buffer, start: number, name: string): number {
  const elements = new Elements(bytes, start);
  while (elements.next()) {
    if (elements.is(name)) return elements.valueStart;
  }
  return -1;
}

/** Where the documents of the array that starts there start. */
export function itemOffsets(bytes: Buffer, start = 0): number[] {
  const found: number[] = [];
  const elements = new Elements(bytes, start);
  while (elements.next()) found.push(elements.valueStart);
  return found;
}

export function fields(document: Buffer): [name: string, value: Value][] {
  const found: [string, Value][] = [];
  const elements = new Elements(document);
  while (elements.next()) found.push([elements.name(), elements.value()]);
  return found;
}

/** The documents of an array, as views of it. */
export function items(array: Buffer | undefined): Buffer[] {
  const found: Buffer[] = [];
  if (!array) return found;
  const elements = new Elements(array);
  while (elements.next()) found.push(elements.bytes());
  return found;
}

export function asString(value: Value | undefined): string | undefined {
  return value?.type === Type.string ? value.bytes.toString('utf8', 4, value.bytes.length - 1) : undefined;
}

export function asNumber(value: Value | undefined): number | undefined {
  if (value?.type === Type.int32) return value.bytes.readInt32LE(0);
  if (value?.type === Type.double) return value.bytes.readDoubleLE(0);
  if (value?.type === Type.int64) return Number(value.bytes.readBigInt64LE(0));
  return undefined;
}

export const stringAt = (document: Buffer, name: string) => asString(field(document, name));
export const numberAt = (document: Buffer, name: string) => asNumber(field(document, name));

/** An embedded document or array. */
export function documentAt(document: Buffer, name: string): Buffer | undefined {
  const value = field(document, name);
  return value?.type === Type.document || value?.type === Type.array ? value.bytes : undefined;
}

/** True as the server reads an option: anything but `false`, zero and null. */
export function flagAt(document: Buffer, name: string): boolean {
  const value = field(document, name);
  if (!value || value.type === Type.null || value.type === Type.undefined) return false;
  return value.type === Type.boolean ? value.bytes[0] !== 0 : asNumber(value) !== 0;
}

export function timestampAt(document: Buffer, name: string): bigint | undefined {
  const value = field(document, name);
  return value?.type === Type.timestamp ? value.bytes.readBigUInt64LE(0) : undefined;
}

/** A UUID as 32 hex digits. */
export function uuidAt(document: Buffer, name: string): string | undefined {
  const value = field(document, name);
  return value?.type === Type.binary ? value.bytes.toString('hex', 5) : undefined;
}
