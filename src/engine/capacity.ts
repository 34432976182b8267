/** Whether a copy fits the destination's disk and the source's oplog. Both are estimates. */
import { formatDuration, formatSize, MB } from '../common/units.js';
import type { Setup } from './context.js';
import type { Blocker, Size } from './contracts.js';
import { secondsOf } from './position.js';

/** A modest destination over a real network. The benchmark's two cores do several times this. */
const ASSUMED_BYTES_PER_SECOND = 20 * MB;
/** Index builds sort on disk, and the destination's own oplog grows. */
const COMFORTABLE_DISK = 1.5;

export const totalOf = (sizes: readonly Size[]): Required<Size> => ({
  documents: sizes.reduce((sum, { documents }) => sum + documents, 0),
  bytes: sizes.reduce((sum, { bytes }) => sum + bytes, 0),
  storedBytes: sizes.reduce((sum, { storedBytes = 0 }) => sum + storedBytes, 0),
});

export function copySeconds({ limits }: Setup, { documents, bytes }: Size): number {
  return Math.max(bytes / ASSUMED_BYTES_PER_SECOND, limits.secondsFor(documents, bytes));
}

/** `freed` gives what the destination holds in the copy's place. */
export async function checkDisk(
  setup: Setup,
  size: Required<Size>,
  freed: number,
  database: string,
): Promise<Blocker[]> {
  const { destination, options, log } = setup;
  const wanted = (size.storedBytes * (options.percent ?? 100)) / 100;
  const free = options.skipDiskSpaceCheck ? undefined : await destination.freeBytes(database);
  if (free === undefined || wanted * COMFORTABLE_DISK <= free) return [];
  const needed = wanted - freed;
  const figures = `the copy needs about ${formatSize(Math.max(needed, 0))} on disk, as on the source, and the destination has ${formatSize(free)} free`;
  if (needed > free) {
    return [
      {
        cause: `${figures}.`,
        remedy: 'Enlarge its disk, or select less. If the estimate is wrong, add --skipDiskSpaceCheck.',
      },
    ];
  }
  if (needed * COMFORTABLE_DISK > free)
    log.warn(`${figures}, which leaves little for index builds and the oplog: enlarge its disk.`);
  return [];
}

/** How long the source keeps a change, once its oplog is full, at the rate so far. */
export async function oplogSeconds({ source }: Setup): Promise<number | undefined> {
  const [window, now] = await Promise.all([source.window(), source.now()]);
  return window && Math.max(secondsOf(now) - secondsOf(window.oldest), 1) / (window.fill || 1);
}

export function warnOfWindow(
  { log, options }: Setup,
  windowSeconds: number | undefined,
  seconds: number,
  autoSpool: string | undefined,
): void {
  if (options.spoolPath || 2 * seconds < (windowSeconds ?? 0) || seconds < 60) return;
  if (windowSeconds === undefined) {
    log.warn(
      `the copy may take ${formatDuration(seconds)}, and a change stream does not tell how long the source keeps its changes: check that (rs.printReplicationInfo() on each shard), or spool them with --oplogPath.`,
    );
    return;
  }
  const fallback = autoSpool ? `; without either, mirror spools to ${autoSpool} once it has to` : '';
  log.warn(
    `the source's oplog holds about ${formatDuration(windowSeconds)} of changes, and the copy may take ${formatDuration(seconds)}: enlarge the oplog (replSetResizeOplog), or spool it with --oplogPath${fallback}.`,
  );
}
