/** Turns oplog entries into changes. */
import { documentAt, Elements, field, items, Type } from '../../bson/reader.js';
import type { ChangeBatch, DocumentChange, LogPage, SchemaChange } from '../../engine/changes.js';
import type { Position } from '../../engine/position.js';
import { logicalNamespace } from '../deployment.js';
import { isUncommitted } from './oplog-reader.js';
import { decodeCommand, decodeSystemWrite, isSystemStore, unknownEntry } from './oplog-schema.js';

/** No-ops, and what 8.x logs about its own storage containers and keys. */
const WITHOUT_DATA = new Set(['n', 'ci', 'cd', 'cu', 'km']);

/** Decodes a field that seldom differs from the entry before, without allocating when it does not. */
class Repeated<Decoded> {
  private bytes: Buffer = Buffer.alloc(0);
  private decoded: Decoded | undefined;

  constructor(private readonly decode: (bytes: Buffer) => Decoded) {}

  read({ buffer, valueStart, valueEnd }: Elements): Decoded {
    let same = valueEnd - valueStart === this.bytes.length;
    for (let i = 0; same && i < this.bytes.length; i++) same = this.bytes[i] === buffer[valueStart + i];
    if (!same || this.decoded === undefined) {
      this.bytes = Buffer.from(buffer.subarray(valueStart, valueEnd));
      this.decoded = this.decode(this.bytes);
    }
    return this.decoded;
  }
}

const text = (bytes: Buffer) => bytes.toString('utf8', 4, bytes.length - 1);
const ids = new Repeated((bytes) => bytes.toString('hex', 5));
const namespaces = new Repeated((bytes) => {
  const stored = text(bytes);
  return { stored, logical: logicalNamespace(stored), isSystem: isSystemStore(stored) };
});

export interface Entry {
  raw: Buffer;
  op: string;
  position: Position;
  namespace: ReturnType<typeof namespaces.read>;
  id: string | undefined;
  o: Buffer;
  o2: Buffer | undefined;
}

const NO_NAMESPACE = { stored: '', logical: '', isSystem: false };

export function parseEntry(raw: Buffer): Entry {
  const entry: Entry = { raw, op: '', position: 0n, namespace: NO_NAMESPACE, id: undefined, o: raw, o2: undefined };
  const elements = new Elements(raw);
  while (elements.next()) {
    const { valueStart, valueEnd } = elements;
    if (elements.is('o')) entry.o = elements.bytes();
    else if (elements.is('o2')) entry.o2 = elements.bytes();
    else if (elements.is('ns')) entry.namespace = namespaces.read(elements);
    else if (elements.is('ui')) entry.id = ids.read(elements);
    else if (elements.is('ts') && elements.type === Type.timestamp) entry.position = raw.readBigUInt64LE(valueStart);
    else if (elements.is('op')) {
      entry.op =
        valueEnd - valueStart === 6 ? String.fromCharCode(raw[valueStart + 4] as number) : text(elements.bytes());
    }
  }
  return entry;
}

/** The changes of one entry, with `applyOps` unwrapped. They all take the outer entry's position. */
export function decodeEntry(entry: Entry, position: Position, into: (DocumentChange | SchemaChange)[]): void {
  const { op, o, o2, id, namespace } = entry;
  if (op === 'i' || op === 'u' || op === 'd') {
    const key = op === 'u' ? o2 : o;
    if (namespace.isSystem) into.push(...decodeSystemWrite(entry));
    else if (!key) into.push(unknownEntry(entry));
    else into.push({ kind: kindOf(op, o), position, id: id ?? '', namespace: namespace.logical, key, body: o });
  } else if (op === 'c') {
    const inner = documentAt(o, 'applyOps');
    if (!inner) into.push(...decodeCommand(entry));
    for (const raw of items(inner)) decodeEntry(parseEntry(raw), position, into);
  } else if (!WITHOUT_DATA.has(op)) {
    into.push(unknownEntry(entry));
  }
}

function kindOf(op: 'i' | 'u' | 'd', o: Buffer): DocumentChange['kind'] {
  if (op !== 'u') return op === 'i' ? 'insert' : 'delete';
  // Not by `$v`: a document may have a field of that name, while an update never has an `_id`.
  return field(o, '_id') ? 'replace' : 'update';
}

const isDocumentChange = (change: DocumentChange | SchemaChange): change is DocumentChange => 'key' in change;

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
  const changes: (DocumentChange | SchemaChange)[] = [];
  for (const raw of page.entries) {
    const entry = parseEntry(raw);
    if (entry.position <= after) continue;
    if (until !== undefined && entry.position > until) break;
    changes.length = 0;
    decodeEntry(entry, entry.position, changes);
    const endsComplete = entry.op !== 'c' || !isUncommitted(entry.o);
    bytes += raw.length;
    for (const [index, change] of changes.entries()) {
      if (!isDocumentChange(change) && (documents.length > 0 || reach > after)) cut();
      reach = entry.position;
      complete = endsComplete && index === changes.length - 1;
      if (isDocumentChange(change)) documents.push(change);
      else cut({ schema: change });
    }
    reach = entry.position;
    complete = endsComplete;
  }
  const isPast = until !== undefined && page.reach > until;
  if (!isPast && page.reach > after) [reach, complete] = [page.reach, page.complete];
  cut({ last: isPast || (reach === until && complete) });
  return batches;
}
