import { DocumentChange } from '../../engine/changes.js';
import type { Position } from '../../engine/position.js';
import { covers } from './overwrites.js';

/** All that a run of changes does to one document. */
export class Folded {
  constructor(
    /** `insert` is a `replace` that expects to find nothing. `reread` stands for updates that must not be replayed. */
    public kind: DocumentChange['kind'] | 'reread',
    private readonly first: DocumentChange,
    /** To apply in order, to `document` if that is whole, else to the destination's. */
    public updates: DocumentChange[] = [],
    /** Of the last change. */
    public position: Position = first.position,
  ) {}

  static whole(document: Buffer): Folded {
    return new Folded('replace', new DocumentChange('replace', 0n, '', '', document, 0, 0));
  }

  /** The whole document for an `insert` or a `replace`; else any document with its `_id`. */
  get document(): Buffer {
    return this.first.kind === 'update' ? this.first.key : this.first.body;
  }

  add(update: DocumentChange): void {
    let kept = this.updates.length;
    while (kept > 0 && covers(update, this.updates[kept - 1] as DocumentChange)) kept--;
    // A list that is pushed to reserves room for sixteen more.
    if (kept === 0) this.updates = [update];
    else this.updates.splice(kept, Number.POSITIVE_INFINITY, update);
  }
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
    const { kind, identity, position } = change;
    let folded = into.get(identity);
    if (kind !== 'update') {
      const isNew = folded ? folded.kind === 'insert' : kind === 'insert';
      const whole = isNew ? 'insert' : 'replace';
      into.set(identity, new Folded(kind === 'delete' ? kind : whole, change));
      continue;
    }
    if (!folded) {
      folded = new Folded(kind, change);
      into.set(identity, folded);
    }
    folded.position = position;
    if (change.isOpaque || (folded.kind === 'update' && isUnsafe(change))) folded.kind = 'reread';
    if (folded.kind !== 'delete' && folded.kind !== 'reread') folded.add(change);
  }
  return into;
}
