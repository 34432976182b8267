/**
 * Decodes a document into plain JavaScript for a transform. Each object remembers the bytes that it came from, so that
 * `encode.ts` can put back exactly what the transform has left alone.
 */
import { Binary, BSONRegExp, Decimal128, deserialize, ObjectId } from 'bson';
import { Elements, int32At, Type } from '../../bson/reader.js';
import { build } from '../../bson/writer.js';
import { int64At, Origin, RARE, Stamp } from './origin.js';

/** Whole numbers whose type JavaScript does not tell: the name, the value and the type of each. */
export type WholeNumbers = (string | number)[];

const MAX_DATE = 8.64e15;
const names = new Array<string>(4096).fill('');

/** Documents share their names, and a string that has been a key before is several times quicker as one. */
function nameOf({ buffer, nameStart, valueStart }: Elements): string {
  const length = valueStart - 1 - nameStart;
  let hash = 0;
  for (let i = 0; i < length; i++) hash = (hash * 31 + (buffer[nameStart + i] as number)) & 4095;
  const known = names[hash] as string;
  let same = known.length === length ? 0 : -1;
  while (same >= 0 && same < length) {
    const byte = buffer[nameStart + same] as number;
    same = byte < 0x80 && known.charCodeAt(same) === byte ? same + 1 : -1;
  }
  if (same < 0) names[hash] = buffer.toString('utf8', nameStart, valueStart - 1);
  return names[hash] as string;
}

export function decode(bytes: Buffer, start: number, numbers: WholeNumbers): Record<string, unknown> {
  const document: Record<string, unknown> = {};
  const origin = new Origin(bytes, start + int32At(bytes, start) - 1, false);
  const elements = new Elements(bytes, start);
  while (elements.next()) {
    const name = nameOf(elements);
    const value = valueAt(elements, name, numbers);
    origin.slots.push(name, value, elements.nameStart - 1);
    const first = name.charCodeAt(0);
    if (first >= 48 && first <= 57) origin.isOdd = true;
    if (!(name in document)) document[name] = value;
    else if (Object.hasOwn(document, name)) origin.isOdd = true;
    else Object.defineProperty(document, name, { value, writable: true, enumerable: true, configurable: true });
  }
  new Stamp(document, origin);
  return document;
}

function decodeArray(bytes: Buffer, start: number, name: string, numbers: WholeNumbers): unknown[] {
  const array: unknown[] = [];
  const integers: number[] = [];
  let isMixed = false;
  const origin = new Origin(bytes, start + int32At(bytes, start) - 1, true);
  const elements = new Elements(bytes, start);
  while (elements.next()) {
    const value = valueAt(elements, name, numbers);
    origin.slots.push(name, value, elements.nameStart - 1);
    array.push(value);
    if (elements.type === Type.int32) integers.push(value as number);
    else isMixed ||= typeof value === 'number';
  }
  // A sort may put one where a double was.
  for (const integer of isMixed ? integers : []) numbers.push(name, integer, Type.int32);
  new Stamp(array, origin);
  return array;
}

function valueAt(elements: Elements, name: string, numbers: WholeNumbers): unknown {
  const { type, buffer, valueStart: at, valueEnd } = elements;
  switch (type) {
    case Type.string:
    case Type.symbol:
      return buffer.toString('utf8', at + 4, valueEnd - 1);
    case Type.int32:
      return int32At(buffer, at);
    case Type.double:
    case Type.int64: {
      const number = type === Type.double ? buffer.readDoubleLE(at) : int64At(buffer, at);
      if (Number.isSafeInteger(number)) numbers.push(name, number, type);
      return type === Type.double || Number.isSafeInteger(number) ? number : buffer.readBigInt64LE(at);
    }
    case Type.document:
      return decode(buffer, at, numbers);
    case Type.array:
      return decodeArray(buffer, at, name, numbers);
    case Type.boolean:
      return buffer[at] !== 0;
    case Type.null:
      return null;
    case Type.undefined:
      return undefined;
    case Type.objectId:
      return new ObjectId(buffer.subarray(at, valueEnd));
    case Type.decimal:
      return new Decimal128(Buffer.from(elements.bytes()));
    case Type.date: {
      const time = int64At(buffer, at);
      return Math.abs(time) <= MAX_DATE ? new Date(time) : remembered(new Date(Number.NaN), elements);
    }
    default: {
      const { value } = deserialize(build({ value: elements.value() }), {
        bsonRegExp: true,
        validation: { utf8: false },
      });
      // Its bytes can be changed in place.
      if (value instanceof Binary) return value;
      return remembered(value instanceof BSONRegExp ? regExpOf(value) : value, elements);
    }
  }
}

function remembered(value: object, elements: Elements): object {
  RARE.set(value, elements.value());
  return value;
}

function regExpOf(value: BSONRegExp): object {
  try {
    return new RegExp(value.pattern, value.options);
  } catch {
    return value;
  }
}
