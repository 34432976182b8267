/** Decides, before anything is written, whether a run can start afresh or resume, and with what. */
import { randomBytes } from 'node:crypto';
import { Bookmark, type BookmarkStore } from '../bookmark/bookmark.js';
import { type Collection, parseState, type State, VERSION, type View } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../errors.js';
import { formatCount } from '../units.js';
import { requireSpoolFolder } from './change-log.js';
import type { Setup } from './context.js';
import type { Catalog } from './contracts.js';
import { loop, Mapping, refuse, unsupported } from './mapping.js';
import { warnOfExtras, warnOfUnmatched } from './plan-warnings.js';
import { describePosition, earlier, formatPosition, later, type Position, positionAt, secondsOf } from './position.js';
import { checkResumable, isSameIdentity, narrow } from './resume.js';
import { removeSpool } from './spool.js';

/** Collections and views that join the mirror when it reaches `position`. */
export interface Additions {
  readonly position: Position;
  readonly collections: readonly Collection[];
  readonly views: readonly View[];
}

export interface Plan {
  readonly bookmark: Bookmark;
  readonly mapping: Mapping;
  /** Present if the selection has changed since the bookmark was saved. */
  readonly additions?: Additions;
}

export async function plan(setup: Setup, store: BookmarkStore): Promise<Plan> {
  const decision = await decide(setup, store).catch((error: unknown) => {
    if (!(error instanceof MirrorError) || error.exitCode !== ExitCode.failed) throw error;
    throw new MirrorError(error.message, error.remedy, ExitCode.refused, { cause: error });
  });
  await decision.makeWay?.();
  return decision;
}

/** A plan, and the first writes if it is a fresh start. */
type Decision = Plan & { makeWay?(): Promise<void> };

async function decide(setup: Setup, store: BookmarkStore): Promise<Decision> {
  const { source, options } = setup;
  refuse(await source.blockers());
  if (!source.isLive) checkCopyOnly(setup);
  if (options.spoolPath) await requireSpoolFolder(options.spoolPath, ExitCode.refused);
  const saved = await load(store, options.forceDump);
  // Without a log there is nothing to resume once the copy is done.
  const isSpent =
    saved?.position === 0n && !source.isLive && [...saved.collections.values()].every((one) => !one.options);
  return saved && !options.forceDump && !isSpent
    ? resume(setup, new Bookmark(store, saved))
    : start(setup, store, saved);
}

async function load(store: BookmarkStore, isIgnored: boolean): Promise<State | undefined> {
  const text = await store.read();
  try {
    return text === undefined ? undefined : parseState(text, store.name);
  } catch (error) {
    if (isIgnored) return undefined;
    throw error;
  }
}

function checkCopyOnly({ options, log }: Setup): void {
  if (!options.once || options.tailOnly || options.stopAt !== undefined || options.consistent) {
    throw new MirrorError(
      'the source is a standalone server, not a replica set: it has no oplog to follow.',
      'Copy it with --once alone, with its writers stopped; or make it a one-member replica set (--replSet, rs.initiate()).',
      ExitCode.refused,
    );
  }
  log.warn('the source is a standalone server: writes during and after the copy are not followed.');
}

async function start(setup: Setup, store: BookmarkStore, old: State | undefined): Promise<Decision> {
  const { source, destination, options, log } = setup;
  const catalog = await source.catalog();
  const position = await startOf(setup, catalog.position);
  const state: State = {
    version: VERSION,
    id: randomBytes(16).toString('hex'),
    source: source.identity,
    destination: destination.identity,
    position,
    // Whatever filled the destination of a tail did so before now.
    consistentAt: earlier(catalog.position, options.stopAt ?? catalog.position),
    horizon: position,
    selections: [patternsOf(setup)],
    renames: [...options.renames.rules],
    tailOnly: options.tailOnly,
    armed: false,
    sessions: [],
    collections: new Map(),
    views: new Map(),
  };
  const mapping = new Mapping(setup, state);
  if (mapping.isOneDeployment && options.renames.isEmpty) refuse([loop()]);
  checkStopAt(setup, position);
  const { collections, views } = await admit(setup, mapping, catalog, options.drop || options.tailOnly);
  warnOfUnmatched(setup, [...collections, ...views]);

  const doomed = options.drop ? [...views, ...collections, ...leftBehind(setup, mapping, old)] : [];
  if (!options.tailOnly) await warnOfExtras(setup, mapping, [...collections, ...views, ...doomed]);

  const bookmark = new Bookmark(store, state);
  const makeWay = async () => {
    if (old) await destination.fence(old);
    if (old?.spool) await removeSpool(old.spool);
    for (const name of new Set(doomed.map((one) => one.destination))) await destination.clear(name);
    if (options.tailOnly) {
      log.info(`tailing from ${describePosition(position)}, without a copy`);
    } else {
      mapping.add(collections, views);
      log.info(`copying ${formatCount(collections.length, 'collection')} and ${formatCount(views.length, 'view')}`);
    }
    await bookmark.save();
  };
  return { bookmark, mapping, makeWay };
}

