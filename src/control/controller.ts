/** The state machine. Every run goes through it; one with an API can be told what to do. */
import type { BookmarkStore } from '../bookmark/bookmark.js';
import type { ControlRecord } from '../bookmark/control-record.js';
import { formatState, type State } from '../bookmark/format.js';
import type { StateName } from '../bookmark/states.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { Doorbell, pause, scoped } from '../engine/concurrency.js';
import type { Crew } from '../engine/crew.js';
import { Obstacles, refuse } from '../engine/obstacles.js';
import type { Progress } from '../engine/progress.js';
import { isSameIdentity } from '../engine/resume.js';
import { retrying } from '../engine/retry.js';
import type { Outcome } from '../engine/run.js';
import type { Deployment } from '../mongodb/deployment.js';
import { setBlock } from '../mongodb/write-block.js';
import { openQueue } from '../queue/open.js';
import { openStoreAfterSegments } from '../segments/lock.js';
import { prepare, type Settings, type Sides, warnOfSides, withSides } from '../wiring/sides.js';
import { commitBlockers } from './commit.js';
import {
  type CommitRequest,
  type Control,
  type LimitRequest,
  type Overview,
  type ReverseRequest,
  type StartRequest,
  StateError,
} from './contracts.js';
import { Course } from './course.js';
import { directed, loadOf, readState } from './direction.js';
import { type ErrorLog, Journal } from './journal.js';
import { overviewOf } from './live-overview.js';
import { Monitor } from './monitor.js';
import { ADVICE } from './wording.js';

/** What blocks a commit for a moment, such as a small index, is waited for. */
const COMMIT_GRACE_MS = 1000;

const WAYS_ON: Record<StateName, string> = {
  IDLE: 'Start it with POST /api/v1/start.',
  RUNNING: 'It can be paused, or committed.',
  PAUSED: 'Resume it first.',
  COMMITTING: 'Wait for the commit to end.',
  COMMITTED: 'It can only be reversed.',
  REVERSING: 'Wait until it is RUNNING.',
};

export class Controller implements Control {
  /** Missing while `IDLE`. */
  private record: ControlRecord | undefined;
  private course: Course | undefined;
  private monitor: Monitor | undefined;
  private port: number | undefined;
  /** A start that has yet to be planned, and so to be answered. */
  private starting: { record: ControlRecord; refusal?: unknown } | undefined;
  private isReady = false;
  private isOver = false;
  private call: string | undefined;
  private readonly changed = new Doorbell();
  private readonly reporting: { log: Journal; progress: Progress };

  private constructor(
    private readonly given: Settings,
    private readonly store: BookmarkStore,
    private saved: State | undefined,
    { log, progress }: { log: ErrorLog; progress: Progress },
    private readonly stop: AbortSignal,
  ) {
    this.reporting = { log: new Journal(log), progress };
    const isFresh = !saved || directed(given, saved.control).forceDump;
    const fresh: ControlRecord = { state: 'RUNNING', blocked: [] };
    this.record = isFresh ? (given.serve ? undefined : fresh) : (saved.control ?? fresh);
    if (given.hasApi || saved?.control) progress.state = () => this.state;
  }

  /** Takes the bookmark's lock, which `close` gives back. */
  static async open(given: Settings, reporting: { log: ErrorLog; progress: Progress }, stop: AbortSignal) {
    prepare(given);
    const lock = () => openStoreAfterSegments(given, reporting.log, stop);
    const store = (await retrying(lock, given.retryForMS, reporting, stop)) ?? (await lock());
    try {
      return new Controller(given, store, await readState(store), reporting, stop);
    } catch (error) {
      await store.close().catch(() => {});
      throw error;
    }
  }

  async close(): Promise<void> {
    await this.store.close().catch(() => {});
  }

  private get state(): StateName {
    return this.shown?.state ?? 'IDLE';
  }

  private get shown(): ControlRecord | undefined {
    const { record, course } = this;
    return record?.state === 'COMMITTED' && course?.isOpening ? { ...record, state: 'COMMITTING' } : record;
  }

