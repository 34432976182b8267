/** A run from start to end: plan, copy, catch up, follow, finish. */
import type { BookmarkStore } from '../bookmark/bookmark.js';
import { ExitCode, MirrorError, messageOf, TransientError } from '../errors.js';
import { ChangeLog } from './change-log.js';
import { Consistency } from './consistency.js';
import type { Context, Setup } from './context.js';
import { copy } from './copy.js';
import { follow } from './follow.js';
import { hostOf } from './host.js';
import { type Additions, type Plan, pastStopAt, patternsOf, plan } from './plan.js';
import type { Position } from './position.js';
import { retrying } from './retry.js';
import { syncAccounts } from './schema-changes.js';
import { watch } from './watch.js';

/** `done` is a bounded run that reached its end; `stopped` is any run that a signal ended. */
export type Outcome = 'done' | 'stopped';

/** After a signal, how long to retry a failing side. */
const LAST_RETRY_MS = 10_000;
const NEVER = new AbortController().signal;

export async function run(setup: Setup, store: BookmarkStore, stop: AbortSignal): Promise<Outcome> {
  setup.progress.stall = () => setup.destination.stall() ?? setup.source.stall();
  const prepare = async () => ({ planned: await plan(setup, store), now: await setup.source.now() });
  const prepared = await retrying(prepare, setup.options.retryForMS, setup, stop);
  if (!prepared) return 'stopped';
  const context = await contextOf(setup, prepared.planned, prepared.now);
  return new Run(context, prepared.planned.additions, stop).toEnd();
}

async function contextOf(setup: Setup, { bookmark, mapping }: Plan, now: Position): Promise<Context> {
  const { destination, progress, options } = setup;
  const consistency = new Consistency(bookmark, options, now);
  if (options.stopAt !== undefined && consistency.point > options.stopAt) {
    throw pastStopAt(options.stopAt, consistency.point, ExitCode.refused);
  }
  const parts = { ...setup, bookmark, mapping, consistency, changeLog: await ChangeLog.open(setup, bookmark) };
  const sink = destination.open(hostOf(parts, NEVER));
  progress.sample(now);
  progress.probe = () => ({
    position: bookmark.state.position,
    collections: bookmark.state.collections.size,
    isConsistent: consistency.isConsistent && bookmark.state.selections.length === 1,
    pendingIndexes: sink.indexes.pending,
  });
  return { ...parts, sink };
}

class Run {
  /** Aborted by a signal, or by the failure of something in the background. */
  private readonly halt = new AbortController();
  private failure: { error: unknown } | undefined;
  private caughtUpAt: Position | undefined;
  private hasAccounts = false;

  constructor(
    private readonly context: Context,
    private additions: Additions | undefined,
    private readonly stop: AbortSignal,
  ) {}

  async toEnd(): Promise<Outcome> {
    const { context, halt, stop } = this;
    const { source, options, sink, changeLog, consistency, bookmark, progress } = context;
    const ended = new AbortController();
    stop.addEventListener('abort', () => halt.abort(), { signal: ended.signal });
    if (stop.aborted) halt.abort();
    if (source.isLive) watch(context, this.fail, ended.signal).catch(this.fail);
    try {
      const isDone = await retrying(
        () => this.attempt(halt.signal, options.once),
        options.retryForMS,
        context,
        halt.signal,
      );
      if (this.failure) throw this.failure.error;
      if (isDone) return 'done';
      const isBounded = options.once || options.stopAt !== undefined;
      if (!isBounded && progress.isCaughtUp) await this.endCleanly();
      else
        context.log.warn('stopped before catching up: the destination is incomplete until the same line is run again.');
      return 'stopped';
    } finally {
      ended.abort();
      await Promise.all([sink.indexes.abandon(), changeLog.stopSpooling()]);
      consistency.settleHorizon();
      await this.saveAtEnd(
        bookmark
          .save()
          .then(() => changeLog.trim())
          .then(() => bookmark.save()),
      );
    }
  }

  /** Starts from the bookmark, as after a restart. Resolves to whether the run reached its end. */
  private async attempt(signal: AbortSignal, endsCaughtUp: boolean): Promise<boolean> {
    const { context } = this;
    const { source, options, bookmark, mapping } = context;
    for (;;) {
      await this.begin();
      await this.copy(signal);
      if (signal.aborted) return false;
      this.caughtUpAt ??= await source.now();
      const { additions, caughtUpAt } = this;
      const until = additions?.position ?? options.stopAt;
      const goal = { caughtUpAt, until, endsCaughtUp: endsCaughtUp && until === undefined };
      const result = source.isLive ? await follow(context, goal, signal) : 'reached';
      if (!result) return false;
      if (result === 'copy') continue;
      if (!additions) return this.finish(signal);
      mapping.select([patternsOf(context)]);
      mapping.add(additions.collections, additions.views);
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
    if (!options.users || this.hasAccounts) return;
    for (const type of ['role', 'user'] as const) await syncAccounts(context, type);
    this.hasAccounts = true;
  }

  private async copy(signal: AbortSignal): Promise<void> {
    const { context } = this;
    const { consistency, changeLog, options, source } = context;
    if (consistency.isCopying) this.caughtUpAt = undefined;
    if (source.isLive && (consistency.isCopying || changeLog.hasSpool))
      await changeLog.startSpooling(options.spoolPath, this.fail);
    await copy(context, signal);
    if (options.stopAt !== undefined && consistency.point > options.stopAt) {
      throw pastStopAt(options.stopAt, consistency.point, ExitCode.failed);
    }
  }

  /** Resolves to false if stopped first. */
  private async finish(signal: AbortSignal): Promise<boolean> {
    const { sink, progress, destination, bookmark } = this.context;
    progress.enter('finish');
    const [lost] = (await destination.audit([...bookmark.state.collections.values()])).lost;
    if (lost) {
      throw new MirrorError(
        `${lost.destination} was dropped or replaced on the destination by someone else.`,
        'Keep other writers off the mirrored collections, and start again with --forceDump --drop.',
      );
    }
    await sink.indexes.finish(signal);
    return !signal.aborted;
  }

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
