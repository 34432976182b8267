/** Puts a verification, or a repair, together from settings. */
import { hash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import type { BookmarkPlace } from '../bookmark/bookmark.js';
import { parseState, type State } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { checkWritable } from '../common/writable.js';
import { isFlipped, swapped, underRecord } from '../control/direction.js';
import { scoped } from '../engine/concurrency.js';
import type { Setup } from '../engine/context.js';
import { patternsOf } from '../engine/draft.js';
import { Obstacles, refuse } from '../engine/obstacles.js';
import { isSameIdentity, isSwapped, swappedSides } from '../engine/resume.js';
import { retrying } from '../engine/retry.js';
import { isMongoAddress } from '../mongodb/bookmark-store.js';
import type { Deployment } from '../mongodb/deployment.js';
import { openQueue } from '../queue/open.js';
import { BackgroundVerifier } from '../verify/background.js';
import { Checkpoint } from '../verify/checkpoint.js';
import { Follower, type Sighting } from '../verify/follower.js';
import type { BookmarkAccess } from '../verify/mender.js';
import { MismatchWriter } from '../verify/mismatch-file.js';
import { blockersOf, heedState } from '../verify/preconditions.js';
import { type RepairReport, repair } from '../verify/repair.js';
import type { Report } from '../verify/report.js';
import type { Verifier } from '../verify/verifier.js';
import { verify } from '../verify/verify.js';
import { openPlace, openStore, prepare, type Reporting, type Settings, setupOf, withSides } from './sides.js';

/** A part is missing if it was not asked for, or was stopped. */
export interface Verdict {
  readonly verified?: Report | undefined;
  readonly repaired?: RepairReport | undefined;
  /** Of the sample that was compared. */
  readonly percent?: number | undefined;
  /** When the verification began that this one went on with. */
  readonly resumedFrom?: string | undefined;
  /** Whether a repair would be refused. */
  readonly isCommitted?: boolean;
}

export function backgroundVerifier(settings: Settings, { progress }: Reporting): BackgroundVerifier {
  const { mismatchesFile } = settings;
  return new BackgroundVerifier(
    settings,
    progress,
    mismatchesFile === undefined ? undefined : new MismatchWriter(mismatchesFile),
  );
}

export function verifySides(settings: Settings, reporting: Reporting, stop: AbortSignal): Promise<Verdict> {
  return withVerifier(settings, reporting, stop, async (verifier, bookmark) => {
    const path = await checkpointPath(settings, verifier);
    const mismatchesFile = settings.mismatchesFile ?? (settings.repair ? `${path}.mismatches` : undefined);
    const crew = await openQueue(settings, reporting.log);
    const checkpoint = await Checkpoint.open(path, mismatchesFile, settings.restart, reporting.log);
    const resumedFrom = checkpoint.entries.size > 0 ? checkpoint.startedAt : undefined;
    const { stall } = reporting.progress;
    reporting.progress.stall = () => stall() ?? crew?.waitingFor;
    const verified = await verify(verifier, checkpoint, crew).finally(() => crew?.close());
    const verdict = { verified, resumedFrom, percent: verifier.options.percent };
    if (!verified || !settings.repair || mismatchesFile === undefined) return verdict;
    try {
      return { ...verdict, repaired: await repairFrom(verifier, bookmark, mismatchesFile) };
    } finally {
      if (settings.mismatchesFile === undefined) await rm(mismatchesFile, { force: true });
    }
  });
}

export function repairSides(
  settings: Settings,
  mismatchesFile: string,
  reporting: Reporting,
  stop: AbortSignal,
): Promise<Verdict> {
  return withVerifier(settings, reporting, stop, async (verifier, bookmark) => ({
    repaired: await repairFrom(verifier, bookmark, mismatchesFile),
  }));
}

function repairFrom(verifier: Verifier, bookmark: BookmarkAccess | undefined, path: string) {
  const { options, signal } = verifier;
  return retrying(() => repair(verifier, bookmark, path), options.retryForMS, verifier, signal).catch(
    (error: unknown) => (signal.aborted && error === signal.reason ? undefined : Promise.reject(error)),
  );
}

async function withVerifier(
  given: Settings,
  reporting: Reporting,
  stop: AbortSignal,
  task: (verifier: Verifier, bookmark: BookmarkAccess | undefined) => Promise<Verdict>,
  isTurned = false,
): Promise<Verdict> {
  prepare(given);
  const place = await openPlace(given);
  const obstacles = new Obstacles();
  const withBoth = async (from: Deployment, to: Deployment, signal: AbortSignal) => {
    const look = watcher(place);
    const { state: saved } = await look();
    // The line stays the same through a reverse.
    if (saved && isFlipped(saved.control) && !isTurned && isSwapped(saved, from.identity, to.identity)) {
      reporting.log.info('the mirror runs the other way, so --dest is its source');
      return withVerifier(swapped(given), reporting, stop, task, true);
    }
    const state = ownState(given, saved, from, to, place.name);
    if (state) heedState(given, state, place.name, reporting);
    const settings = state ? withRulesOf(state, given) : given;
    if (state && !given.isBookmarkGiven) reporting.log.info(`using the bookmark ${place.name}`);
    const setup = setupOf(settings, from, to, place.home, reporting);
    const { source, destination, options } = setup;
    refuse((await retrying(() => blockersOf(setup, given), options.retryForMS, reporting, signal)) ?? []);
    const follower = new Follower(source, state ? look : async () => ({ state, isRunning: false }), settings, signal);
    reporting.progress.stall = () => destination.stall() ?? source.stall() ?? follower.waitingFor;
    const access = state && { place, lock: () => openStore(settings) };
    const verdict = await task({ ...setup, verify: settings, follower, signal }, access);
    return { ...verdict, isCommitted: state?.control?.commit?.end !== undefined };
  };
  try {
    return await withSides(given, reporting, obstacles, stop, async ([from, to]) => {
      refuse(obstacles.all);
      return (from && to && (await scoped(stop, (signal) => withBoth(from, to, signal)))) ?? {};
    });
  } finally {
    await place.close().catch(() => {});
  }
}

function watcher(place: BookmarkPlace): () => Promise<Sighting> {
  let last: { text: string; state: State } | undefined;
  return async () => {
    const [isRunning, text] = await Promise.all([place.isHeld(), place.read()]);
    if (text !== undefined && text !== last?.text) last = { text, state: parseState(text, place.name) };
    return { state: last?.state, isRunning: isRunning && !last?.state.control?.commit?.end };
  };
}

/** The default bookmark counts if it is of these two sides. One that was named has to be. */
function ownState(
  { isBookmarkGiven }: Settings,
  state: State | undefined,
  from: Deployment,
  to: Deployment,
  name: string,
) {
  const isOwn = state && isSameIdentity(state.source, from.identity) && isSameIdentity(state.destination, to.identity);
  if (isOwn) return state;
  if (state && isSwapped(state, from.identity, to.identity)) refuse([swappedSides(name)]);
  if (!isBookmarkGiven) return undefined;
  throw new MirrorError(
    `the bookmark ${name} ${state ? 'belongs to another source or destination' : 'does not exist'}.`,
    "Give the mirror's own --bookmarkFile, or none.",
    ExitCode.refused,
  );
}

/** Patterns on the command line replace the bookmark's, so that part of a mirror can be verified. */
function withRulesOf({ selections, renames, percent, control }: State, settings: Settings): Settings {
  const { include = [], exclude = [] } = selections.at(-1) ?? {};
  return {
    ...underRecord(settings, control),
    include: settings.include.length > 0 ? settings.include : include,
    exclude: [...new Set([...exclude, ...settings.exclude])],
    renames: settings.renames.length > 0 ? settings.renames : renames,
    percent: percent === undefined ? settings.percent : Math.min(percent, settings.percent ?? percent),
  };
}

/** Named for all that decides the result, so that only the same line finds it. */
async function checkpointPath(settings: Settings, setup: Setup): Promise<string> {
  const { source, destination, options } = setup;
  const { ignoreFieldOrder, showValues, mismatchesFile, repair, bookmark } = settings;
  const sides = [source, destination].map(({ identity, instance }) => (identity.id ? identity : instance));
  const rules = [patternsOf(setup), options.renames.rules, options.percent, ignoreFieldOrder, showValues, repair];
  const digest = hash('sha256', JSON.stringify([sides, rules, mismatchesFile && resolve(mismatchesFile)])).slice(0, 12);
  const beside = `${isMongoAddress(bookmark) ? 'mirror.bookmark' : bookmark}.verify-${digest}`;
  return checkWritable(dirname(beside)).then(
    () => beside,
    () => join(tmpdir(), `mirror.verify-${digest}`),
  );
}
