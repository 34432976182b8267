/** Canonical Extended JSON. Containers are written here, since an object would reorder or merge some of their names. */
import { BSON } from 'mongodb';
import { fields, Type, type Value } from './bson/reader.js';
import { build } from './bson/writer.js';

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
