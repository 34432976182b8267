/** `mirror run JOB` and `mirror retry JOB`. */
import { ExitCode, MirrorError } from '../../../common/errors.js';
import { formatCount, formatDuration } from '../../../common/units.js';
import type { Server } from '../../../http/server.js';
import { describeCounts, secondsOf } from '../../../jobs/describe-run.js';
import type { RunRecord } from '../../../jobs/overview.js';
import { retry, run } from '../../../jobs/run.js';
import type { Session } from '../../../jobs/work.js';
import { elapsedSeconds, exitCodeOf, printJson } from '../command.js';
import { type JobInvocation, openJob } from './open.js';

export async function runJobCommand(invocation: JobInvocation): Promise<number> {
  const { values, settings, output, stop } = invocation;
  const session = await openJob(invocation);
  let server: Server | undefined;
  const last = await run(session, {
    async onOpen() {
      if (values.port === undefined) return;
      const [{ listen }, { jobApi }] = await Promise.all([
        import('../../../http/server.js'),
        import('../../../http/job-routes.js'),
      ]);
      server = await listen(
        jobApi(() => session.tracker.overview()),
        { ...values, port: values.port },
        output,
      );
    },
    onRun: (record) => report(invocation, record),
    onFailure: (error) => output.error(error),
  }).finally(() => server?.close());
  output.stopProgress();
  const isEndless = session.job.mode !== 'one_time' && !settings.once && stop.aborted;
  const isStopped = isEndless || last?.status === 'stopped';
  summarize(invocation, last, isStopped);
  if (isStopped) return isEndless ? 0 : exitCodeOf(stop.reason as NodeJS.Signals);
  return exitCodeFor(invocation, session, last?.deadLetters ?? 0);
}

export async function retryCommand(invocation: JobInvocation): Promise<number> {
  const session = await openJob(invocation);
  const { record, isStopped, deadLetters } = await retry(session);
  invocation.output.stopProgress();
  if (record) report(invocation, record);
  else if (!isStopped)
    invocation.output.info(`the running job has retried: ${formatCount(deadLetters, 'dead letter')} left.`);
  summarize(invocation, record ?? { deadLetters }, isStopped);
  return isStopped
    ? exitCodeOf(invocation.stop.reason as NodeJS.Signals)
    : exitCodeFor(invocation, session, deadLetters);
}

function report({ output }: JobInvocation, record: RunRecord): void {
  const { status, deadLetters } = record;
  const left = deadLetters > 0 ? ` ${formatCount(deadLetters, 'dead letter')} in the queue.` : '';
  const next = status === 'stopped' || status === 'limited' ? ' The next run resumes.' : '';
  output.info(`${status} after ${formatDuration(secondsOf(record))}: ${describeCounts(record)}.${left}${next}`, record);
}

function summarize(
  { values, output }: JobInvocation,
  record: Partial<RunRecord> | undefined,
  isStopped: boolean,
): void {
  const outcome = isStopped ? 'stopped' : record?.status === 'limited' ? 'limited' : 'done';
  if (values.json) printJson({ outcome, ...record, warnings: [...output.warnings], seconds: elapsedSeconds() });
}

function exitCodeFor({ output, path, settings }: JobInvocation, { job }: Session, deadLetters: number): number {
  if (deadLetters === 0) return 0;
  const { queue } = job.errors;
  const where = typeof queue === 'string' ? queue : queue.namespace;
  const { segment, replicationMode } = settings;
  const flags = `${replicationMode ? ` --mode ${replicationMode}` : ''}${segment ? ` --segment ${segment.index} --totalSegments ${segment.total}` : ''}`;
  output.error(
    new MirrorError(
      `${formatCount(deadLetters, 'document')} could not be written: ${where} has the key and the reason of each.`,
      `Mend the documents or the job, then run: mirror retry ${path}${flags}`,
      ExitCode.deadLetters,
    ),
  );
  return ExitCode.deadLetters;
}
