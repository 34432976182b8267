/** The statements of `update` and `delete` commands, built around undecoded documents. */
import { idOf } from '../../bson/key.js';
import { Elements, Type } from '../../bson/reader.js';
import { build, type Fields } from '../../bson/writer.js';
import type { DocumentChange } from '../../engine/changes.js';
import { modifiersOf } from './modifiers.js';

/** The server takes a statement this much larger than the largest document. */
export const MAX_STATEMENT_BYTES = 16 * 1024 * 1024 + 15 * 1024;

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

/** Whether an insert on a server with these features stores the document as it is. */
export const isInsertedExactly = (document: Buffer, { keepsEmptyTimestamps }: { keepsEmptyTimestamps: boolean }) =>
  keepsEmptyTimestamps || !hasEmptyTimestamp(document);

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

/** How a statement singles out a document of a sharded collection. */
export interface Aim {
  /** Conditions beside that on the `_id`. */
  readonly key: Fields;
  /** A mongos finds a shard by the simple collation alone. */
  readonly isRouted: boolean;
}

export function query(key: Buffer, aim: Aim | undefined): Fields {
  if (!aim) return { q: match(key) };
  return { q: { ...match(key), ...aim.key }, collation: aim.isRouted ? { locale: 'simple' } : undefined };
}

export const removal = (key: Buffer, aim?: Aim) => build({ ...query(key, aim), limit: 1 });

export function replacement(document: Buffer, upsert: boolean, aim?: Aim): Buffer {
  const u = needsLiteral(document) ? [{ $replaceWith: { $literal: document } }] : document;
  return build({ ...query(document, aim), u, upsert });
}

/**
 * A statement that has the server make these updates, if it can do so exactly. The server's own stage for diffs,
 * `$_internalApplyOplogUpdate`, is no option: on a document with a repeated name it changes both fields, and 6.0.5 crashes.
 */
export function update(key: Buffer, updates: readonly DocumentChange[], aim?: Aim): Buffer | undefined {
  const u = modifiersOf(updates.map(({ body }) => body));
  const statement = u && build({ ...query(key, aim), u });
  return statement && statement.length <= MAX_STATEMENT_BYTES ? statement : undefined;
}
