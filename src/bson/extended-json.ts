/** Canonical Extended JSON. Containers are written here, since an object would reorder or merge some of their names. */
import * as BSON from 'bson';
import { asNumber, fields, Type, Value } from './reader.js';
import { build } from './writer.js';

const EXACT = { bsonRegExp: true, promoteValues: false, validation: { utf8: false } } as const;

export function toExtendedJson(value: Value): string {
  const { type, bytes } = value;
  if (type === Type.array)
    return `[${fields(bytes)
      .map(([, item]) => toExtendedJson(item))
      .join(',')}]`;
  if (type === Type.document) {
    return `{${fields(bytes)
      .map(([name, inner]) => `${JSON.stringify(name)}:${toExtendedJson(inner)}`)
      .join(',')}}`;
  }
  // JavaScript has no date that far, and the library reads these two as null or as a reference.
  if (type === Type.date) return `{"$date":{"$numberLong":"${bytes.readBigInt64LE(0)}"}}`;
  if (type === Type.undefined) return '{"$undefined":true}';
  return BSON.EJSON.stringify(BSON.deserialize(build({ value }), EXACT).value, { relaxed: false });
}

/** `{_id: …}` from parsed Extended JSON. Throws if that is not valid. */
export function keyFromExtendedJson(id: unknown): Buffer {
  return Buffer.from(BSON.serialize({ _id: BSON.EJSON.deserialize({ id }, { relaxed: false }).id }));
}

/** The same for people: dates and the numbers that JSON holds are plain. */
export function toRelaxedJson(content: Value | Buffer, maxLength = Number.POSITIVE_INFINITY): string {
  const text = relaxed(content instanceof Value ? content : new Value(Type.document, content));
  return text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
}

function relaxed(value: Value): string {
  const { type, bytes } = value;
  if (type === Type.array || type === Type.document) {
    const parts = fields(bytes).map(
      ([name, one]) => (type === Type.array ? '' : `${JSON.stringify(name)}:`) + relaxed(one),
    );
    return type === Type.array ? `[${parts.join(',')}]` : `{${parts.join(',')}}`;
  }
  const number = asNumber(value) ?? Number.NaN;
  if (type === Type.double && Number.isFinite(number)) return String(number).replace(/^-?\d+$/, '$&.0');
  if (Number.isSafeInteger(number)) return String(number);
  const date = type === Type.date ? new Date(Number(bytes.readBigInt64LE(0))) : undefined;
  const year = date?.getUTCFullYear() ?? 0;
  return year >= 1970 && year <= 9999 ? `{"$date":"${date?.toISOString()}"}` : toExtendedJson(value);
}
