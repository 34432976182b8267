/** With the sides swapped, `--drop`, `--resync` and a repair destroy the original. Sizes are the only sign of that. */
import pLimit from 'p-limit';
import { formatCount, formatDuration, formatList } from '../units.js';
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

/** `all` is everything that is selected on the source, and `dropped` what would go without a counterpart there. */
export function checkWipe(act: string, all: readonly Weighed[], dropped: readonly string[]): Blocker[] {
  const lost = [...all.filter((one) => surplusOf(one) > 0).map(({ name }) => name), ...dropped];
  if (lost.length === 0 || !all.every(isEmpty)) return [];
  return [
    {
      cause: `the source has no documents, so ${act} would wipe out ${formatList(lost)} on the destination.`,
      remedy: `${CHECK_SIDES} If they are right, drop that yourself and run the same line again.`,
    },
  ];
}

/** Returns whether it warned. */
export function warnOfLarger(act: string, overwritten: readonly Weighed[], log: Log): boolean {
  const larger = overwritten
    .filter((one) => surplusOf(one) > 0)
    .map((one) => `${one.name} (${formatCount(surplusOf(one), 'document')} more)`);
  if (larger.length > 0)
    log.warn(`${act} replaces what is larger on the destination: ${formatList(larger)}. ${CHECK_SIDES}`);
  return larger.length > 0;
}

/** A warning is of no use if the data is gone by the time it has been read. */
export async function giveTimeToStop(log: Log, stop: AbortSignal): Promise<void> {
  if (!log.isWatched) return;
  log.info(`going ahead in ${formatDuration(GRACE_MS / 1000)}. Until then, Ctrl-C stops with nothing changed.`);
  await pause(GRACE_MS, stop);
}
