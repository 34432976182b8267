/** Holds a job's bookmark, and makes its runs one after another. Each ends as a line of the history. */

import { NewerFormatError } from '../bookmark/versions.js';
import { ExitCode, MirrorError, messageOf } from '../common/errors.js';
import { formatCount, formatDuration } from '../common/units.js';
import { checkJob } from './checks.js';
import type { Stores } from './contracts.js';
import { Events } from './events.js';
import { appendHistory, historyPath, readHistory } from './history.js';
import { isSamePlace } from './job.js';
import { runLanes } from './lanes.js';
import { claimQueue, openQueue } from './letters/open.js';
import type { Queue } from './letters/queue.js';
import type { RunRecord } from './overview.js';
import { runStage } from './pass.js';
import { Processor } from './processor.js';
import { Quota } from './quota.js';
import { isCopying, JobBookmark, readJobState } from './record.js';
import { Requests } from './requests.js';
import { retryStage } from './retry.js';
import { beginWrites, partsOf, type Running } from './running.js';
import { force, requireSameEnds } from './stage-record.js';
import { KEPT } from './tracker.js';
import { patiently, type Session, type Work, withWork } from './work.js';

type Task = (running: Running, works: readonly Work[]) => Promise<boolean>;

export class Runner {
  readonly requests: Requests;

  private constructor(
    private readonly session: Session,
    readonly saved: JobBookmark,
    private readonly history: string,
  ) {
    this.requests = new Requests(saved.store.inbox);
  }

  /** Takes the lock, which `close` gives back. */
  static async open(session: Session): Promise<Runner> {
    const { job, settings, tracker } = session;
    requireCopyAfterDrop(session);
    const history = historyPath(job.stem, settings.bookmark);
    // One from a newer mirror is refused before the lock, which may be a write to a server.
    await readHistory(history, 0);
    const store = await patiently(session, () => session.bookmark.lock());
    try {
      const state = await readJobState(store, settings.forceDump);
      if (state.run) await appendHistory(history, { ...state.run, status: 'killed' });
      tracker.history = await readHistory(history, KEPT);
      tracker.deadLetters = tracker.history.at(-1)?.deadLetters ?? 0;
      if (settings.forceDump) {
        // With another store --drop is yet to be refused, and that must not cost the job its place.
        const drops = settings.drop && job.stages.every(({ destination }) => !destination.table);
        for (const record of state.stages) await force(record, job.mode === 'realtime' && !drops);
        [state.resumeAt, state.queue] = [undefined, undefined];
      }
      return new Runner(session, new JobBookmark(store, state, () => tracker.current), history);
    } catch (error) {
      await store.close().catch(() => {});
      throw error;
    }
  }

  async close(): Promise<void> {
    await this.saved.store.close().catch(() => {});
  }

  /** All that a run checks before it writes. */
  check(): Promise<void> {
    const { session } = this;
    return withWork(session, async (works, stores) => {
      await patiently(session, () => checkJob(session, works));
      const { deadLetters } = session.tracker;
      await openStored(session, works, stores);
      session.tracker.deadLetters = deadLetters;
    });
  }

  /** Goes through the stages, from the one that the last run did not get past. */
  run(): Promise<RunRecord> {
    const { state } = this.saved;
    return this.record('run', async (running, works) => {
      const { job, tracker, settings } = running;
      const mayDrop = (work: Work) =>
        (settings.drop ?? false) &&
        works.find(({ stage }) => isSamePlace(stage.destination, work.stage.destination)) === work;
      if (job.isConcurrent) return runLanes(running, works, mayDrop);
      await patiently(running, () => checkJob(running, works));
      const first = works.findIndex(({ stage }) => stage.name === state.resumeAt);
      for (const [index, work] of works.entries()) {
        if (index < first) continue;
        tracker.stage = work.stage;
        state.resumeAt = work.stage.name;
        if (works.length > 1) tracker.info(`stage ${index + 1} of ${works.length}: ${work.stage.name}`);
        if (running.stop.aborted || (await runStage(running, work, mayDrop(work))) === 'stopped') return false;
        work.pool?.close();
      }
      [tracker.stage, state.resumeAt] = [undefined, undefined];
      return true;
    });
  }

  retry(): Promise<RunRecord> {
    return this.record('retry', async (running, works) => {
      const { job, queue, tracker, saved, stop } = running;
      for (const work of works.filter(({ stage }) => queue.has(stage.name))) {
        const { stage, input, table } = work;
        tracker.stage = stage;
        await patiently(running, async () => {
          const record = await requireSameEnds(job, saved, work);
          const now = (job.mode === 'realtime' ? record.now : undefined) ?? (await input.clock());
          await beginWrites(running, work, record);
          await table.open();
          if (!isCopying(record, saved.store.name)) await table.rows?.loaded?.();
          const events = job.mode === 'realtime' ? new Events(stage, input, input.sourceOf({}), now) : undefined;
          await retryStage(new Processor(partsOf(running, work, record, now)), events);
        });
      }
      tracker.stage = undefined;
      return !stop.aborted;
    });
  }

