/** The work of `COMMITTING`, beside a run that keeps following until there is nothing left to follow. */
import type { CommitEnd, CommitRecord } from '../bookmark/control-record.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { formatCount, formatDuration } from '../common/units.js';
import { pause, scoped } from '../engine/concurrency.js';
import type { Context } from '../engine/context.js';
import { gone } from '../engine/mapping.js';
import { Progress } from '../engine/progress.js';
import { retrying } from '../engine/retry.js';
import type { Run } from '../engine/run.js';
import { newestPosition } from '../mongodb/source/history.js';
import { crashesOnScratch } from '../mongodb/write-block.js';
import { isScratch } from '../namespaces/namespace.js';
import type { Blocks, Both } from './blocks.js';
import { ADVICE } from './wording.js';

const POLL_MS = 2;
const SCRATCH_POLL_MS = 50;
/** A source that is not blocked has had its last write if none came for this long. */
const QUIET_MS = 250;
const MAX_BUSY_MS = 10_000;

/** What would make a commit slow, or wrong. */
export function commitBlockers({ progress, options, companion, sink, consistency, bookmark }: Context): string[] {
  if (options.once || options.stopAt !== undefined) return ['this run ends by itself (--once or --stopAt)'];
  if (bookmark.state.percent !== undefined) return ['only a sample of the documents is mirrored (--percent)'];
  const { phase, lagSeconds, waitingFor, verification } = progress.status();
  if (phase === 'plan') return [`it is still starting${waitingFor ? `, and waiting for ${waitingFor}` : ''}`];
  const isCopying = consistency.isCopying || bookmark.state.selections.length > 1;
  const differences = verification?.differences ?? 0;
  const blockers = [
    isCopying && 'the copy is not finished',
    !isCopying &&
      phase !== 'follow' &&
      `it is catching up${lagSeconds ? `, ${formatDuration(lagSeconds)} behind` : ''}`,
    phase === 'follow' && consistency.isUncertain && 'the destination is not consistent yet',
    sink.indexes.pending > 0 && `${formatCount(sink.indexes.pending, 'index')} to build`,
    companion && !companion.hasScanned && 'the verifier has yet to scan everything',
    differences > 0 &&
      `the verifier found ${formatCount(differences, 'difference')}: mirror verify --repair mends them`,
    waitingFor !== null && `it is waiting for ${waitingFor}`,
  ];
  return blockers.filter((one) => typeof one === 'string');
}

export class Commit {
  /** Resolves once nothing of it is under way, which may be after it has been given up. */
  over: Promise<unknown> = Promise.resolve();
  private step = 'blocking the source';
  /** Its failures are not the run's, and would be in its own way. */
  private readonly own = new Progress();

  constructor(
    private readonly run: Run,
    private readonly sides: Both,
    private readonly blocks: Blocks,
    private readonly record: CommitRecord,
  ) {}

  /** Leaves the run held, with all written. Resolves to nothing if stopped, and throws if it cannot finish. */
  async toEnd(stop: AbortSignal): Promise<CommitEnd | undefined> {
    const timeoutMS = this.record.timeoutSeconds * 1000;
    const end = await scoped(stop, async (signal, abort) => {
      const deadline = pause(timeoutMS, signal).then(abort);
      await this.awaitScratch(signal);
      if (signal.aborted) return undefined;
      if (this.record.blocksSource) await this.persist(() => this.blocks.set('source'), signal);
      if (signal.aborted) return undefined;
      // A destination that hangs must not keep the source blocked, so the deadline does not wait for the work.
      const work = this.persist(() => this.drainAndFinish(signal), signal);
      this.over = work.catch(() => {});
      return Promise.race([work, deadline.then(() => undefined)]);
    });
    if (end || stop.aborted) return end;
    const { progress } = this.run.context;
    const reason = this.own.failure ?? progress.status().waitingFor;
    throw new MirrorError(
      `it was still ${this.step} after ${formatDuration(this.record.timeoutSeconds)}${reason ? `, waiting for ${reason}` : ''}.`,
      this.step === 'blocking the source'
        ? 'A block waits for the transactions that are open on the source. End them, and commit again.'
        : `Commit again once that is mended, or ${ADVICE.moreTime.command}.`,
    );
  }

  /** What an `$out` is filling or has left, if a block of the source cannot stand beside it. */
  private get scratch(): string | undefined {
    if (!this.record.blocksSource || !crashesOnScratch(this.sides.source)) return undefined;
    return [...this.run.context.bookmark.state.collections.values()].find(({ source }) => isScratch(source))?.source;
  }

