/** Which shards may be read: an item's changes go on in a shard's children, so those wait until it has ended. */
import type { Checkpoint, Cursor } from './cursor.js';
import type { Listing } from './listing.js';

/** `isCopiedLater`: the copy is read after this listing, and so has everything in the shards that are closed. */
export function firstCheckpoints({ shards }: Listing, isCopiedLater: boolean): Map<string, Checkpoint> {
  const checkpoints = new Map<string, Checkpoint>();
  for (const { id, parent, isClosed } of shards.values()) {
    if (parent && !shards.has(parent)) checkpoints.set(parent, { id: parent, isDone: true, isEarly: true });
    checkpoints.set(id, { id, parent, isDone: isClosed && isCopiedLater, isEarly: true, isOld: isClosed });
  }
  return checkpoints;
}

/** Adds the new shards to the cursor, and forgets those that are read and gone. */
export function adopt({ shards: known, reach }: Cursor, { shards: listed }: Listing): void {
  for (const { id, parent } of listed.values())
    if (!known.has(id)) known.set(id, { id, parent, at: reach, isEarly: false });
  const parents = new Set(
    [...known.values()].flatMap(({ id, parent, isDone }) => (isDone && !listed.has(id) ? [] : parent)),
  );
  for (const { id, isDone } of known.values()) if (isDone && !listed.has(id) && !parents.has(id)) known.delete(id);
}

export interface Lineage {
  readonly ready: readonly Checkpoint[];
  /** Shards whose parent was never seen. */
  readonly orphans: readonly Checkpoint[];
  /** Shards that have ended, and whose children are not listed yet. */
  readonly childless: readonly Checkpoint[];
}

export function lineageOf({ shards }: Cursor): Lineage {
  const all = [...shards.values()];
  const parents = new Set(all.map(({ parent }) => parent));
  const open = all.filter(({ isDone }) => !isDone);
  return {
    ready: open.filter(({ parent }) => parent === undefined || shards.get(parent)?.isDone),
    orphans: open.filter(({ parent }) => parent !== undefined && !shards.has(parent)),
    childless: all.filter(({ id, isDone }) => isDone && !parents.has(id)),
  };
}
