/** One direction of a migration: the run, its commit, and the watch after that, until it is stopped or reversed. */

import { Bookmark, type BookmarkStore } from '../bookmark/bookmark.js';
import type { CommitEnd, CommitRecord, ControlRecord, Load } from '../bookmark/control-record.js';
import { formatState, type State } from '../bookmark/format.js';
import { ExitCode, MirrorError, messageOf } from '../common/errors.js';
import { NEVER, scoped } from '../engine/concurrency.js';
import type { Companion, Setup } from '../engine/context.js';
import type { Crew } from '../engine/crew.js';
import { Mapping } from '../engine/mapping.js';
import { refuse } from '../engine/obstacles.js';
import type { Progress } from '../engine/progress.js';
import { retrying } from '../engine/retry.js';
import { type Outcome, openRun, type Run } from '../engine/run.js';
import { isScratch } from '../namespaces/namespace.js';
import { type Settings, setupOf } from '../wiring/sides.js';
import { Blocks, type Both } from './blocks.js';
import { Commit } from './commit.js';
import { StateError } from './contracts.js';
import { directed, hasCutOver, isCuttingOver } from './direction.js';
import type { Journal } from './journal.js';
import { LateWriteWatch, lateWritesError } from './late-writes.js';
import { checkOriginalLine } from './original-line.js';
import { checkReversible, turnedState } from './reverse.js';
import { whySurplus } from './runbook.js';
import { ADVICE } from './wording.js';

const UNBLOCK_RETRY_MS = 30_000;
const UNFINISHED = 'the commit did not finish';

export interface Situation {
  /** The command line's. */
  readonly given: Settings;
  readonly record: ControlRecord;
  /** What the bookmark held, if anything. */
  readonly saved: State | undefined;
  readonly store: BookmarkStore;
  readonly reporting: { readonly log: Journal; readonly progress: Progress };
  readonly stop: AbortSignal;
}

export class Course {
  readonly setup: Setup;
  readonly blocks: Blocks;
  run: Run | undefined;
  bookmark: Bookmark | undefined;
  commitFailure: MirrorError | undefined;
  /** Resolves once a commit, or the giving up of one, is over. */
  committing: Promise<void> | undefined;
  /** Called once it can take calls. */
  onReady = () => {};
  /** `COMMITTED` is shown only once it is durable, and a reverse can follow. */
  isOpening = false;
  private readonly settings: Settings;
  private readonly runOver = new AbortController();
  private watching: { watch: LateWriteWatch; halt: AbortController; done: Promise<void> } | undefined;
  private reversing: Promise<void> | undefined;
  private isTurned = false;

  constructor(
    private readonly situation: Situation,
    readonly sides: Both,
    companion: Companion | undefined,
    crew: Crew | undefined,
  ) {
    const { given, record, saved, store, reporting } = situation;
    this.settings = directed(given, record);
    const control = given.hasApi || saved?.control ? record : undefined;
    this.setup = {
      ...setupOf(this.settings, sides.source, sides.destination, store.home, reporting),
      companion,
      crew,
      control,
    };
    this.blocks = new Blocks(sides, this.settings, record, store.home, this.save);
  }

  readonly save = async (): Promise<void> => this.bookmark?.save();

  async toEnd(): Promise<Outcome | 'reversed'> {
    const { record, saved, store } = this.situation;
    if (saved && hasCutOver(record)) {
      const state = { ...saved, control: record };
      checkOriginalLine(this.setup, state, store.name);
      this.bookmark = new Bookmark(store, state);
    }
    const outcome = record.commit?.end ? 'done' : await this.mirror();
    return record.commit?.end ? this.watch(record.commit, record.commit.end) : outcome;
  }

  async pause(): Promise<void> {
    await this.enter('PAUSED');
    await this.run?.brake.hold();
    await this.save();
  }

  async resume(): Promise<void> {
    await this.enter('RUNNING');
    this.run?.brake.release();
  }

  async limit(load: Load): Promise<void> {
    const { run, setup } = this;
    const isNewLevel = load.loadLevel !== setup.limits.options.loadLevel;
    setup.limits.options = { ...setup.limits.options, ...load };
    if (!isNewLevel || !run || this.situation.record.state !== 'RUNNING' || this.committing) return;
    await run.brake.hold();
    run.brake.release();
  }

  async commit(commit: CommitRecord): Promise<void> {
    const { record } = this.situation;
    record.commit = commit;
    await this.enter('COMMITTING').catch((error: unknown) => {
      record.commit = undefined;
      throw error;
    });
    this.commitFailure = undefined;
    this.situation.reporting.log.withdraw(UNFINISHED);
    this.beginCommit();
  }

  reverse(force: boolean): Promise<void> {
    const reversing = this.turn(force);
    this.reversing = reversing.catch(() => {});
    return reversing;
  }

  /** The block of a commit that was given up while the source did not answer. */
  async liftLeftover(): Promise<void> {
    if (this.run && !this.committing && !isCuttingOver(this.situation.record)) await this.blocks.lift('source');
  }

  private async enter(state: ControlRecord['state']): Promise<void> {
    const { record } = this.situation;
    const before = record.state;
    record.state = state;
    await this.save().catch((error: unknown) => {
      record.state = before;
      throw error;
    });
  }

