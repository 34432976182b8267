/** `mirror run` and `mirror retry`: once, on a schedule, or by way of the process that holds the job. */

import { asMirrorError, ExitCode, MirrorError } from '../common/errors.js';
import { pause } from '../engine/concurrency.js';
import type { Job } from './job.js';
import { openQueue } from './letters/open.js';
import type { RunRecord } from './overview.js';
import { Runner } from './runner.js';
import { nextTick } from './schedule.js';
import { type Session, withWork } from './work.js';

/** The clock is read again this often, since it may be set or the machine may sleep. */
const LOOK_MS = 250;

export interface Observer {
  /** Once the job is held, and before it runs. */
  onOpen?(): Promise<void>;
  onRun(record: RunRecord): void;
  /** A scheduled run has failed, and the schedule goes on. */
  onFailure(error: MirrorError): void;
}

/** Resolves to the last run; to nothing if a schedule was stopped before any. */
export async function run(session: Session, observer: Observer): Promise<RunRecord | undefined> {
  const { job, settings, tracker } = session;
  for (const notice of job.notices) tracker.info(notice);
  const runner = await Runner.open(session);
  try {
    await observer.onOpen?.();
    if (job.schedule && !settings.once) return await onSchedule(session, job.schedule, runner, observer);
    const record = await runner.run();
    observer.onRun(record);
    return record;
  } finally {
    await runner.close();
  }
}

async function onSchedule(
  session: Session,
  schedule: NonNullable<Job['schedule']>,
  runner: Runner,
  observer: Observer,
) {
  const { tracker, stop } = session;
  const { state } = runner.saved;
  let last: RunRecord | undefined;
  const attempt = (task: () => Promise<unknown>) =>
    task().catch((error: unknown) => {
      const failure = asMirrorError(error);
      if (failure.exitCode === ExitCode.locked) throw failure;
      observer.onFailure(failure);
    });
  const runNow = () =>
    attempt(async () => {
      last = await runner.run();
      observer.onRun(last);
    });

  await runner
    .check()
    .catch((error: unknown) => (stop.aborted && error === stop.reason ? undefined : Promise.reject(error)));
  const wasInterrupted = ['killed', 'stopped'].includes(
    tracker.history.findLast(({ command }) => command === 'run')?.status ?? '',
  );
  if (wasInterrupted && (state.resumeAt !== undefined || state.stages.some(({ pass }) => pass)) && !stop.aborted)
    await runNow();
  while (!stop.aborted) {
    // Never before the last tick, even if the clock has been set back.
    const tick = nextTick(schedule, Math.max(Date.now(), Date.parse(state.tick ?? '') || 0));
    if (tick === undefined) break;
    tracker.nextRun = tick;
    tracker.info(`the next run is at ${new Date(tick).toISOString()}`);
    while (Date.now() < tick && !stop.aborted) {
      await pause(Math.min(tick - Date.now(), LOOK_MS), stop);
      await attempt(() => runner.requests.serve(() => attempt(() => runner.retry())));
      tracker.nextRun = tick;
    }
    if (stop.aborted) break;
    state.tick = new Date(tick).toISOString();
    await runNow();
    if ((nextTick(schedule, tick) ?? Number.POSITIVE_INFINITY) <= Date.now() && !stop.aborted)
      tracker.warn('a run was still going at the next tick of the schedule, which was left out.');
  }
  return last;
}

/** What a retry came to. Only one that this process made has a record. */
export interface Retried {
  readonly record?: RunRecord | undefined;
  readonly isStopped: boolean;
  readonly deadLetters: number;
}

export async function retry(session: Session): Promise<Retried> {
  for (;;) {
    const runner = await Runner.open(session).catch((error: unknown) => {
      const isServed =
        session.job.mode !== 'one_time' && error instanceof MirrorError && error.exitCode === ExitCode.locked;
      return isServed ? undefined : Promise.reject(error);
    });
    if (runner) {
      const record = await runner.retry().finally(() => runner.close());
      return { record, isStopped: record.status === 'stopped', deadLetters: record.deadLetters };
    }
    const isAnswered = await ask(session);
    if (isAnswered || session.stop.aborted) return { isStopped: !isAnswered, deadLetters: await countLetters(session) };
  }
}

/** Resolves to false if the holder went away first. */
async function ask(session: Session): Promise<boolean> {
  const { tracker, stop } = session;
  const place = await session.bookmark.look();
  try {
    const id = await place.inbox.post(JSON.stringify({ kind: 'retry' }));
    tracker.info(
      `the job is running, and is asked to retry: it does so between runs, or once it has copied, with the job and module that it has loaded`,
    );
    while ((await place.inbox.has(id)) && (await place.isHeld()) && !stop.aborted) await pause(LOOK_MS, stop);
    if (!(await place.inbox.has(id))) return true;
    await place.inbox.remove(id);
    return false;
  } finally {
    await place.close().catch(() => {});
  }
}

const countLetters = (session: Session) =>
  withWork(session, async (works, stores) => (await openQueue(session, works, stores)).all.length);
