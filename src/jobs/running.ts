import type { Parts } from './delivery.js';
import type { Events } from './events.js';
import type { Queue } from './letters/queue.js';
import type { Processor } from './processor.js';
import { queryOf } from './query.js';
import type { Quota } from './quota.js';
import type { JobBookmark, StageRecord } from './record.js';
import { Shaper } from './transform/shaper.js';
import type { Session, Work } from './work.js';
import { Homes } from './write/homes.js';
import { Router } from './write/router.js';

/** What the stages of one run share. Its `stop` is also aborted by the job's limits. */
export interface Running extends Session {
  readonly saved: JobBookmark;
  readonly queue: Queue;
  readonly quota: Quota;
  /** Answers a `mirror retry` from another process, if one is waiting. */
  serve(processor: Processor, events: Events): Promise<void>;
}

export function partsOf(
  running: Omit<Running, 'quota' | 'serve'>,
  { stage, input, table, pool }: Work,
  record: StageRecord,
  now: number,
): Parts {
  const { job, saved, queue, tracker, stop } = running;
  const shaper = new Shaper(stage, pool, { now });
  const homes =
    (stage.match && !stage.tracking) || stage.conflicts === 'skip'
      ? undefined
      : new Homes(shaper, record, job.mode === 'realtime', saved.save);
  return {
    stage,
    input,
    query: queryOf(stage, { now }),
    table,
    shaper,
    homes,
    router: stage.shard && new Router(stage.shard, shaper, table),
    queue,
    tracker,
    errors: job.errors,
    stop,
  };
}

export async function beginWrites(
  { saved }: Pick<Running, 'saved'>,
  { table }: Work,
  record: StageRecord,
): Promise<void> {
  record.sessions = await table.begin(record.sessions);
  await saved.save();
}
