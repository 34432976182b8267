/** With the sides swapped, `--drop`, `--resync` and a repair destroy the original. Sizes are the only sign of that. */
import pLimit from 'p-limit';
import type { State } from '../bookmark/format.js';
import { formatCount, formatDuration, formatList } from '../common/units.js';
import { pause } from './concurrency.js';
import type { Setup } from './context.js';
import type { Blocker, Log, Size, Stored } from './contracts.js';

export const CHECK_SIDES = 'Check that --source and --dest are not swapped.';
const GRACE_MS = 10_000;

/** A collection's size on each side, under its name on the destination. */
export interface Weighed {
  readonly name: string;
  readonly ours: Size;
  readonly theirs: Size;
}

export function weigh(
  { destination }: Pick<Setup, 'destination'>,
  collections: readonly { collection: Stored & { destination: string }; size: Size }[],
): Promise<Weighed[]> {
  return pLimit(16).map(collections, async ({ collection, size }) => ({
    name: collection.destination,
    ours: size,
    theirs: await destination.reader.measure({ ...collection, source: collection.destination }),
  }));
}

/** Even an empty collection takes room on disk, so one that takes none is one that the user may not measure. */
const isMeasured = ({ ours }: Weighed) => Boolean(ours.storedBytes);
const isEmpty = (one: Weighed) => isMeasured(one) && one.ours.documents === 0;
const surplusOf = (one: Weighed) => (isMeasured(one) ? one.theirs.documents - one.ours.documents : 0);

export interface Overwrite {
  /** What does it, as the user knows it. */
  readonly act: string;
  /** All that is selected on the source. */
  readonly weighed: readonly Weighed[];
  /** What is dropped, and has no counterpart on the source. */
  readonly extras: readonly string[];
  /** A bookmark of these two sides. What that has mirrored is known to be a copy. */
  readonly own: State | undefined;
}

export const wipeOf = (act: string, names: readonly string[]) =>
  `the source has no documents, so ${act} would wipe out ${formatList(names)} on the destination.`;

function withoutCopies(names: readonly string[], own: State | undefined): string[] {
  const mirrored = own ? [...own.collections.values(), ...own.views.values()] : [];
  const copies = new Set(mirrored.map(({ destination }) => destination));
  return names.filter((name) => !copies.has(name));
}

export function checkWipe({ act, weighed, extras, own }: Overwrite): Blocker[] {
  const larger = weighed.filter((one) => surplusOf(one) > 0).map(({ name }) => name);
  const originals = withoutCopies([...larger, ...extras], own);
  const remedy = `${CHECK_SIDES} If they are right, drop that yourself and run the same line again.`;
  return originals.length > 0 && weighed.every(isEmpty) ? [{ cause: wipeOf(act, originals), remedy }] : [];
}

/** Returns whether it warned. Even a copy may have been written to since, after a switch without a commit. */
export function warnOfLoss({ act, weighed, extras, own }: Overwrite, log: Log): boolean {
  const lost = [
    ...weighed
      .filter((one) => surplusOf(one) > 0)
      .map((one) => `${one.name} (${formatCount(surplusOf(one), 'document')} more)`),
    ...withoutCopies(extras, own).map((name) => `${name} (all of it)`),
  ];
  if (lost.length > 0) {
    log.warn(
      `${act} removes what only the destination has: ${formatList(lost)}. ${CHECK_SIDES} Writes that an application has made there are lost too.`,
    );
  }
  return lost.length > 0;
}

/** A warning is of no use if the data is gone by the time it has been read. */
export async function giveTimeToStop(log: Log, stop: AbortSignal): Promise<void> {
  if (!log.isWatched) return;
  log.info(`going ahead in ${formatDuration(GRACE_MS / 1000)}. Until then, Ctrl-C stops with nothing changed.`);
  await pause(GRACE_MS, stop);
  if (stop.aborted) log.info('nothing was changed.');
}