  /** `task` resolves to whether it reached its end. A failure is recorded, and thrown. */
  private async record(command: RunRecord['command'], task: Task): Promise<RunRecord> {
    const { job, tracker } = this.session;
    const limit = new AbortController();
    const reach = (what: string) => {
      if (!limit.signal.aborted) tracker.warn(`the run has reached its limit of ${what}. The next goes on from there.`);
      limit.abort();
    };
    const { maxTimeMS, maxDocuments = 0 } = job;
    const timer = maxTimeMS && setTimeout(reach, maxTimeMS, formatDuration(maxTimeMS / 1000));
    const session = { ...this.session, stop: AbortSignal.any([this.session.stop, limit.signal]) };
    const quota = new Quota(job.maxDocuments, () => reach(formatCount(maxDocuments, 'document')));
    tracker.begin(command);
    const lettersBefore = tracker.deadLetters;
    let [hasBegun, isDone] = [false, false];
    const begin: Task = (running, works) => {
      hasBegun = true;
      return task(running, works);
    };
    try {
      isDone = await withWork(session, (works, stores) => this.withQueue({ ...session, quota }, works, stores, begin));
    } catch (error) {
      if (error instanceof NewerFormatError && !hasBegun) {
        // Neither the history nor the bookmark hears of it, so the newer mirror finds them as it left them.
        tracker.deadLetters = lettersBefore;
        tracker.end('failed', error.message);
        throw error;
      }
      if (!session.stop.aborted || error !== session.stop.reason) {
        const resumed =
          tracker.stage !== job.stages[0] && command === 'run' && job.mode !== 'realtime'
            ? tracker.stage?.name
            : undefined;
        const skipsCopy = tracker.stage?.skipsCopy ?? false;
        await this.conclude('failed', messageOf(error)).catch(() => {});
        throw forJobs(error, resumed, skipsCopy);
      }
    } finally {
      clearTimeout(timer);
    }
    const whyNot = limit.signal.aborted && !this.session.stop.aborted ? 'limited' : 'stopped';
    return this.conclude(!isDone ? whyNot : tracker.deadLetters > 0 ? 'incomplete' : 'done', undefined);
  }

  private async withQueue(
    session: Session & { quota: Quota },
    works: readonly Work[],
    stores: Stores,
    task: Task,
  ): Promise<boolean> {
    const lettersBefore = session.tracker.deadLetters;
    const queue = await openStored(session, works, stores);
    try {
      claimQueue(session, this.saved.state, queue, lettersBefore);
    } catch (error) {
      session.tracker.deadLetters = lettersBefore;
      throw error;
    }
    const serve: Running['serve'] = async (processor, events) => {
      await queue.tend();
      const lanes = [...(session.tracker.lanes ?? [])].flatMap(([{ name }, { state }]) =>
        state === 'running' ? name : [],
      );
      await this.requests.serve(() => retryStage(processor, events), processor.parts.stage.name, lanes);
    };
    try {
      return await task({ ...session, saved: this.saved, queue, serve }, works);
    } finally {
      await queue
        .flush()
        .catch((error: unknown) =>
          session.tracker.warn(`dead letters that have got through stay in the queue: ${messageOf(error)}`),
        );
    }
  }

  private async conclude(status: RunRecord['status'], error: string | undefined): Promise<RunRecord> {
    const { tracker } = this.session;
    const record = tracker.end(status, error);
    tracker.progress.startOver();
    tracker.progress.stall = () => undefined;
    await appendHistory(this.history, record);
    await this.saved.save();
    return record;
  }
}

/** Messages advise these two flags as the way to copy afresh. */
function requireCopyAfterDrop({ job, settings }: Session): void {
  const stage = settings.forceDump && settings.drop && job.stages.find(({ skipsCopy }) => skipsCopy);
  if (!stage) return;
  throw new MirrorError(
    `--forceDump --drop would empty ${stage.destination.namespace}, and with initialCopy: false nothing would fill it again.`,
    'Nothing was written. Remove initialCopy: false to copy afresh, or leave --drop out.',
    ExitCode.refused,
  );
}

/** Throws if a newer mirror wrote the dead letters or a tracking collection. */
async function openStored(session: Session, works: readonly Work[], stores: Stores): Promise<Queue> {
  for (const { table } of works) await patiently(session, async () => table.ledger?.checkVersion());
  return openQueue(session, works, stores);
}

/** The engine's remedies are those of a mirror. `resumed` is the stage that the next run starts at, if not the first. */
function forJobs(error: unknown, resumed: string | undefined, skipsCopy: boolean): unknown {
  if (!(error instanceof MirrorError)) return error;
  const remedy = error.remedy.includes('--resync')
    ? 'Run the job with --forceDump, which copies everything again; add --drop to lose what the source has deleted meanwhile.'
    : error.remedy;
  const remedies = [
    remedy,
    skipsCopy && remedy.includes('--forceDump') && 'Remove initialCopy: false first: with that, nothing is copied.',
    resumed && `The next run starts at the stage ${resumed}; with --forceDump, at the first.`,
  ];
  return new MirrorError(error.message, remedies.filter(Boolean).join('\n'), error.exitCode, { cause: error });
}
