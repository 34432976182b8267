/** A reverse turns the bookmark round: it then describes a mirror of the new side that is caught up to the commit. */
import type { BookmarkStore } from '../bookmark/bookmark.js';
import type { CommitEnd, ControlRecord } from '../bookmark/control-record.js';
import { type Collection, formatState, type State } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { formatList } from '../common/units.js';
import type { Setup } from '../engine/context.js';
import type { Catalog } from '../engine/contracts.js';
import { patternsOf } from '../engine/draft.js';
import { Obstacles, refuse } from '../engine/obstacles.js';
import { decide } from '../engine/plan.js';
import { BACK_BY_RESYNC } from '../engine/resume.js';
import { isScratch } from '../namespaces/namespace.js';
import { type Reporting, type Settings, setupOf, withSides } from '../wiring/sides.js';
import { Blocks } from './blocks.js';
import { directed } from './direction.js';

interface Situation {
  /** The command line's. */
  readonly given: Settings;
  readonly record: ControlRecord;
  readonly store: BookmarkStore;
  readonly reporting: Reporting;
  readonly stop: AbortSignal;
}

/** The bookmark for the way back. Throws if that could not run. Writes nothing. */
export async function turnedState(situation: Situation, forward: Setup, state: State, end: CommitEnd) {
  const { renames, selection } = forward.options;
  // The old side drops these by itself, so they stay out of the way back.
  const scratch = [...state.collections.values()].filter(({ source }) => isScratch(source));
  const collections = [...state.collections.values()].filter((one) => !scratch.includes(one));
  const named = [...collections, ...state.views.values()];
  const isAmbiguous = ({ destination }: (typeof named)[number]) =>
    renames.originsOf(destination).filter((origin) => selection.has(origin)).length > 1;
  const origins = named.filter(isAmbiguous).map(({ source, destination }): [string, string] => [destination, source]);
  const control = turnedRecord(situation.record, [...end.foreign, ...scratch.map((one) => one.destination)], origins);
  const turned = await withWayBack(situation, control, catalogOf(state), async (setup, obstacles) => {
    const position = await setup.source.positionBefore(end.destination + 1n);
    const result: State = {
      ...state,
      source: state.destination,
      destination: state.source,
      position,
      consistentAt: position,
      horizon: position,
      selections: [patternsOf(setup)],
      // The old source's expiry times have been in force all along.
      armed: true,
      armedUntil: undefined,
      sessions: [],
      spool: undefined,
      accounts: undefined,
      control,
      collections: new Map(collections.map(turnedCollection).map((one) => [one.id, one])),
      views: new Map(
        [...state.views.values()].map((one) => [one.destination, { source: one.destination, destination: one.source }]),
      ),
    };
    await decide(setup, { name: situation.store.name, read: async () => formatState(result) }, obstacles);
    return result;
  });
  if (end.foreign.length > 0)
    situation.reporting.log.warn(`${formatList(end.foreign)} never came from the other side: not sent back.`);
  return turned;
}

/** For a start that asks to be reversible. */
export async function checkReversible(situation: Situation, { source, options }: Setup): Promise<void> {
  const catalog = await source.catalog(true);
  const collections = catalog.collections.map((one) => ({
    ...one,
    namespace: options.renames.namespace(one.namespace),
  }));
  await withWayBack(situation, turnedRecord(situation.record, [], []), { ...catalog, collections }, async () => {});
}

function turnedRecord(record: ControlRecord, foreign: string[], origins: [string, string][]): ControlRecord {
  return {
    ...record,
    state: 'REVERSING',
    blocked: record.blocked.map((side) => (side === 'source' ? 'destination' : 'source')),
    commit: undefined,
    turn: { isReversed: !record.turn?.isReversed, foreign, origins },
  };
}

function turnedCollection(collection: Collection): Collection {
  const { id, destinationId = id, source, destination, kind, expiry } = collection;
  const keys = { shardKey: collection.destinationKey, destinationKey: collection.shardKey };
  const indexes = { pendingIndexes: [], suspendedIndexes: [] };
  return {
    id: destinationId,
    destinationId: id,
    source: destination,
    destination: source,
    kind,
    expiry,
    ...keys,
    ...indexes,
  };
}

/** As much of the new side's catalog as the old side's privileges are checked against. */
function catalogOf({ collections }: State): Catalog {
  const specOf = ({ id, destination, kind }: Collection) => {
    return { id, namespace: destination, kind, options: Buffer.alloc(0), indexes: [] };
  };
  return { position: 0n, collections: [...collections.values()].map(specOf), views: [] };
}

async function withWayBack<Result>(
  { given, store, reporting, stop }: Situation,
  record: ControlRecord,
  catalog: Catalog,
  task: (setup: Setup, obstacles: Obstacles) => Promise<Result>,
): Promise<Result> {
  // Someone is waiting for the answer.
  const settings = { ...directed(given, record), retryForMS: 5000 };
  const obstacles = new Obstacles();
  try {
    return await withSides(settings, reporting, obstacles, stop, async ([source, destination]) => {
      refuse(obstacles.all);
      if (!source || !destination) throw new MirrorError('mirror is stopping.', 'Start it again.');
      if (!source.isReplicated)
        refuse([
          {
            cause: 'it is a standalone server, which has no oplog.',
            remedy: 'Only a replica set or a sharded cluster can be followed.',
          },
        ]);
      const setup = setupOf(settings, source, destination, store.home, reporting);
      const blocks = new Blocks({ source, destination }, settings, record, store.home, async () => {});
      refuse([
        ...(await setup.source.blockers()),
        ...setup.destination.readBlockers(catalog, true),
        ...(await blocks.decide({ debug() {}, info() {}, warn() {} })).blockers,
      ]);
      setup.destination.warnOfLimits(catalog.collections.map(({ namespace, kind }) => ({ source: namespace, kind })));
      const result = await task(setup, obstacles);
      refuse(obstacles.all);
      return result;
    });
  } catch (error) {
    if (!(error instanceof MirrorError)) throw error;
    const cause = `a reverse, in which the new side is the source, cannot run: ${error.message}`;
    const isGap = error.exitCode === ExitCode.historyLost;
    const remedy = isGap ? BACK_BY_RESYNC : error.remedy;
    throw new MirrorError(cause, remedy, error.exitCode, { cause: error });
  }
}
