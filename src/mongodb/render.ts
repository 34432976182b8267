import { BSON } from 'mongodb';

/** BSON as Extended JSON, for a message. */
export function render(document: Buffer, maxLength = 1500): string {
  const decoded = BSON.deserialize(document, { bsonRegExp: true, validation: { utf8: false } });
  const text = BSON.EJSON.stringify(decoded);
  return text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
}