  async toEnd(port?: number): Promise<Outcome> {
    const { given, store, stop, reporting } = this;
    this.port = port;
    if (this.state === 'PAUSED' && !given.hasApi) {
      throw new MirrorError(
        `the bookmark ${store.name} is paused, and without --port nothing could resume it.`,
        'Run the same line with --port, and then mirror resume.',
        ExitCode.refused,
      );
    }
    try {
      for (;;) {
        if (!this.record) await this.idle();
        const record = this.record ?? this.starting?.record;
        if (!record || stop.aborted) return 'stopped';
        const outcome = await this.steer(record).catch((error: unknown) => this.refuseStart(error));
        if (outcome === 'done' || outcome === 'stopped') return outcome;
        this.saved = await readState(store);
        reporting.progress.startOver();
      }
    } finally {
      this.isOver = true;
      this.changed.ring();
      for (const side of this.record?.blocked ?? []) {
        // A line that was refused may have the sides wrong.
        const where = this.course?.bookmark ? this.overview()[side].hosts : `the set ${this.saved?.[side].name}`;
        reporting.log.warn(
          `writes on the ${side} stay blocked (${where}). mirror unblock --source with its address lifts that.`,
        );
      }
    }
  }

  overview(): Overview {
    const { given, shown: record, saved, course, monitor, reporting } = this;
    return overviewOf({ given, record, saved, course, monitor, ...reporting }, this.commitBlockers());
  }

  start(request: StartRequest): Promise<void> {
    return this.alone('start', ['IDLE'], async () => {
      const record: ControlRecord = { state: 'RUNNING', blocked: [], start: request };
      prepare(directed(this.given, record));
      const starting: NonNullable<Controller['starting']> = { record };
      this.starting = starting;
      this.changed.ring();
      await this.until(() => this.starting !== starting);
      if (starting.refusal) throw starting.refusal;
    });
  }

  pause(): Promise<void> {
    return this.alone('pause', ['RUNNING'], async () => {
      const course = await this.ready();
      await course.committing;
      await course.pause();
      this.reporting.log.info('paused');
    });
  }

  resume(): Promise<void> {
    return this.alone('resume', ['PAUSED'], async () => {
      await (await this.ready()).resume();
      this.reporting.log.info('resumed');
    });
  }

  commit({ blockWrites, timeoutSeconds = this.given.commitTimeoutMS / 1000 }: CommitRequest): Promise<void> {
    return this.alone('commit', ['RUNNING'], async () => {
      const { course } = this;
      const blocksSource = blockWrites ?? course?.blocks.blocksOnCommit ?? false;
      const obstacle = blocksSource && course?.blocks.whyNot('source');
      if (obstacle) refuse([obstacle]);
      const deadline = performance.now() + COMMIT_GRACE_MS;
      while (this.commitBlockers().length > 0 && performance.now() < deadline) await pause(10);
      const blockers = this.commitBlockers();
      if (!course || blockers.length > 0)
        throw new StateError(
          `it cannot be committed now: ${blockers.join('; ')}.`,
          `Nothing was changed. ${ADVICE.watch.command}.`,
        );
      await course.commit({ startedAt: new Date().toISOString(), blocksSource, timeoutSeconds });
    });
  }

  reverse({ force = false }: ReverseRequest): Promise<void> {
    return this.alone('reverse', ['COMMITTED'], async () => {
      await (await this.ready()).reverse(force);
      this.reporting.log.info('reversing: sending back what the new side has taken since the commit');
    });
  }

  limit(request: LimitRequest): Promise<void> {
    return this.alone('change its limits', ['RUNNING', 'PAUSED', 'COMMITTING', 'COMMITTED'], async () => {
      const course = await this.ready();
      const changed = loadOf(course.setup.limits.options);
      for (const name of ['maxDocsPerSecond', 'maxBytesPerSecond', 'loadLevel'] as const) {
        if (request[name] !== undefined) changed[name] = request[name] ?? undefined;
      }
      if (this.record) this.record.load = { given: loadOf(this.given), changed };
      await course.save();
      await course.limit(changed);
    });
  }

  private async alone(verb: string, states: readonly StateName[], task: () => Promise<void>): Promise<void> {
    if (this.stop.aborted || this.isOver) throw stopping();
    if (!states.includes(this.state))
      throw new StateError(`mirror is ${this.state}, so it cannot ${verb}.`, WAYS_ON[this.state]);
    if (this.call)
      throw new StateError(`a call to ${this.call} is still under way.`, 'Try again when it has been answered.');
    this.call = verb;
    await task().finally(() => {
      this.call = undefined;
    });
  }

  private async until(condition: () => boolean): Promise<void> {
    while (!condition() && !this.isOver) await this.changed.wait();
    if (!condition()) throw stopping();
  }

  private async ready(): Promise<Course> {
    await this.until(() => this.isReady);
    if (!this.course) throw stopping();
    return this.course;
  }

