/** Plans a run that goes on from another tool's bookmark, over the destination that it filled. */
import pLimit from 'p-limit';
import type { Collection, State } from '../bookmark/format.js';
import type { ForeignBookmark } from '../bookmark/other-tools.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { formatList } from '../common/units.js';
import { databaseOf } from '../namespaces/namespace.js';
import type { Catalog } from './contracts.js';
import { type Additions, admit, checkStopAt, type Decision, type Draft, freshState } from './draft.js';
import { Mapping } from './mapping.js';
import { findExtras, warnOfExtras, warnOfUnmatched } from './plan-warnings.js';
import { describePosition, type Position, positionAt, secondsOf } from './position.js';
import { checkSides, START_AGAIN, START_IS_BOOKMARK } from './resume.js';

const CONCURRENCY = 16;

/** It names no destination, and no more of the source than its set. */
export function checkForeignSource(draft: Draft, { setName, position }: ForeignBookmark, otherwise: string): void {
  if (setName === undefined) return;
  checkSides(
    draft,
    { ...freshState(draft, position, position), source: { name: setName } },
    draft.store.name,
    otherwise,
  );
}

export async function planTakeover(draft: Draft, foreign: ForeignBookmark): Promise<Decision> {
  const { source, options, obstacles, store, log, isReadable } = draft;
  checkForeignSource(draft, foreign, START_AGAIN);
  const position = (isReadable && (await obstacles.during(() => startOf(draft, foreign)))) || foreign.position;
  const catalog = await source.catalog(!isReadable);
  // That tool may have gone past its bookmark, and left the expiry times in force.
  const state: State = { ...freshState(draft, position, catalog.position), tailOnly: true, armed: true };
  const mapping = new Mapping(draft, state);
  await obstacles.during(() => checkStopAt(draft, position));
  const { collections, views } = await admit(draft, mapping, catalog, true);
  const named = [...collections, ...views];
  warnOfUnmatched(draft, catalog);
  const begin: Decision['begin'] = async (bookmark) => {
    log.info(`taking over from ${foreign.tool} at ${describePosition(position)}; a copy of ${store.name} is kept`);
    if ((options.startAt ?? options.windowMS) !== undefined) log.info(START_IS_BOOKMARK);
    if (options.drop) log.info('--drop does nothing on a resume; add --forceDump to start again');
    await bookmark.save();
  };
  const decision: Decision = { mode: 'tail', state, mapping, collections, views, drops: [], begin };
  if (options.tailOnly || obstacles.all.length > 0) return decision;

  // Only now can this be told: the tail creates whatever it meets.
  const missing = await findMissing(draft, collections);
  state.takeover = { missing: missing.map(({ id }) => id) };
  if (missing.length > 0) {
    const names = formatList(missing.map(({ destination }) => destination).sort());
    log.info(`the destination has no documents in ${names}: to be copied once the tail has caught up`);
  }
  warnOfExtras(draft, await findExtras(draft, mapping, named));
  return { ...decision, ...(await planRest(draft, state, mapping, catalog)) };
}

/** What a takeover still owes once its tail has reached the catalog's position. */
export async function planRest(draft: Draft, state: State, mapping: Mapping, catalog: Catalog) {
  await draft.obstacles.during(() => checkStopAt(draft, catalog.position));
  const part = (isFollowed: boolean): Catalog => {
    const isIn = ({ namespace }: { namespace: string }) => mapping.has(namespace) === isFollowed;
    return { ...catalog, collections: catalog.collections.filter(isIn), views: catalog.views.filter(isIn) };
  };
  // What has joined the selection since the takeover began was not followed, so it is copied like any addition.
  const joined = await admit(draft, mapping, part(false), false);
  const followed = part(true);
  const missing = new Set(state.takeover?.missing);
  const all = followed.collections.map((spec) => mapping.collectionOf(spec));
  const inherited = await pLimit(CONCURRENCY).map(
    all.filter(({ id }) => !missing.has(id)),
    async (collection) => ({ collection, documents: (await draft.source.measure(collection)).documents }),
  );
  const additions: Additions = {
    position: catalog.position,
    collections: [...all.filter(({ id }) => missing.has(id)), ...joined.collections],
    views: [...followed.views.map((spec) => mapping.viewOf(spec)), ...joined.views],
    inherited,
  };
  const kept = inherited.map(({ collection }) => ({ ...collection, options: undefined, pendingIndexes: [] }));
  return {
    mode: 'resume',
    collections: [...kept, ...additions.collections],
    views: additions.views,
    additions,
  } as const;
}

async function startOf({ source, store }: Draft, { position }: ForeignBookmark): Promise<Position> {
  if (!source.isLive) {
    throw new MirrorError(
      `the bookmark ${store.name} is a place in an oplog, and the source is a standalone server.`,
      `Check the source's address, or ${START_AGAIN}.`,
      ExitCode.refused,
    );
  }
  const { oldest = 0n } = (await source.window()) ?? {};
  if (oldest > position + 1n) {
    throw new MirrorError(
      `the source's oplog starts at ${describePosition(oldest)}, after the bookmark (${describePosition(position)}): the changes between are gone.`,
      'Nothing was written. Run again with --resync, which writes only what differs.',
      ExitCode.historyLost,
    );
  }
  // No change has the increment 0, so this one was written by hand and means the start of that second.
  const isWholeSecond = position === positionAt(secondsOf(position)) && position < (await source.now());
  if (isWholeSecond) return source.positionBefore(position);
  await source.requireHistory(position);
  return position;
}

async function findMissing({ destination }: Draft, collections: readonly Collection[]): Promise<Collection[]> {
  const databases = new Set(collections.map((one) => databaseOf(one.destination)));
  const present = new Set((await pLimit(CONCURRENCY).map(databases, (name) => destination.list(name))).flat());
  const empty = new Set(await destination.empty(collections.filter((one) => present.has(one.destination))));
  return collections.filter((one) => !present.has(one.destination) || empty.has(one));
}
