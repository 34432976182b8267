import { identityOf } from '../../bson/key.js';
import type { DocumentChange } from '../../engine/changes.js';
import type { Position } from '../../engine/position.js';

/** All that a run of changes does to one document. */
export interface Folded {
  /** `insert` is a `replace` that expects to find nothing. `reread` stands for updates that must not be replayed. */
  kind: DocumentChange['kind'] | 'reread';
  /** The whole document for an `insert` or a `replace`; else any document with its `_id`. */
  readonly document: Buffer;
  /** To apply in order, to `document` if that is whole, else to the destination's. */
  readonly updates: Buffer[];
  /** Of the last change. */
  position: Position;
}

/** By the documents' identities. */
export type Fold = Map<string, Folded>;

/** Reduces changes to the last whole document or delete of each document, and the updates after that. */
export function fold(
  into: Fold,
  changes: Iterable<DocumentChange>,
  isUnsafe: (update: DocumentChange) => boolean = () => false,
): Fold {
  for (const change of changes) {
    const { kind, key, body, position } = change;
    const identity = identityOf(key);
    let folded = into.get(identity);
    if (kind !== 'update') {
      const isNew = folded ? folded.kind === 'insert' : kind === 'insert';
      const whole = isNew ? 'insert' : 'replace';
      into.set(identity, { kind: kind === 'delete' ? kind : whole, document: body, updates: [], position });
      continue;
    }
    if (!folded) {
      folded = { kind, document: key, updates: [], position };
      into.set(identity, folded);
    }
    folded.position = position;
    if (folded.kind === 'update' && isUnsafe(change)) folded.kind = 'reread';
    if (folded.kind !== 'delete' && folded.kind !== 'reread') folded.updates.push(body);
  }
  return into;
}