  private commitBlockers(): string[] {
    const { course, state } = this;
    if (state !== 'RUNNING') return [`it is ${state}`];
    if (course?.committing) return ['the last commit is still being given up'];
    return this.isReady && course?.run ? commitBlockers(course.run.context) : ['it is still planning'];
  }

  private connected<Result>(
    settings: Settings,
    task: (sides: Sides, obstacles: Obstacles, signal: AbortSignal) => Promise<Result>,
  ) {
    const obstacles = new Obstacles();
    return withSides(settings, this.reporting, obstacles, this.stop, (sides) =>
      scoped(this.stop, (signal) => task(sides, obstacles, signal)),
    );
  }

  /** Stays connected, so that a wrong login is known before the night. */
  private async idle(): Promise<void> {
    await this.connected(this.given, async ([source, destination], obstacles, signal) => {
      refuse(obstacles.all);
      if (!source || !destination) return;
      this.monitor = new Monitor({ source, destination }, this.reporting.progress);
      this.monitor.watch(signal);
      signal.addEventListener('abort', () => this.changed.ring());
      while (!this.starting && !signal.aborted) await this.changed.wait();
    });
  }

  private async steer(record: ControlRecord): Promise<Outcome | 'reversed'> {
    const { given, store, stop, reporting, saved } = this;
    const settings = directed(given, record);
    if (given.forceDump !== settings.forceDump || given.resync !== settings.resync)
      reporting.log.warn('--forceDump and --resync do not start a cutover again. To do that, remove its bookmark.');
    record.port = this.port;
    const outcome = await this.connected(settings, async ([source, destination], obstacles, signal) => {
      let crew: Crew | undefined;
      try {
        refuse(obstacles.all);
        if (!source || !destination) return 'stopped';
        if (saved?.control?.blocked.includes('destination') && saved.control !== record)
          record.blocked = isSameIdentity(saved.destination, destination.identity) ? ['destination'] : [];
        warnOfSides(settings, source, destination, reporting.log);
        const verifies = settings.verify && !record.commit?.end;
        const companion = verifies
          ? (await import('../wiring/verification.js')).backgroundVerifier(settings, reporting)
          : undefined;
        // From a commit on nothing is left to copy, and after a reverse the workers have the sides the wrong way round.
        crew = record.commit || record.turn ? undefined : await openQueue(settings, reporting.log);
        const course = new Course(
          { given, record, saved, store, reporting, stop },
          { source, destination },
          companion,
          crew,
        );
        course.onReady = () => {
          Object.assign(this, { record, starting: undefined, isReady: true });
          reporting.log.withdraw(REFUSED_START);
          this.changed.ring();
        };
        this.course = course;
        this.monitor = new Monitor(course.sides, reporting.progress);
        if (given.hasApi) this.monitor.watch(signal, course);
        return await course.toEnd();
      } catch (error) {
        await this.abandonCommit(record, source, error);
        throw error;
      } finally {
        this.isReady = false;
        await crew?.close();
      }
    });
    if (outcome === 'reversed') this.course = undefined;
    return outcome ?? 'stopped';
  }

  /** A process that fails must not leave the source blocked for a commit that nothing is working on. */
  private async abandonCommit(record: ControlRecord, source: Deployment | undefined, error: unknown): Promise<void> {
    const { course, saved, store } = this;
    const hasLostLock = error instanceof MirrorError && error.exitCode === ExitCode.locked;
    if (record.state !== 'COMMITTING' || hasLostLock) return;
    if (course?.bookmark) return course.giveUp(error);
    if (!source || !saved || !isSameIdentity(saved.source, source.identity)) return;
    if (record.blocked.includes('source')) await setBlock(source, false);
    const blocked = record.blocked.filter((side) => side !== 'source');
    await store.write(
      formatState({ ...saved, control: Object.assign(record, { state: 'RUNNING', commit: undefined, blocked }) }),
    );
    this.reporting.log.warn('the commit is given up. The source can be written, and the destination must not be.');
  }

  /** A start that is refused before it has a bookmark is the caller's error, and `IDLE` goes on. */
  private refuseStart(error: unknown): 'refused' {
    const { starting } = this;
    if (starting) starting.refusal = error;
    const isFatal = !starting || this.course?.bookmark !== undefined;
    Object.assign(this, { starting: undefined, course: undefined });
    this.changed.ring();
    if (isFatal) throw error;
    if (error instanceof MirrorError) this.reporting.log.warn(`${REFUSED_START}: ${error.message}`);
    return 'refused';
  }
}

const REFUSED_START = 'a start was refused';
const stopping = () => new StateError('mirror is stopping.', 'Run the same line again, and repeat the call.');
