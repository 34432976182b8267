/** A run from start to end: plan, copy, catch up, follow, finish. */

import type { BookmarkStore } from '../bookmark/bookmark.js';
import { ExitCode, messageOf, TransientError } from '../common/errors.js';
import { syncAccounts } from './accounts.js';
import { Audit } from './audit.js';
import { Brake } from './brake.js';
import { NEVER } from './concurrency.js';
import type { Context, Setup } from './context.js';
import { copy } from './copy.js';
import { type Additions, checkStopAt, patternsOf } from './draft.js';
import { follow } from './follow.js';
import { gone } from './mapping.js';
import { contextOf } from './open-context.js';
import { plan } from './plan.js';
import type { Position } from './position.js';
import { RepairDesk } from './repairs.js';
import { retrying } from './retry.js';
import { holdForSecondaries } from './secondary-lag.js';
import { inherit } from './takeover.js';
import { watch } from './watch.js';

/** `done` is a bounded run that reached its end; `stopped` is any run that a signal ended. */
export type Outcome = 'done' | 'stopped';

/** After a signal, how long to retry a failing side. */
const LAST_RETRY_MS = 10_000;

/** Plans a run, and makes its first writes. Resolves to nothing if stopped. */
export async function openRun(setup: Setup, store: BookmarkStore, stop: AbortSignal): Promise<Run | undefined> {
  setup.progress.stall = () =>
    setup.destination.stall() ?? setup.source.stall() ?? setup.limits.hold ?? setup.crew?.waitingFor;
  const prepare = async () => ({ planned: await plan(setup, store, stop), now: await setup.source.now() });
  const prepared = await retrying(prepare, setup.options.retryForMS, setup, stop);
  if (!prepared?.planned) return undefined;
  const { bookmark, mapping, additions } = prepared.planned;
  const context = await contextOf(setup, bookmark, mapping, prepared.now);
  checkStopAt(setup, context.consistency.point);
  return new Run(context, additions, stop);
}

export class Run {
  readonly brake = new Brake();
  readonly audit: Audit;
  /** Called whenever the sink has begun an attempt. */
  onBegun = async () => {};
  /** Aborted by a signal, or by the failure of something in the background. */
  private readonly halt = new AbortController();
  private failure: { error: unknown } | undefined;
  private isEnded = false;
  private caughtUpAt: Position | undefined;
  private hasAccounts: boolean;
  private readonly repairs: RepairDesk;
  /** The companion's work, and what ends it. */
  private accompanied: Promise<void> | undefined;
  private stretch = NEVER;

  constructor(
    readonly context: Context,
    private additions: Additions | undefined,
    private readonly stop: AbortSignal,
  ) {
    this.repairs = new RepairDesk(context);
    this.audit = new Audit(context);
    // The way back copies nothing.
    this.hasAccounts = context.control?.turn !== undefined;
  }

  /** Ends a run that is held, as done. */
  end(): void {
    this.isEnded = true;
    this.halt.abort();
  }

  async toEnd(): Promise<Outcome> {
    const { context, halt, stop, brake } = this;
    const { source, options, sink, changeLog, consistency, bookmark, progress } = context;
    const ended = new AbortController();
    stop.addEventListener('abort', () => halt.abort(), { signal: ended.signal });
    if (stop.aborted) halt.abort();
    if (source.isLive) watch(context, this.fail, ended.signal).catch(this.fail);
    holdForSecondaries(context, halt.signal).catch(this.fail);
    this.repairs.watch(ended.signal).catch(this.fail);
    try {
      const isDone = await brake.drive((signal) => this.runStretch(signal), halt.signal);
      if (this.isEnded) return 'done';
      if (this.failure) throw this.failure.error;
      if (isDone) return 'done';
      if (brake.isHeld) return 'stopped';
      const isBounded = options.once || options.stopAt !== undefined;
      if (!isBounded && progress.isCaughtUp) await this.endCleanly();
      else
        context.log.warn('stopped before catching up: the destination is incomplete until the same line is run again.');
      return 'stopped';
    } finally {
      ended.abort();
      halt.abort();
      await Promise.all([this.accompanied, sink.indexes.abandon(), changeLog.stopSpooling()]);
      consistency.settleHorizon();
      await this.saveAtEnd(
        bookmark
          .save()
          .then(() => changeLog.trim())
          .then(() => bookmark.save()),
      );
    }
  }