/** What an earlier run put on this destination and would still be selected, whether or not the source still has it. */
function leftBehind({ destination }: Setup, mapping: Mapping, old: State | undefined): View[] {
  if (!old || !isSameIdentity(old.destination, destination.identity)) return [];
  const isStillMirrored = (one: View) =>
    mapping.has(one.source) && mapping.named(one.source).destination === one.destination;
  return [...old.views.values(), ...old.collections.values()].filter(isStillMirrored);
}

async function resume(setup: Setup, bookmark: Bookmark): Promise<Plan> {
  const { source, options, log } = setup;
  const { state } = bookmark;
  const mapping = new Mapping(setup, state);
  const patterns = patternsOf(setup);
  const isSame = (other: typeof patterns) => JSON.stringify(other) === JSON.stringify(patterns);
  const hadCollections = state.collections.size > 0;
  const hasChanged = !state.selections.every(isSame);
  // What left the selection leaves at once. What joined it has to wait for a position at which its name is known.
  if (hasChanged) narrow(setup, state, mapping, [...state.selections.filter((other) => !isSame(other)), patterns]);
  await checkResumable(setup, bookmark);
  checkStopAt(setup, later(state.consistentAt, state.position));
  log.info(source.isLive ? `resuming from ${describePosition(state.position)}` : 'resuming the copy');
  if (options.drop) log.info('--drop does nothing on a resume; add --forceDump to start again');
  if (!hasChanged) return { bookmark, mapping };

  const whole = await source.catalog();
  warnOfUnmatched(
    setup,
    [...whole.collections, ...whole.views].map(({ namespace }) => ({ source: namespace })),
  );
  if (hadCollections && state.collections.size === 0 && whole.collections.length === 0) {
    throw new MirrorError(
      'the new --include and --exclude select nothing, and the bookmark would forget all that was mirrored.',
      'Nothing was written. Check the patterns for a typo, or give another --bookmarkFile.',
      ExitCode.refused,
    );
  }
  const isNew = ({ namespace }: { namespace: string }) => !state.tailOnly && !mapping.has(namespace);
  const added = { ...whole, collections: whole.collections.filter(isNew), views: whole.views.filter(isNew) };
  if (added.collections.length + added.views.length > 0) checkStopAt(setup, whole.position);
  added.position = earlier(whole.position, options.stopAt ?? whole.position);
  return { bookmark, mapping, additions: await admit(setup, mapping, added, false) };
}

/** Throws unless all of the catalog can be mirrored. */
async function admit(setup: Setup, mapping: Mapping, catalog: Catalog, mayHoldData: boolean): Promise<Additions> {
  const collections = catalog.collections.map((spec) => mapping.collectionOf(spec));
  const views = catalog.views.map((spec) => mapping.viewOf(spec));
  refuse([...mapping.clashes([...collections, ...views]), ...catalog.collections.flatMap(unsupported)]);
  refuse(await setup.destination.blockers(collections, views, mayHoldData));
  return { position: catalog.position, collections, views };
}

async function startOf({ source, options }: Setup, now: Position): Promise<Position> {
  const { startAt, windowMS } = options;
  const seconds = Math.max(secondsOf(now), Date.now() / 1000) - (windowMS ?? 0) / 1000;
  const wanted = startAt ?? (windowMS === undefined ? undefined : positionAt(Math.max(Math.floor(seconds), 0)));
  if (wanted === undefined) return now;
  if (startAt !== undefined && secondsOf(startAt) > Math.max(secondsOf(now), Date.now() / 1000) + 1) {
    throw new MirrorError(
      `--startAt (${describePosition(startAt)}) is in the future.`,
      `The source's newest change is from ${describePosition(now)}. Check the time zone, or leave --startAt out to start now.`,
      ExitCode.refused,
    );
  }
  return source.positionBefore(wanted);
}

function checkStopAt({ options: { stopAt } }: Setup, position: Position): void {
  if (stopAt !== undefined && position > stopAt) throw pastStopAt(stopAt, position, ExitCode.refused);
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
