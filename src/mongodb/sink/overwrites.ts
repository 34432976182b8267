/**
 * The commonest update gives new values to top-level fields that exist. Its diff is `{$v: 2, diff: {u: fields}}`, and
 * those fields are a `$set` as they stand. Nothing here decodes them; `modifiers.ts` is the general way.
 */
import { Elements, int32At, Type } from '../../bson/reader.js';
import { startsWithId } from '../../bson/sequence.js';
import { MB } from '../../common/units.js';
import type { DocumentChange } from '../../engine/changes.js';
import { MAX_PATHS } from './modifiers.js';

const HEAD = Buffer.from('\x10$v\0\x02\0\0\0\x03diff\0....\x03u\0', 'latin1');
const ANY = '.'.charCodeAt(0);
const FIELDS_OFFSET = 4 + HEAD.length;
const [DOLLAR, DOT] = Buffer.from('$.');
const [Q, U, SET] = ['q', 'u', '$set'].map((name) => Buffer.from(`\x03${name}\0`)) as [Buffer, Buffer, Buffer];
const MAX_BYTES = MB;
/** Below this a loop is quicker than a call into the runtime. */
const LOOPED_BYTES = 128;

/** Where its fields start, or -1 if it is another kind of update. */
function fieldsAt({ bytes, bodyAt, size }: DocumentChange): number {
  if (size < FIELDS_OFFSET + 7) return -1;
  for (let i = 0; i < HEAD.length; i++) if (HEAD[i] !== ANY && HEAD[i] !== bytes[bodyAt + 4 + i]) return -1;
  return int32At(bytes, bodyAt + FIELDS_OFFSET) === size - FIELDS_OFFSET - 2 ? bodyAt + FIELDS_OFFSET : -1;
}

export const isOverwrite = (update: DocumentChange) => fieldsAt(update) >= 0;

/** Whether the later update overwrites every field that the earlier one does, and so makes it needless. */
export function covers(later: DocumentChange, earlier: DocumentChange): boolean {
  const laterAt = fieldsAt(later);
  const earlierAt = laterAt < 0 ? -1 : fieldsAt(earlier);
  if (earlierAt < 0) return false;
  const candidates = new Elements(later.bytes, laterAt);
  const wanted = new Elements(earlier.bytes, earlierAt);
  // Both follow the order of the document.
  while (wanted.next()) {
    do {
      if (!candidates.next()) return false;
    } while (!candidates.hasNameOf(wanted));
  }
  return true;
}

/** Whether it is an overwrite, none of whose names, nor its `_id`, would be read as something else in a statement. */
export function isPlainOverwrite(update: DocumentChange): boolean {
  const { bytes, keyAt, size } = update;
  const at = size < MAX_BYTES ? fieldsAt(update) : -1;
  return at >= 0 && startsWithId(bytes, keyAt) && bytes[keyAt + 4] !== Type.document && hasPlainNames(bytes, at);
}

/** `{q: {_id}, u: {$set: fields}}` for a plain overwrite. */
export function overwriteStatement({ bytes, keyAt, bodyAt }: DocumentChange): Buffer {
  const at = bodyAt + FIELDS_OFFSET;
  const id = new Elements(bytes, keyAt);
  id.next();
  const query = id.valueEnd - keyAt + 1;
  const length = int32At(bytes, at);
  const modifier = SET.length + length + 5;
  const statement = Buffer.allocUnsafe(Q.length + query + U.length + modifier + 5);
  let end = statement.writeInt32LE(statement.length, 0);
  end = statement.writeInt32LE(query, append(statement, end, Q, 0, Q.length));
  end = append(statement, end, bytes, keyAt + 4, id.valueEnd);
  statement[end++] = 0;
  end = statement.writeInt32LE(modifier, append(statement, end, U, 0, U.length));
  end = append(statement, append(statement, end, SET, 0, SET.length), bytes, at, at + length);
  statement[end] = 0;
  statement[end + 1] = 0;
  return statement;
}

function hasPlainNames(bytes: Buffer, at: number): boolean {
  const fields = new Elements(bytes, at);
  let count = 0;
  while (fields.next()) {
    const { nameStart, valueStart } = fields;
    if (++count > MAX_PATHS || bytes[nameStart] === 0 || bytes[nameStart] === DOLLAR || fields.is('_id')) return false;
    for (let i = nameStart; i < valueStart; i++) if (bytes[i] === DOT || (bytes[i] as number) > 0x7f) return false;
  }
  return count > 0;
}

function append(target: Buffer, at: number, source: Buffer, start: number, end: number): number {
  if (end - start > LOOPED_BYTES) return at + source.copy(target, at, start, end);
  for (let i = start; i < end; i++) target[at + i - start] = source[i] as number;
  return at + end - start;
}