  /** A block would cut off an `$out` that is under way. */
  private async awaitScratch(signal: AbortSignal): Promise<void> {
    const deadline = performance.now() + MAX_BUSY_MS;
    while (this.scratch && performance.now() < deadline && !signal.aborted) await pause(SCRATCH_POLL_MS, signal);
    if (!signal.aborted) this.refuseScratch();
  }

  private refuseScratch(): void {
    const { scratch } = this;
    if (!scratch) return;
    throw new MirrorError(
      `an $out has not finished with ${scratch}, and MongoDB 6.0 crashes at an election while it is blocked with such a collection.`,
      'Let no $out run on the source, drop that collection there if it stays, and commit again.',
    );
  }

  private persist<Result>(attempt: () => Promise<Result>, signal: AbortSignal): Promise<Result | undefined> {
    return retrying(attempt, Number.MAX_SAFE_INTEGER, { progress: this.own, log: quiet(this.run.context) }, signal);
  }

  private async drainAndFinish(signal: AbortSignal): Promise<CommitEnd> {
    const { context, brake } = this.run;
    const { destination, bookmark, sink, consistency } = context;
    if (!brake.isHeld) await this.drain(signal);
    this.refuseScratch();
    this.step = 'finishing the indexes';
    const collections = [...bookmark.state.collections.values()];
    const [[lost], catalog] = await Promise.all([destination.lost(collections), destination.reader.catalog(true)]);
    if (lost) throw gone(lost);
    // Before expiry times are armed: what the destination then expires is a write like any other to a reverse.
    const position = await newestPosition(this.sides.destination);
    signal.throwIfAborted();
    await sink.indexes.finish(signal);
    signal.throwIfAborted();
    const mirrored = new Set([...collections, ...bookmark.state.views.values()].map((one) => one.destination));
    const present = bookmark.state.tailOnly ? [] : [...catalog.collections, ...catalog.views];
    const foreign = present.map(({ namespace }) => namespace).filter((namespace) => !mirrored.has(namespace));
    return { watched: consistency.applied, destination: position, foreign };
  }

  /** Until a whole round, from the source's newest position to the verdict and back, meets no write. */
  private async drain(signal: AbortSignal): Promise<void> {
    const { context, brake } = this.run;
    const { progress, companion, consistency } = context;
    const { blocksSource } = this.record;
    for (let busySince: number | undefined; ; ) {
      await this.catchUp(signal);
      const { changes, lastChange } = progress;
      busySince ??= performance.now();
      this.step = 'waiting for the verifier';
      const { differences = 0, unverified = 0 } = (await companion?.verdict(signal)) ?? {};
      if (differences > 0) {
        throw new MirrorError(
          `the verifier found ${formatCount(differences, 'difference')}.`,
          'mirror verify --repair mends them; then commit again.',
          ExitCode.different,
        );
      }
      if (!blocksSource && lastChange) await pause(lastChange.at + QUIET_MS - performance.now(), signal);
      await this.catchUp(signal);
      if (progress.changes === changes && unverified === 0) {
        await brake.hold();
        if (progress.changes === changes && consistency.isAtRest) return;
        brake.release();
      }
      if (progress.changes === changes || performance.now() - busySince < MAX_BUSY_MS) continue;
      throw new MirrorError(
        `the source is still being written${progress.lastChange ? `, last in ${progress.lastChange.namespace}` : ''}.`,
        blocksSource
          ? 'A login with the role root or restore writes through the block. Stop that writer, and commit again.'
          : `Stop the application first, or ${ADVICE.block.command}.`,
      );
    }
  }

  private async catchUp(signal: AbortSignal): Promise<void> {
    const { source, consistency, sink, bookmark } = this.run.context;
    this.step = 'applying the last writes';
    const now = await source.now();
    const isThere = () =>
      this.run.audit.covers(now) &&
      consistency.applied >= now &&
      consistency.isAtRest &&
      sink.indexes.pending === 0 &&
      bookmark.state.selections.length === 1;
    while (!signal.aborted && !isThere()) await pause(POLL_MS, signal);
    signal.throwIfAborted();
  }
}

/** The retry's own line would promise to keep trying for ever. */
const quiet = ({ log }: Context) => ({
  debug: log.debug.bind(log),
  info: log.debug.bind(log),
  warn: log.warn.bind(log),
});
