/** Turns oplog entries into changes. */
import { int32At, itemOffsets, offsetOf } from '../../bson/reader.js';
import { type ChangeBatch, DocumentChange, type LogPage, type SchemaChange } from '../../engine/changes.js';
import type { Position } from '../../engine/position.js';
import { Entry, isUncommitted } from './oplog-entry.js';
import { decodeCommand, decodeSystemWrite, unknownEntry } from './oplog-schema.js';

/** No-ops, and what 8.x logs about its own storage containers and keys. */
const WITHOUT_DATA = new Set(['n', 'ci', 'cd', 'cu', 'km']);

/** The changes of one entry, with `applyOps` unwrapped. They all take the outer entry's position. */
export function decodeEntry(entry: Entry, position: Position, into: (DocumentChange | SchemaChange)[]): void {
  const { op, bytes, oAt, namespace } = entry;
  if (isWrite(op)) {
    if (namespace.isSystem) into.push(...decodeSystemWrite(entry));
    else into.push(documentChange(entry, position) ?? unknownEntry(entry));
  } else if (op === 'c') {
    const inner = offsetOf(bytes, oAt, 'applyOps');
    if (inner < 0) into.push(...decodeCommand(entry));
    else for (const start of itemOffsets(bytes, inner)) decodeEntry(new Entry(bytes, start), position, into);
  } else if (!WITHOUT_DATA.has(op)) {
    into.push(unknownEntry(entry));
  }
}

export function schemaChangesIn(entries: readonly Buffer[]): SchemaChange[] {
  const changes: (DocumentChange | SchemaChange)[] = [];
  for (const entry of entries) decodeEntry(new Entry(entry), 0n, changes);
  return changes.flatMap((change) => (change instanceof DocumentChange ? [] : change));
}

const isWrite = (op: string) => op === 'i' || op === 'u' || op === 'd';

/** Nothing unless it is a well-formed write to a user's document. */
function documentChange(entry: Entry, position: Position): DocumentChange | undefined {
  const { op, bytes, oAt, o2At, id = '', namespace } = entry;
  const keyAt = op === 'u' ? o2At : oAt;
  if (!isWrite(op) || namespace.isSystem || keyAt < 0) return undefined;
  // Not by `$v`: a document may have a field of that name, while an update never has an `_id`.
  const kind = op === 'i' ? 'insert' : op === 'd' ? 'delete' : offsetOf(bytes, oAt, '_id') < 0 ? 'update' : 'replace';
  return new DocumentChange(kind, position, id, namespace.logical, bytes, keyAt, oAt);
}

/** Cuts a page into batches at each schema change, leaving out what is not in (`after`, `until`]. */
export function decodePage(page: LogPage, after: Position, until: Position | undefined): ChangeBatch[] {
  const batches: ChangeBatch[] = [];
  let documents: DocumentChange[] = [];
  let reach = after;
  let complete = true;
  let bytes = 0;
  const cut = (rest: Partial<ChangeBatch> = {}) => {
    batches.push({ documents, reach, complete, bytes, ...rest });
    documents = [];
    bytes = 0;
  };
  const addAll = (entry: Entry, endsComplete: boolean) => {
    const changes: (DocumentChange | SchemaChange)[] = [];
    decodeEntry(entry, entry.position, changes);
    for (const change of changes) {
      if (!(change instanceof DocumentChange) && (documents.length > 0 || reach > after)) cut();
      reach = entry.position;
      complete = endsComplete && change === changes.at(-1);
      if (change instanceof DocumentChange) documents.push(change);
      else cut({ schema: change });
    }
  };
  for (const start of page.starts) {
    const entry = new Entry(page.bytes, start);
    if (entry.position <= after) continue;
    if (until !== undefined && entry.position > until) break;
    bytes += int32At(page.bytes, start);
    const endsComplete = entry.op !== 'c' || !isUncommitted(entry.o);
    const single = documentChange(entry, entry.position);
    if (single) documents.push(single);
    else addAll(entry, endsComplete);
    reach = entry.position;
    complete = endsComplete;
  }
  const isPast = until !== undefined && page.reach > until;
  if (!isPast && page.reach > after) [reach, complete] = [page.reach, page.complete];
  // A schema change keeps views of its page for good.
  cut({ last: isPast || (reach === until && complete), release: batches.length === 0 ? page.release : undefined });
  return batches;
}
