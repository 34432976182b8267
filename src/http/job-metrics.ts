/** A job's overview as Prometheus metrics. No label holds a key, so the number of series is fixed. */
import type { JobOverview, RunRecord } from '../jobs/overview.js';
import { each, expose, type Metric, metric } from './exposition.js';
import type { Reply } from './replies.js';

const MODES = ['one_time', 'scheduled', 'realtime'] as const;
const PHASES = ['waiting', 'plan', 'copy', 'catch-up', 'follow', 'finish'] as const;
const ENDINGS = ['done', 'incomplete', 'limited', 'stopped', 'failed', 'killed'] as const;

const timestampOf = (time: string | null | undefined) => (time ? Date.parse(time) / 1000 : null);
const durationOf = ({ start, end }: RunRecord) => (end ? (Date.parse(end) - Date.parse(start)) / 1000 : null);

const byStage = ({ stages }: JobOverview, read: (stage: JobOverview['stages'][number]) => number | boolean | null) =>
  Object.fromEntries(stages.map((stage) => [stage.name, read(stage)]));

const METRICS: Record<string, Metric<JobOverview>> = {
  mode: metric("1 for the job's mode.", (o) => each(MODES, (mode) => mode === o.mode), 'mode'),
  phase: metric('1 for the present phase.', (o) => each(PHASES, (phase) => phase === o.phase), 'phase'),
  waiting: metric('1 while the run waits for a server, or retries a failure.', (o) => o.waitingFor !== null),
  lag_seconds: metric('Age of the oldest change that the destination lacks.', (o) => o.lagSeconds),
  stage_lag_seconds: metric('The same for each stage, or shard.', (o) => byStage(o, (one) => one.lagSeconds), 'stage'),
  stage_waiting: metric(
    '1 while that stage waits for a server, or has halted.',
    (o) => byStage(o, (one) => one.waitingFor !== null),
    'stage',
  ),
  dead_letters: metric('Documents in the dead letter queue.', (o) => o.deadLetters),
  copy_done_documents: metric('Documents that the present copy has read.', (o) => o.copy?.documents),
  copy_estimated_documents: metric('Estimated size of the present copy.', (o) => o.copy?.totalDocuments),
  read_documents_total: metric('Documents read by this process.', (o) => o.totals.read),
  written_documents_total: metric('Documents written, or found as they should be.', (o) => o.totals.written),
  skipped_documents_total: metric("Documents for which the destination's own was kept.", (o) => o.totals.skipped),
  filtered_documents_total: metric('Documents that were read and left out.', (o) => o.totals.filtered),
  deleted_documents_total: metric('Documents deleted from the destination.', (o) => o.totals.deleted),
  failed_documents_total: metric('Documents that could not be written.', (o) => o.totals.failed),
  written_bytes_total: metric('Bytes of the written documents.', (o) => o.totals.bytes),
  runs_total: metric('Runs that this process has ended.', (o) => o.totals.runs),
  failed_runs_total: metric('Those of them that failed.', (o) => o.totals.failedRuns),
  retries_total: metric('Failures that were tried again.', (o) => o.totals.retries),
  transform_exceptions_total: metric(
    'Calls of the transform that threw, hung or gave something unwritable.',
    (o) => o.transform.exceptions,
  ),
  next_run_timestamp_seconds: metric('When the next run is due.', (o) => timestampOf(o.nextRun)),
  last_run_status: metric(
    '1 for how the last run ended.',
    ({ lastRun }) => lastRun && each(ENDINGS, (status) => status === lastRun.status),
    'status',
  ),
  last_run_end_timestamp_seconds: metric('When the last run ended.', (o) => timestampOf(o.lastRun?.end)),
  last_run_duration_seconds: metric('How long the last run took.', (o) => o.lastRun && durationOf(o.lastRun)),
  last_success_timestamp_seconds: metric('When a run last ended as done.', (o) => timestampOf(o.lastSuccess)),
};

export function jobMetricsOf(overview: JobOverview): Promise<Reply> {
  const { bounds, counts, seconds } = overview.transform;
  const help = 'How long a call of the transform took.';
  return expose('mirror_job_', METRICS, overview, [
    { name: 'transform_duration_seconds', help, bounds, counts, sum: seconds },
  ]);
}