  /** From one hold to the next. */
  private async runStretch(signal: AbortSignal): Promise<boolean> {
    const { context } = this;
    const { options, sink } = context;
    await this.accompanied;
    [this.stretch, this.accompanied] = [signal, undefined];
    const isDone = await retrying(() => this.attempt(signal, options.once), options.retryForMS, context, signal);
    sink.indexes.setRunning(false);
    return isDone === true;
  }

  /** Starts from the bookmark, as after a restart. Resolves to whether the run reached its end. */
  private async attempt(signal: AbortSignal, endsCaughtUp: boolean): Promise<boolean> {
    const { context } = this;
    const { source, options, bookmark, mapping, companion } = context;
    for (;;) {
      await this.begin();
      await this.copy(signal);
      if (signal.aborted) return false;
      this.caughtUpAt ??= await source.now();
      const { additions, caughtUpAt } = this;
      const until = additions?.position ?? options.stopAt;
      const mayEnd = () => endsCaughtUp && until === undefined && (signal === NEVER || (companion?.isDone ?? true));
      const goal = { caughtUpAt, until, mayEnd, onCaughtUp: this.onCaughtUp, repairs: this.repairs, audit: this.audit };
      const result = source.isLive ? await follow(context, goal, signal) : 'reached';
      if (!result) return false;
      if (result === 'copy') continue;
      if (!additions) return this.finish(signal);
      const { collections, views } = additions.inherited ? await inherit(context, additions) : additions;
      mapping.select([patternsOf(context)]);
      mapping.add(collections, views);
      this.additions = undefined;
      await bookmark.save();
    }
  }

  private async begin(): Promise<void> {
    const { context } = this;
    const { consistency, bookmark, sink, progress, options } = context;
    consistency.rewind();
    consistency.isCopying = [...bookmark.state.collections.values()].some((collection) => collection.options);
    await sink.begin(progress.newest);
    await this.onBegun();
    if (!options.users || this.hasAccounts) return;
    await syncAccounts(context);
    this.hasAccounts = true;
  }

  private async copy(signal: AbortSignal): Promise<void> {
    const { context } = this;
    const { consistency, changeLog, options, source } = context;
    if (consistency.isCopying) this.caughtUpAt = undefined;
    if (source.isLive && (consistency.isCopying || changeLog.hasSpool))
      await changeLog.startSpooling(options.spoolPath, this.fail);
    await copy(context, signal);
    checkStopAt(context, consistency.point, ExitCode.failed);
  }

  /** Resolves to false if stopped first. */
  private async finish(signal: AbortSignal): Promise<boolean> {
    const { sink, progress, destination, bookmark, companion } = this.context;
    progress.enter('finish');
    const [lost] = await destination.lost([...bookmark.state.collections.values()]);
    if (lost) throw gone(lost);
    await sink.indexes.finish(signal);
    if (signal.aborted) return false;
    this.onCaughtUp();
    if (signal === NEVER) return true;
    await this.accompanied;
    await companion?.conclude(signal);
    return !signal.aborted;
  }

  private readonly onCaughtUp = (): void => {
    const { context } = this;
    // From here on, --resync asks for another one.
    if (context.sink.indexes.pending === 0) context.bookmark.state.isResync = undefined;
    if (!this.additions) this.accompanied ??= context.companion?.start(context, this.stretch).catch(this.fail);
  };

  /** People move their application over and press Ctrl-C. They expect its last writes, and the indexes, to be there. */
  private async endCleanly(): Promise<void> {
    const { context } = this;
    const { source, progress, log } = context;
    this.caughtUpAt = await source.now().catch((error: unknown) => {
      if (!(error instanceof TransientError)) throw error;
      // It may have been shut down on purpose. What it was last seen to have must still arrive.
      log.warn(
        'the source does not answer, so any write in its last moments is missing: run the same line again to be sure.',
      );
      return progress.newest;
    });
    await retrying(() => this.attempt(NEVER, true), LAST_RETRY_MS, context, NEVER);
  }

  private readonly fail = (error: unknown): void => {
    this.failure ??= { error };
    this.halt.abort();
  };

  /** The last saved bookmark is valid too, so a store that is away costs only some repeated work. */
  private async saveAtEnd(saving: Promise<void>): Promise<void> {
    await saving.catch((error: unknown) => {
      if (!(error instanceof TransientError)) throw error;
      this.context.log.warn(
        `the bookmark could not be saved at the end, so the next run repeats a little: ${messageOf(error)}`,
      );
    });
  }
}
