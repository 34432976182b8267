/** Checks that a bookmark belongs to these two sides as they are now. */

import type { Collection, Identity, State } from '../bookmark/format.js';
import { CLUSTER_NAME } from '../bookmark/format.js';
import { identityOf } from '../bson/key.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { formatCount } from '../common/units.js';
import { ChangeLog } from './change-log.js';
import { scoped } from './concurrency.js';
import type { Setup } from './context.js';
import type { Blocker } from './contracts.js';
import type { Draft } from './draft.js';
import type { Mapping } from './mapping.js';
import { refuse } from './obstacles.js';

export const START_AGAIN = 'start again with --forceDump --drop';
export const BACK_BY_RESYNC =
  'To go back all the same, start a mirror with the sides swapped, --resync and another --bookmarkFile.';
export const START_IS_BOOKMARK = '--startAt and --window do nothing while there is a bookmark; --forceDump ignores it';

function refusal(cause: string, remedy: string): MirrorError {
  return new MirrorError(cause, `Nothing was written. ${remedy}`, ExitCode.refused);
}

export function checkSides({ source, destination }: Setup, state: State, bookmark: string, otherwise: string): void {
  if (isSwapped(state, source.identity, destination.identity)) refuse([swappedSides(bookmark)]);
  checkIdentity('source', state.source, source.identity, bookmark, otherwise);
  checkIdentity('destination', state.destination, destination.identity, bookmark, otherwise);
}

/** Throws if the command line asks for something else than the bookmark is of. */
export function checkLine({ options }: Setup, state: State, bookmark: string): void {
  const collections = [...state.collections.values()];
  const moved = [...collections, ...state.views.values()].find(
    (one) => options.renames.namespace(one.source) !== one.destination,
  );
  if (moved) {
    throw refusal(
      `${moved.source} has been mirrored to ${moved.destination}, and this command line would send it to ${options.renames.namespace(moved.source)}.`,
      `Give the same --rename flags as before (${state.renames.join(', ') || 'none'}), or ${START_AGAIN}.`,
    );
  }
  state.renames = [...options.renames.rules];
  if (state.tailOnly && !state.takeover && !options.tailOnly) {
    throw refusal(
      `the bookmark ${bookmark} is of a tail that never copied anything, and this command line asks for a copy.`,
      `To go on tailing, add --tailOnly. For a copy, ${START_AGAIN}.`,
    );
  }
  if (options.tailOnly && !state.tailOnly && collections.some((collection) => collection.options)) {
    throw refusal(
      `the bookmark ${bookmark} is in the middle of a copy, and --tailOnly was given.`,
      'Leave --tailOnly out to finish the copy.',
    );
  }
  if ((state.percent ?? 100) !== (options.percent ?? 100)) {
    throw refusal(
      `the bookmark ${bookmark} is of ${state.percent ?? 100}% of the documents, and this command line asks for ${options.percent ?? 100}%.`,
      state.percent === undefined
        ? 'Leave --percent out. A sample needs a destination and a --bookmarkFile of its own.'
        : `Give the same --percent as before.${(options.percent ?? 100) > state.percent ? ' To fill in the rest, add --resync.' : ''}`,
    );
  }
}

/** Notes it if the source has lost the changes after the bookmark, or the destination what was mirrored. */
export async function checkStillThere(draft: Draft, state: State): Promise<void> {
  const { source, destination, obstacles, store } = draft;
  const collections = [...state.collections.values()];
  const changeLog = await ChangeLog.open(draft, { state, savedPosition: state.position, save: async () => {} });
  const hasHistory = await obstacles.during(async () => {
    if (source.isLive) await source.requireHistory(changeLog.neededFrom(state.position));
    else await checkSameStandalone(draft, collections, store.name);
    return source.isLive;
  });
  const lost = await destination.lost(collections);
  const damaged = lost[0] ?? (hasHistory ? await findEmptied(draft, changeLog, state) : undefined);
  if (!damaged) return;
  const others = lost.length > 1 ? ` (and ${formatCount(lost.length - 1, 'other collection')})` : '';
  throw refusal(
    `the destination no longer has what the bookmark ${store.name} says was mirrored: ${damaged.destination}${others} was dropped, replaced or emptied.`,
    state.control?.state === 'REVERSING' ? BACK_BY_RESYNC : 'Check --dest, or add --resync to mend it.',
  );
}