  private async mirror(): Promise<Outcome> {
    const { setup, situation, blocks } = this;
    const { record, store, stop, saved } = situation;
    const persist = <Result>(attempt: () => Promise<Result>) =>
      retrying(attempt, setup.options.retryForMS, setup, stop);
    if (!saved) refuse((await persist(() => whySurplus(this.settings.processId, this.sides.source))) ?? []);
    const decision = await persist(() => blocks.decide(setup.log));
    refuse(decision?.blockers ?? []);
    if (record.start?.reversible && !saved) await persist(() => checkReversible(situation, setup));
    const run = await openRun(setup, store, stop);
    if (!run) return 'stopped';
    [this.run, this.bookmark] = [run, run.context.bookmark];
    if (decision?.blocksDestination) {
      await persist(async () => {
        // A block waits for open transactions, and a killed run may have left one.
        await setup.destination.fence(run.context.bookmark.state);
        await blocks.set('destination');
      });
      await persist(() => blocks.announce(run.context.bookmark.state, setup.log));
    }
    if (record.state === 'PAUSED') await run.brake.hold();
    run.onBegun = async () => {
      if (record.state === 'REVERSING') await this.enter('RUNNING');
    };
    if (setup.control) await persist(this.save);
    const ended = run.toEnd();
    if (record.state === 'COMMITTING') this.beginCommit();
    this.onReady();
    return ended.finally(async () => {
      this.runOver.abort();
      await this.committing;
    });
  }

  private beginCommit(): void {
    const { run, sides, blocks } = this;
    const { record, stop, reporting } = this.situation;
    if (!run || !record.commit) return;
    const intended = record.commit;
    const commit = new Commit(run, sides, blocks, intended);
    reporting.log.info(`committing${intended.blocksSource ? ': blocking writes on the source' : ''}`);
    const carryOut = async () => {
      try {
        intended.end = await commit.toEnd(AbortSignal.any([stop, this.runOver.signal]));
        if (intended.end) run.end();
      } catch (error) {
        await this.giveUp(error);
        await commit.over;
        run.brake.release();
      }
    };
    this.committing = carryOut().finally(() => {
      this.committing = undefined;
    });
  }

  /** Back to `RUNNING`, with the source writable. */
  async giveUp(error: unknown): Promise<void> {
    const { record, reporting } = this.situation;
    if (record.commit) record.commit.end = undefined;
    const lift = () => retrying(() => this.blocks.lift('source'), UNBLOCK_RETRY_MS, reporting, NEVER);
    await lift().catch((failure: unknown) => reporting.log.debug(messageOf(failure)));
    const source = record.blocked.includes('source')
      ? 'THE SOURCE MAY STILL BE BLOCKED: mirror unblock --source lifts that.'
      : 'The source can be written, and the destination must not be.';
    const { remedy = 'Commit again.', exitCode = ExitCode.failed } = error instanceof MirrorError ? error : {};
    this.commitFailure = new MirrorError(`${UNFINISHED}: ${messageOf(error)}`, `${source}\n${remedy}`, exitCode);
    Object.assign(record, { state: 'RUNNING', commit: undefined });
    reporting.log.error(this.commitFailure);
    await this.save().catch((failure: unknown) => reporting.log.warn(messageOf(failure)));
  }

  private async watch(commit: CommitRecord, end: CommitEnd): Promise<Outcome | 'reversed'> {
    const { setup, bookmark } = this;
    const { record, stop, reporting } = this.situation;
    if (!bookmark) throw new Error('a commit has no bookmark');
    reporting.progress.enter('committed');
    this.isOpening = record.state === 'COMMITTING';
    if (this.isOpening) await retrying(() => this.openDestination(commit), commit.timeoutSeconds * 1000, setup, stop);
    this.isOpening = false;
    if (record.state !== 'COMMITTED') return 'stopped';
    const watched = { ...setup, bookmark, mapping: new Mapping(setup, bookmark.state) };
    const watch = new LateWriteWatch(watched, commit, end, reporting.log);
    if (setup.options.once) {
      reporting.log.warn('this bookmark is committed, so nothing more is mirrored.');
      await retrying(() => watch.catchUp(stop), setup.options.retryForMS, setup, stop);
    }
    while (!setup.options.once && !stop.aborted && !this.isTurned) {
      const halt = new AbortController();
      this.watching = { watch, halt, done: watch.follow(AbortSignal.any([stop, halt.signal])) };
      this.onReady();
      await this.watching.done;
      await this.reversing;
    }
    if (this.isTurned) return 'reversed';
    await this.save();
    const late = lateWritesError(commit);
    if (late) throw late;
    return stop.aborted && setup.options.once ? 'stopped' : 'done';
  }

  private async openDestination(commit: CommitRecord): Promise<void> {
    await this.blocks.lift('destination');
    commit.committedAt = new Date().toISOString();
    await this.enter('COMMITTED');
    const seconds = (Date.parse(commit.committedAt) - Date.parse(commit.startedAt)) / 1000;
    this.setup.log.info(`committed after ${seconds} s: the destination has every write, and can be written.`);
    for (const { source, destination } of this.bookmark?.state.collections.values() ?? []) {
      if (isScratch(source))
        this.setup.log.warn(`${destination} is what an unfinished $out had written. Drop it on the destination.`);
    }
  }

  private async turn(force: boolean): Promise<void> {
    const { watching, bookmark, situation } = this;
    const { commit } = situation.record;
    if (!watching || !bookmark || !commit?.end) throw new Error('a reverse has no commit');
    watching.halt.abort();
    await watching.done;
    const turned = await turnedState(situation, this.setup, bookmark.state, commit.end);
    await scoped(situation.stop, (signal) => watching.watch.catchUp(signal));
    const late = lateWritesError(commit)?.message ?? (commit.hasGap && 'the old source may have been written unseen.');
    if (late && !force) {
      throw new StateError(
        `a reverse would not make the two sides equal. ${late}`,
        `mirror verify shows what differs. Carry over what you want to keep; then ${ADVICE.force.command}.`,
      );
    }
    // No earlier save may land after this one.
    await bookmark.save();
    await situation.store.write(formatState(turned));
    this.bookmark = undefined;
    this.isTurned = true;
    Object.assign(situation.record, turned.control);
  }
}
