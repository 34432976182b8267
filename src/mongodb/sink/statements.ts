/** The statements of an `update` command, built around undecoded documents. */
import { idOf } from '../../bson/key.js';
import { Elements, Type } from '../../bson/reader.js';
import { build, type Fields } from '../../bson/writer.js';
import { diffStage } from './features.js';

/** The server takes a statement this much larger than the largest document. */
export const MAX_STATEMENT_BYTES = 16 * 1024 * 1024 + 15 * 1024;
/** 100 stages have worked, and 999 have crashed a 5.0 server. */
export const MAX_STAGES = 50;

const DOLLAR = '$'.charCodeAt(0);

const isEmptyTimestamp = ({ type, buffer, valueStart }: Elements) =>
  type === Type.timestamp && buffer.readBigUInt64LE(valueStart) === 0n;

/** Whether an insert would put the present time into the document that starts there. */
export function hasEmptyTimestamp(bytes: Buffer, start = 0): boolean {
  const elements = new Elements(bytes, start);
  while (elements.next()) {
    if (isEmptyTimestamp(elements)) return true;
  }
  return false;
}

/** A plain replacement refuses a top-level `$` name, and fills an empty timestamp. */
function needsLiteral(document: Buffer): boolean {
  const elements = new Elements(document);
  while (elements.next()) {
    if (document[elements.nameStart] === DOLLAR || isEmptyTimestamp(elements)) return true;
  }
  return false;
}

/** Plain equality takes the server's fastest path, but would read an `_id` like `{$ref: …}` as an operator. */
function match(key: Buffer): Fields {
  const id = idOf(key);
  return { _id: id.type === Type.document && id.bytes[5] === DOLLAR ? { $eq: id } : id };
}

export function replacement(document: Buffer, upsert: boolean): Buffer {
  const u = needsLiteral(document) ? [{ $replaceWith: { $literal: document } }] : document;
  return build({ q: match(document), u, upsert });
}

export function diffs(key: Buffer, updates: readonly Buffer[]): Buffer {
  return build({ q: match(key), u: updates.map(diffStage) });
}
