/** What planning a start and planning a resume have in common. */

import { randomBytes } from 'node:crypto';
import type { Bookmark, SavedBookmark } from '../bookmark/bookmark.js';
import type { Collection, State, View } from '../bookmark/format.js';
import { VERSIONS } from '../bookmark/versions.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { Setup } from './context.js';
import type { Catalog } from './contracts.js';
import { type Mapping, unsupported } from './mapping.js';
import type { Obstacles } from './obstacles.js';
import { describePosition, earlier, formatPosition, type Position } from './position.js';

export interface Draft extends Setup {
  readonly store: SavedBookmark;
  readonly obstacles: Obstacles;
  /** False if the source's user lacks a privilege. Whatever can be read is checked all the same. */
  readonly isReadable: boolean;
}

/** Collections and views that join the mirror when it reaches `position`. */
export interface Additions {
  readonly position: Position;
  readonly collections: readonly Collection[];
  readonly views: readonly View[];
  /** In a takeover: those that the destination has already. */
  readonly inherited?: readonly Inherited[];
}

export interface Inherited {
  readonly collection: Collection;
  /** About how many the source had at that position. */
  readonly documents: number;
}

export interface Decision {
  readonly mode: 'copy' | 'resync' | 'tail' | 'resume';
  readonly state: State;
  readonly mapping: Mapping;
  /** All that will be mirrored, and what will be dropped on the destination first. */
  readonly collections: readonly Collection[];
  readonly views: readonly View[];
  readonly drops: readonly string[];
  /** Whether its first writes remove what only the destination has. */
  readonly isDoubtful?: boolean;
  /** Present if the selection has changed since the bookmark was saved. */
  readonly additions?: Additions;
  /** The first writes. */
  begin(bookmark: Bookmark): Promise<void>;
}

export function freshState(setup: Setup, position: Position, now: Position): State {
  const { source, destination, options } = setup;
  return {
    version: VERSIONS.bookmark,
    id: randomBytes(16).toString('hex'),
    source: source.identity,
    destination: destination.identity,
    position,
    // Whatever filled the destination of a tail did so before now.
    consistentAt: earlier(now, options.stopAt ?? now),
    horizon: position,
    selections: [patternsOf(setup)],
    renames: [...options.renames.rules],
    percent: options.percent,
    tailOnly: options.tailOnly,
    isResync: options.resync || undefined,
    armed: false,
    sessions: [],
    collections: new Map(),
    views: new Map(),
  };
}

const STARTS_OCCUPIED =
  'First check that --source and --dest are not swapped. To replace it, add --drop (with --forceDump if there is a bookmark). If it is an older copy, --resync writes only what differs. To keep it, use --exclude or --rename. To resume an earlier run, give its --bookmarkFile.';

/** Notes whatever keeps part of the catalog from being mirrored. */
export async function admit(
  draft: Draft,
  mapping: Mapping,
  catalog: Catalog,
  mayHoldData: boolean,
  ifOccupied = STARTS_OCCUPIED,
): Promise<Additions> {
  const { obstacles, destination } = draft;
  const collections = catalog.collections.map((spec) => mapping.collectionOf(spec));
  const views = catalog.views.map((spec) => mapping.viewOf(spec));
  const clashes = mapping.clashes([...collections, ...views]);
  obstacles.add([...clashes, ...catalog.collections.flatMap(unsupported)]);
  destination.warnOfLimits(collections);
  // On one deployment the source's own data would be named as being in the way, with --drop as the remedy.
  const isLooped = mapping.isOneDeployment && clashes.length > 0;
  obstacles.add(
    (await obstacles.during(() =>
      destination.blockers(collections, views, mayHoldData || isLooped ? undefined : ifOccupied),
    )) ?? [],
  );
  return { position: catalog.position, collections, views };
}

export function checkStopAt(
  { options: { stopAt } }: Setup,
  position: Position,
  exitCode: ExitCode = ExitCode.refused,
): void {
  if (stopAt !== undefined && position > stopAt) throw pastStopAt(stopAt, position, exitCode);
}

export function pastStopAt(stopAt: Position, position: Position, exitCode: ExitCode): MirrorError {
  const describe = (at: Position) => `${describePosition(at)}, ${formatPosition(at)}`;
  return new MirrorError(
    `cannot stop at --stopAt (${describe(stopAt)}): the copy is already newer (${describe(position)}).`,
    'Give a later --stopAt. To go back in time, restore a backup and apply the rest with --tailOnly --startAt … --stopAt ….',
    exitCode,
  );
}

export function patternsOf({ options }: Setup): State['selections'][number] {
  const { include, exclude } = options.selection.patterns;
  return { include: [...new Set(include)].sort(), exclude: [...new Set(exclude)].sort() };
}

/** Whether the bookmark selects what this command line does, with nothing still joining. */
export const hasSameSelection = (setup: Setup, { selections }: State) =>
  JSON.stringify(selections) === JSON.stringify([patternsOf(setup)]);
