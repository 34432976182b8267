import { MB } from '../common/units.js';
import type { RunOptions, Setup } from '../engine/context.js';
import type { Sink } from '../engine/contracts.js';
import { DEFAULT_SECONDARY_LAG_MS } from '../engine/secondary-lag.js';
import { routeBetween } from '../namespaces/route.js';
import type { Query } from './contracts.js';
import { storedNameOf } from './job.js';
import type { Running } from './running.js';
import { destinationFrom } from './stores/sides.js';
import { retryTimeOf, type Work } from './work.js';

/** A job keeps a few objects for each document. In larger batches they outlive the young heap, and cost more to collect. */
const DEFAULT_BATCH_SIZE = 1000;

export function setupOf(
  { job, settings, tracker, quota, progress }: Running,
  { stage, input, table, limits }: Work,
  query: Query,
  sink: () => Sink,
): Setup {
  const isFollowed = job.mode === 'realtime';
  const batchSize = settings.batchSize ?? job.load.batchSize;
  const options: RunOptions = {
    ...routeBetween(storedNameOf(stage.source), storedNameOf(stage.destination)),
    once: !isFollowed || (settings.once ?? false),
    drop: false,
    forceDump: false,
    resync: false,
    dropExtras: false,
    skipDiskSpaceCheck: true,
    shardKeys: new Map(),
    indexes: false,
    indexesFirst: false,
    users: false,
    consistent: false,
    tailOnly: false,
    rangeBytes: limits.parallel === 1 ? Number.POSITIVE_INFINITY : (settings.rangeBytes ?? 64 * MB),
    maxBatchChanges: batchSize,
    retryForMS: retryTimeOf(settings),
    maxSecondaryLagMS: DEFAULT_SECONDARY_LAG_MS,
  };
  const source = quota.over(input.sourceOf(query), input.mayRepeat(query), batchSize ?? DEFAULT_BATCH_SIZE);
  const destination = destinationFrom({ ...table.side, open: sink });
  return {
    source: { ...source, isLive: isFollowed, ...(stage.skipsCopy && { split: async () => [] }) },
    destination,
    options,
    limits,
    progress,
    log: tracker,
  };
}
