/** A segment from start to end: make the plan if there is none, copy its share, and if it is the last, the rest. */
import type { BookmarkStore } from '../bookmark/bookmark.js';
import type { State } from '../bookmark/format.js';
import { formatList } from '../common/units.js';
import { scoped } from '../engine/concurrency.js';
import type { Context, Segment, Setup } from '../engine/context.js';
import { copy } from '../engine/copy.js';
import { Obstacles, refuse } from '../engine/obstacles.js';
import { decide } from '../engine/plan.js';
import { retrying } from '../engine/retry.js';
import { type Outcome, openRun } from '../engine/run.js';
import { holdForSecondaries } from '../engine/secondary-lag.js';
import { dealRanges, unfinishedSegments } from '../engine/segment-plan.js';
import {
  openPlace,
  openStore,
  prepare,
  type Reporting,
  type Settings,
  setupOf,
  warnOfSides,
  withSides,
} from '../wiring/sides.js';
import { Claim } from './claim.js';
import { copyShare } from './share.js';
import { PlanClosed, SharedPlan } from './shared-plan.js';

export async function runSegment(
  settings: Settings,
  segment: Segment,
  reporting: Reporting,
  stop: AbortSignal,
): Promise<Outcome> {
  const { log } = reporting;
  prepare(settings);
  const place = await openPlace(settings);
  const obstacles = new Obstacles();
  try {
    await place.checkUsable();
    if (!settings.isBookmarkGiven)
      log.warn(`segments share their plan through the bookmark, so all must run in the folder that has ${place.name}.`);
    await withSides(settings, reporting, obstacles, stop, async ([from, to]) => {
      refuse(obstacles.all);
      if (!from || !to) return;
      warnOfSides(settings, from, to, log);
      // A worker thread cannot send a write in a transaction.
      const setup = setupOf({ ...settings, threads: 0 }, from, to, place.home, reporting);
      await work(setup, segment, new SharedPlan(setup, segment, place, () => openStore(settings)), stop);
    });
  } catch (error) {
    if (!(error instanceof PlanClosed)) throw error;
    log.info(`a run without --segment has taken over the bookmark ${place.name}, with all that was left to copy`);
  } finally {
    await place.close().catch(() => {});
  }
  return stop.aborted ? 'stopped' : 'done';
}

async function work(setup: Setup, segment: Segment, plan: SharedPlan, stop: AbortSignal): Promise<void> {
  const { source, destination, limits, options, progress, log } = setup;
  const persist = <Result>(attempt: () => Promise<Result>) => {
    progress.stall = () => destination.stall() ?? source.stall() ?? limits.hold ?? plan.waitingFor;
    return retrying(attempt, options.retryForMS, setup, stop);
  };
  const isToPlan = (state: State | undefined) => state?.segments?.stage !== 'open';
  const makePlan = (store: BookmarkStore) =>
    asHolder(setup, store, stop, (context) => dealRanges(context, segment, stop));
  let state = await persist(async () => {
    if (isToPlan(await plan.look())) await plan.withLock(isToPlan, stop, makePlan);
    return plan.look();
  });
  if (stop.aborted || !state) return;

  if (unfinishedSegments(state).includes(segment.index)) {
    await persist(async () => {
      const obstacles = new Obstacles();
      await decide(setup, plan.place, obstacles);
      refuse(obstacles.all);
    });
    const claim = new Claim(plan, segment.index, state.id);
    state = await persist(() => heedingSecondaries(setup, stop, (signal) => copyShare(setup, claim, signal)));
    if (!state) return;
  }
  const others = unfinishedSegments(state).map(String);
  if (others.length > 0) return log.info(`segment ${segment.index} is copied; still to finish: ${formatList(others)}`);

  const isToEnd = (saved: State | undefined) => {
    if (!saved || isToPlan(saved) || unfinishedSegments(saved).length > 0) return false;
    const isCopying = [...saved.collections.values()].some((one) => one.options);
    return isCopying || (source.isLive && (options.once || [...saved.views.values()].some((one) => one.definition)));
  };
  await persist(() => plan.withLock(isToEnd, stop, (store) => end(setup, store, stop)));
  if (stop.aborted || options.once) return;
  log.info(
    'all segments are copied. The same line without --segment and --totalSegments builds the indexes and follows the source.',
  );
}

/** With nothing left to share, the last segment is an ordinary holder of the bookmark. */
async function end(setup: Setup, store: BookmarkStore, stop: AbortSignal): Promise<void> {
  setup.progress.endCopy();
  if (setup.options.once) await (await openRun(setup, store, stop))?.toEnd();
  else
    await asHolder(setup, store, stop, (context) => heedingSecondaries(setup, stop, (signal) => copy(context, signal)));
}

/** Runs part of a copy as a run would, but builds no index after it. */
async function asHolder(
  setup: Setup,
  store: BookmarkStore,
  stop: AbortSignal,
  task: (context: Context) => Promise<void>,
) {
  const context = (await openRun(setup, store, stop))?.context;
  if (!context) return;
  const { consistency, sink, progress, bookmark } = context;
  consistency.isCopying = true;
  await sink.begin(progress.newest);
  sink.indexes.setRunning(false);
  // No save may be under way once the lock is given back.
  await task(context).finally(() => bookmark.save());
  progress.copies.clear();
}

function heedingSecondaries<Result>(setup: Setup, stop: AbortSignal, task: (signal: AbortSignal) => Promise<Result>) {
  return scoped(stop, (signal) => {
    void holdForSecondaries(setup, signal);
    return task(signal);
  });
}
