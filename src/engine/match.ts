/** Pairs the documents of two sequences by `_id`, in whatever order they are, and fastest if that is the same. */
import { identityAt } from '../bson/key.js';
import { embedded, int32At } from '../bson/reader.js';

export interface Matching {
  /** For two documents with one `_id` whose bytes differ. */
  isEqual(ours: Buffer, theirs: Buffer): boolean;
  /** Whether the documents are only keys, so that no pair is known to be equal. */
  readonly keysOnly?: boolean | undefined;
}

export const isDifferent = (ours: Buffer, theirs: Buffer, { isEqual, keysOnly }: Matching) =>
  keysOnly || !(ours.equals(theirs) || isEqual(ours, theirs));

export function match(ours: Buffer, theirs: Buffer, matching: Matching) {
  const missing = new Map<string, Buffer>();
  const extra = new Map<string, Buffer>();
  const different: Buffer[] = [];
  const twins: Record<'missing' | 'extra', Buffer[]> = { missing: [], extra: [] };
  const pair = (document: Buffer, copy: Buffer) => {
    if (isDifferent(document, copy, matching)) different.push(document);
  };
  let [at, copyAt] = !matching.keysOnly && ours.equals(theirs) ? [ours.length, theirs.length] : [0, 0];
  while (at < ours.length || copyAt < theirs.length) {
    const end = at < ours.length ? at + int32At(ours, at) : at;
    const copyEnd = copyAt < theirs.length ? copyAt + int32At(theirs, copyAt) : copyAt;
    if (!matching.keysOnly && ours.compare(theirs, copyAt, copyEnd, at, end) === 0) {
      at = end;
      copyAt = copyEnd;
      continue;
    }
    // A side that is behind the other goes on alone, which brings the two back in step.
    const id = end > at ? identityAt(ours, at) : undefined;
    const copyId = copyEnd > copyAt ? identityAt(theirs, copyAt) : undefined;
    const earlierCopy = take(extra, id);
    const earlier = earlierCopy ? undefined : take(missing, copyId);
    if (earlierCopy) pair(embedded(ours, at), earlierCopy);
    else if (earlier) pair(earlier, embedded(theirs, copyAt));
    else if (id === copyId) pair(embedded(ours, at), embedded(theirs, copyAt));
    else {
      if (id !== undefined) keep(missing, id, embedded(ours, at), twins.missing);
      if (copyId !== undefined) keep(extra, copyId, embedded(theirs, copyAt), twins.extra);
    }
    if (!earlier) at = end;
    if (!earlierCopy) copyAt = copyEnd;
  }
  return { missing: [...missing.values(), ...twins.missing], different, extra: [...extra.values(), ...twins.extra] };
}

/** On a sharded side, an `_id` can come twice. */
function keep(unpaired: Map<string, Buffer>, identity: string, document: Buffer, twins: Buffer[]): void {
  if (unpaired.has(identity)) twins.push(document);
  else unpaired.set(identity, document);
}

function take(unpaired: Map<string, Buffer>, identity: string | undefined): Buffer | undefined {
  if (identity === undefined) return undefined;
  const document = unpaired.get(identity);
  unpaired.delete(identity);
  return document;
}
