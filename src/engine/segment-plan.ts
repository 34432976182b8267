/** A bookmark as the plan that segments share: making it, and taking it from them. */
import pLimit from 'p-limit';
import type { BookmarkStore } from '../bookmark/bookmark.js';
import { formatState, parseState, type Range, type State } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { formatCount, formatList } from '../common/units.js';
import { settle } from './concurrency.js';
import type { Context, Segment, Setup } from './context.js';
import { openCollection } from './copy.js';
import { isSameIdentity } from './resume.js';
import { talliesOf } from './tallies.js';

/** Those that have ranges left. */
export function unfinishedSegments({ collections }: State): number[] {
  const segments = [...collections.values()].flatMap(({ ranges = [] }) => ranges.flatMap((one) => one.segment ?? []));
  return [...new Set(segments)].sort((a, b) => a - b);
}

/** Nothing unless the text is of a plan that segments may still work on. */
export function livePlanIn(text: string | undefined): State | undefined {
  try {
    const state = text?.includes('"segments"') ? parseState(text, '') : undefined;
    return state?.segments && state.segments.stage !== 'closed' ? state : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Call with the state that a holder of the bookmark goes on with, before it writes to the destination. Any but a segment
 * closes the plan, and saves that before it kills the segments' sessions: until then they would confirm new batches.
 */
export async function holdPlan(setup: Setup, store: BookmarkStore, state: State): Promise<void> {
  const { options, destination, log } = setup;
  if (options.segment) {
    const stage = state.segments?.stage ?? 'planning';
    state.segments = { total: options.segment.total, stage, login: destination.fencing.login, claims: [] };
    return;
  }
  const saved = livePlanIn(await store.read());
  if (!saved?.segments) return;
  if (saved.segments.claims.length > 0 && isSameIdentity(saved.destination, destination.identity))
    checkLogin(setup, saved, store.name);
  const segments = { ...saved.segments, stage: 'closed' as const, claims: [] };
  await store.write(formatState({ ...saved, segments }));
  if (state.id !== saved.id) return;
  state.segments = segments;
  const unfinished = unfinishedSegments(state).map(String);
  if (unfinished.length === 0) return;
  log.warn(`not every segment has finished: this run takes over what is left of segment ${formatList(unfinished)}.`);
}

export function checkLogin({ destination }: Setup, { segments }: State, bookmark: string): void {
  if (segments?.login === destination.fencing.login) return;
  throw new MirrorError(
    `the segments of the bookmark ${bookmark} write to the destination as another user, and only one user can end its own writes.`,
    'Nothing was written. Give every segment, and the run that follows them, the same user there.',
    ExitCode.refused,
  );
}

/** Creates and splits every collection that segments can copy, and gives each range to the one that has least so far. */
export async function dealRanges(context: Context, { total }: Segment, stop: AbortSignal): Promise<void> {
  const { bookmark, destination, limits, log } = context;
  const { collections, segments } = bookmark.state;
  const tallies = await talliesOf(context, [...collections.values()].filter(destination.fencing.covers));
  const limit = pLimit(limits.parallel);
  const rangesOf = async ({ collection, tally }: (typeof tallies)[number]) => {
    const { options } = collection;
    const ranges = options && !stop.aborted ? await openCollection(context, collection, options, tally) : [];
    return ranges.map((range): [Range, number] => [range, 1 + tally.size.bytes / ranges.length]);
  };
  const ranges = (await settle(tallies.map((one) => limit(rangesOf, one)))).flat();
  if (stop.aborted) return;
  const loads = Array.from({ length: total }, () => 0);
  for (const [range, bytes] of ranges.sort((a, b) => b[1] - a[1])) {
    const least = Math.min(...loads);
    range.segment = loads.indexOf(least);
    loads[range.segment] = least + bytes;
  }
  if (segments) segments.stage = 'open';
  await bookmark.save();
  log.info(`planned ${formatCount(ranges.length, 'range')} for ${formatCount(total, 'segment')}`);
  const unshared = [...collections.values()].filter((one) => !destination.fencing.covers(one));
  if (unshared.length === 0) return;
  log.info(
    `${formatList(unshared.map(({ source }) => source))} cannot be written in transactions, and so is left to the last segment to finish`,
  );
}
