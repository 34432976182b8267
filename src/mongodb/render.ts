import { BSON } from 'mongodb';

const decode = (document: Buffer) => BSON.deserialize(document, { bsonRegExp: true, validation: { utf8: false } });

/** BSON as Extended JSON, for a message. */
export function render(document: Buffer, maxLength = 1500): string {
  const text = BSON.EJSON.stringify(decode(document));
  return text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
}

/** For comparing: the same for 1 as an int, a long and a double, and exact for longs that no double holds. */
export const renderValues = (document: Buffer) => BSON.EJSON.stringify(decode(document), { relaxed: false });