export const isSwapped = (state: State, source: Identity, destination: Identity) =>
  isSameIdentity(state.source, destination) &&
  isSameIdentity(state.destination, source) &&
  !isSameIdentity(source, destination);

export const swappedSides = (bookmark: string): Blocker => ({
  cause: `the bookmark ${bookmark} is of these two sides the other way round.`,
  remedy:
    'Check --source and --dest. If they are meant so, run this without that bookmark: move it away, or give another --bookmarkFile.',
});

export const isSameIdentity = (a: Identity, b: Identity) => a.name === b.name && (!a.id || !b.id || a.id === b.id);

function checkIdentity(side: string, saved: Identity, actual: Identity, bookmark: string, otherwise: string): void {
  if (isSameIdentity(saved, actual)) return;
  const describe = ({ name }: Identity) =>
    name === undefined
      ? 'a standalone server'
      : name === CLUSTER_NAME
        ? 'a sharded cluster'
        : `the replica set ${name}`;
  const difference =
    saved.name === actual.name
      ? actual.name === CLUSTER_NAME
        ? 'another one'
        : 'a new one of the same name'
      : describe(actual);
  throw refusal(
    `the bookmark ${bookmark} belongs to another ${side}: it was made with ${describe(saved)}, and this is ${difference}.`,
    `Check --source and --dest. For a separate mirror give another --bookmarkFile; to replace that one, ${otherwise}.`,
  );
}

/** A standalone server has no identity but that of its collections. */
async function checkSameStandalone(
  { source }: Setup,
  collections: readonly Collection[],
  bookmark: string,
): Promise<void> {
  for (const { id, source: namespace, options } of collections) {
    if (!options || (await source.describe(id, namespace))) continue;
    throw refusal(
      `the bookmark ${bookmark} belongs to another source, or ${namespace} has been dropped or replaced since.`,
      `Check --source, or ${START_AGAIN}.`,
    );
  }
}

/** A document that the source has, and has not inserted since the bookmark, must be on the destination. */
async function findEmptied(setup: Setup, changeLog: ChangeLog, state: State) {
  const { source, destination } = setup;
  // Expiry may empty a collection in its own right, and neither a sample nor a tail without a copy promised the rest.
  const isPromised = ({ destinationId, options, expiry }: Collection) =>
    !state.tailOnly && state.percent === undefined && destinationId !== undefined && !options && expiry.length === 0;
  const empty = await destination.empty([...state.collections.values()].filter(isPromised));
  const witnesses = new Map<string, string>();
  await scoped(new AbortController().signal, async (signal) => {
    for (const collection of empty) {
      const request = { after: state.position, signal, batchSize: () => 1, size: { documents: 1, bytes: 1 } };
      for await (const { last } of source.read(collection, {}, request)) {
        witnesses.set(collection.id, identityOf(last));
        break;
      }
    }
    if (witnesses.size === 0) return;
    for await (const { documents, schema } of changeLog.between(state.position, await source.now(), signal)) {
      for (const { kind, id, key } of documents)
        if (kind !== 'update' && witnesses.get(id) === identityOf(key)) witnesses.delete(id);
      if (schema?.kind === 'rewrite') witnesses.delete(schema.id);
      if (witnesses.size === 0) return;
    }
  });
  return empty.find(({ id }) => witnesses.has(id));
}

/** Stops mirroring whatever these selections do not all select. It stays on the destination as it is. */
export function narrow({ log }: Setup, state: State, mapping: Mapping, selections: State['selections']): void {
  mapping.select(selections);
  for (const { source } of state.views.values()) if (!mapping.has(source)) state.views.delete(source);
  for (const {
    id,
    source,
    destination,
    options,
    pendingIndexes,
    suspendedIndexes,
    expiry,
  } of state.collections.values()) {
    if (mapping.has(source)) continue;
    state.collections.delete(id);
    const isUnfinished =
      options || pendingIndexes.length + suspendedIndexes.length > 0 || (expiry.length > 0 && !state.armed);
    const condition = isUnfinished ? ', with its copy, indexes or expiry times unfinished' : '';
    log.warn(`${source} is no longer selected: ${destination} stays on the destination as it is${condition}.`);
  }
}
