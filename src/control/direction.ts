/** What a bookmark's control record makes of the command line: the line stays the same through every state. */

import type { SavedBookmark } from '../bookmark/bookmark.js';
import type { ControlRecord, Load } from '../bookmark/control-record.js';
import { parseState, type State } from '../bookmark/format.js';
import { NewerFormatError } from '../bookmark/versions.js';
import { MirrorError } from '../common/errors.js';
import type { Settings } from '../wiring/sides.js';

/** Nothing if it is damaged, which planning reports. */
export async function readState(store: SavedBookmark): Promise<State | undefined> {
  const text = await store.read();
  try {
    const state = text === undefined ? undefined : parseState(text, store.name);
    // Nobody was told that the destination can be written, and the source may have been since. So it is drained again.
    if (state?.control?.state === 'COMMITTING' && state.control.commit) state.control.commit.end = undefined;
    return state;
  } catch (error) {
    if (error instanceof MirrorError && !(error instanceof NewerFormatError)) return undefined;
    throw error;
  }
}

/** Whether the data flows from `--dest` to `--source`. */
export const isFlipped = (record: ControlRecord | undefined) =>
  (record?.start?.source === 'cluster1') !== (record?.turn?.isReversed === true);

/** Whether the destination may hold writes that exist nowhere else, or is about to. */
export const isCuttingOver = (record: ControlRecord | undefined) =>
  record !== undefined && record.state !== 'RUNNING' && record.state !== 'PAUSED';

/** Whether it is doing so, or has done so and been reversed. */
export const hasCutOver = (record: ControlRecord) => isCuttingOver(record) || record.turn !== undefined;

export const swapped = (settings: Settings): Settings => ({
  ...settings,
  source: settings.destination,
  destination: settings.source,
});

export const loadOf = ({ maxDocsPerSecond, maxBytesPerSecond, loadLevel }: Load): Load => ({
  maxDocsPerSecond,
  maxBytesPerSecond,
  loadLevel,
});

/** The record's rules, for sides that are already the right way round. */
export function underRecord(given: Settings, record: ControlRecord | undefined): Settings {
  if (!record) return given;
  const { start, turn, load } = record;
  const mode = start?.indexes;
  const isLoadKept = load && JSON.stringify(loadOf(load.given)) === JSON.stringify(loadOf(given));
  return {
    ...given,
    ...(isLoadKept && loadOf(load.changed)),
    turn,
    include: start?.include ?? given.include,
    exclude: [...new Set([...(start?.exclude ?? []), ...given.exclude])],
    renames: start?.renames ?? given.renames,
    // These two were chosen for the first direction's sides.
    shardKeys: turn?.isReversed ? [] : (start?.shardKeys ?? given.shardKeys),
    changes: turn?.isReversed && given.changes === 'oplog' ? undefined : given.changes,
    blocking: start?.blocking ?? given.blocking,
    verify: start?.verify ?? given.verify,
    skipDiskSpaceCheck: start?.skipDiskSpaceCheck ?? given.skipDiskSpaceCheck,
    indexes: mode ? mode !== 'never' : given.indexes,
    indexesFirst: mode === 'beforeDataCopy',
    hashedIndexes: mode !== 'excludeHashed' && mode !== 'excludeHashedAfterCopy',
    // The line that began a migration may hold these. Starting again would now overwrite the side that is in use.
    forceDump: given.forceDump && !hasCutOver(record),
    resync: given.resync && !isCuttingOver(record),
    drop: given.drop && !turn,
  };
}

export const directed = (given: Settings, record: ControlRecord | undefined) =>
  underRecord(isFlipped(record) ? swapped(given) : given, record);
