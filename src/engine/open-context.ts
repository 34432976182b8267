import type { Bookmark } from '../bookmark/bookmark.js';
import { ChangeLog } from './change-log.js';
import { NEVER } from './concurrency.js';
import { Consistency } from './consistency.js';
import type { Context, Setup } from './context.js';
import { hostOf } from './host.js';
import type { Mapping } from './mapping.js';
import type { Position } from './position.js';

/** Writes nothing yet. */
export async function contextOf(setup: Setup, bookmark: Bookmark, mapping: Mapping, now: Position): Promise<Context> {
  const { destination, progress, options } = setup;
  const consistency = new Consistency(bookmark, options, now);
  const parts = { ...setup, bookmark, mapping, consistency, changeLog: await ChangeLog.open(setup, bookmark) };
  const sink = destination.open(hostOf(parts, NEVER));
  progress.sample(now);
  progress.probe = () => ({
    position: bookmark.state.position,
    collections: bookmark.state.collections.size,
    isConsistent: consistency.isConsistent && bookmark.state.selections.length === 1 && !bookmark.state.takeover,
    pendingIndexes: sink.indexes.pending,
  });
  return { ...parts, sink };
}
