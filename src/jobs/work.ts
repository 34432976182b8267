/** A stage with its connections and threads, for one run. */
import { availableParallelism } from 'node:os';
import { MB } from '../common/units.js';
import { Limits, leastMemory } from '../engine/limits.js';
import { isOneDeployment } from '../engine/mapping.js';
import { refuse } from '../engine/obstacles.js';
import type { Progress } from '../engine/progress.js';
import { retrying } from '../engine/retry.js';
import { nameOf } from '../namespaces/namespace.js';
import type { BookmarkAccess, Input, Stores, Table } from './contracts.js';
import type { Job, JobSettings, Stage } from './job.js';
import type { Tracker } from './tracker.js';
import { Pool } from './transform/pool.js';

/** What every command on a job is given. */
export interface Session {
  readonly job: Job;
  readonly settings: JobSettings;
  readonly tracker: Tracker;
  /** The tracker's, or that of one stage among several that run side by side. */
  readonly progress: Progress;
  readonly stop: AbortSignal;
  readonly bookmark: BookmarkAccess;
  connect(): Stores;
}

export interface Work {
  readonly stage: Stage;
  readonly limits: Limits;
  readonly input: Input;
  readonly table: Table;
  readonly pool: Pool | undefined;
}

export const DEFAULT_MEMORY = 300 * MB;
export const retryTimeOf = ({ retryForMS = 30 * 60_000 }: JobSettings) => retryForMS;

/** Under the engine's retry policy. Throws the signal's reason if stopped. */
export async function patiently<Result>(
  { settings, tracker, progress, stop }: Session,
  task: () => Promise<Result>,
): Promise<Result> {
  const boxed = await retrying(
    async () => [await task()] as const,
    retryTimeOf(settings),
    { progress, log: tracker },
    stop,
  );
  if (!boxed) throw stop.reason;
  return boxed[0];
}

export function limitsOf({ job, settings }: Session, stage: Stage): Limits {
  const load = {
    ...job.load,
    ...Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined)),
  };
  const sharers = job.isConcurrent ? job.stages.length : 1;
  const [maxDocsPerSecond, maxBytesPerSecond] = [load.maxDocsPerSecond, load.maxBytesPerSecond].map(
    (rate) => rate && rate / sharers,
  );
  const maxMemory = leastMemory(1) + ((load.maxMemory ?? DEFAULT_MEMORY) - leastMemory(1)) / sharers;
  // Documents that share a key then meet in the order of their _ids, the same in every run.
  const parallel = stage.match || stage.tracking ? 1 : load.parallel;
  // A transform that mostly waits gains from more threads than there are cores, so a number that is given counts.
  let threads = stage.module ? (parallel ?? Math.min(Math.max(availableParallelism() - 1, 1), 4)) : 0;
  while (threads > 1 && leastMemory(threads) > maxMemory) threads--;
  return new Limits({ parallel, threads, maxMemory, maxDocsPerSecond, maxBytesPerSecond });
}

export function poolOf({ job, tracker }: Session, stage: Stage, { options }: Limits): Pool | undefined {
  const { threads: size, maxMemory } = options;
  const { timeoutMS } = job.errors;
  return (
    stage.module &&
    new Pool(stage.module, stage.source.table ? nameOf(stage.source.namespace) : stage.source.namespace, {
      size,
      maxMemory,
      timeoutMS,
      measured: tracker.measured,
    })
  );
}

/** Connects every stage and loads its module, so that a mistake in the last is known before the first has run. */
export async function withWork<Result>(
  session: Session,
  task: (works: Work[], stores: Stores) => Promise<Result>,
): Promise<Result> {
  const stores = session.connect();
  const pools: Pool[] = [];
  const open = async (stage: Stage): Promise<Work> => {
    const limits = limitsOf(session, stage);
    const pool = poolOf(session, stage, limits);
    if (pool) pools.push(pool);
    const steps = [
      pool?.check(),
      patiently(session, () => stores.input(stage, limits)),
      patiently(session, () => stores.table(stage, limits)),
    ] as const;
    await Promise.allSettled(steps);
    await steps[0];
    const [input, table] = [await steps[1], await steps[2]];
    if (stage.source.namespace === stage.destination.namespace && isOneDeployment(input.sourceOf({}), table.side)) {
      const cause = `${stage.source.namespace} is both the source and the destination, so the job would read what it writes.`;
      refuse([{ cause, remedy: 'Write to another collection, and rename that afterwards.' }]);
    }
    if (stage !== session.job.stages[0] && !session.job.isConcurrent) pool?.close();
    return { stage, limits, input, table, pool };
  };
  try {
    const works: Work[] = [];
    for (const stage of session.job.stages) works.push(await open(stage));
    return await task(works, stores);
  } finally {
    for (const pool of pools) pool.close();
    await stores.close();
  }
}
