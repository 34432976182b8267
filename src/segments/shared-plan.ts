/** The bookmark as a segment sees it: read at any time, and changed in short turns under its lock. */
import type { BookmarkPlace, BookmarkStore } from '../bookmark/bookmark.js';
import { parseState, type State } from '../bookmark/format.js';
import { ExitCode, MirrorError, TransientError } from '../common/errors.js';
import { formatCount } from '../common/units.js';
import type { Segment, Setup } from '../engine/context.js';
import { hasSameSelection } from '../engine/draft.js';
import { checkSides } from '../engine/resume.js';
import { checkLogin } from '../engine/segment-plan.js';
import { isLocked, waitForTurn } from './lock.js';

const NEW_PLAN = 'stop its segments, remove it, and run them again with --drop';

/** A run that is no segment has taken the plan, with whatever was left of it. */
export class PlanClosed extends Error {}

export class SharedPlan {
  private isWaiting = false;

  constructor(
    private readonly setup: Setup,
    private readonly segment: Segment,
    readonly place: BookmarkPlace,
    private readonly lock: () => Promise<BookmarkStore>,
  ) {}

  /** For the status line. */
  get waitingFor(): string | undefined {
    return this.isWaiting ? `another process to let go of the bookmark ${this.place.name}` : undefined;
  }

  /** Nothing if there is no plan yet. Throws unless this command line may work on it. */
  async look(): Promise<State | undefined> {
    const { setup, place } = this;
    const text = await place.read();
    if (text === undefined) return undefined;
    const state = parseState(text, place.name);
    const refusal = (cause: string, remedy: string) =>
      new MirrorError(`the bookmark ${place.name} ${cause}.`, remedy, ExitCode.refused);
    checkSides(setup, state, place.name, NEW_PLAN);
    if (!state.segments) {
      throw refusal(
        'is of a run without segments',
        'Leave --segment and --totalSegments out to go on with that run, or give the segments a --bookmarkFile of their own.',
      );
    }
    const { total, stage } = state.segments;
    if (total !== this.segment.total) {
      throw refusal(
        `is a plan for ${formatCount(total, 'segment')}, and --totalSegments is ${this.segment.total}`,
        `Give --totalSegments ${total}. For another number, ${NEW_PLAN}.`,
      );
    }
    if (stage === 'closed') throw new PlanClosed();
    if (!hasSameSelection(setup, state)) {
      throw refusal(
        'is a plan for another --include or --exclude',
        'Give every segment the same. The run that follows them may change the selection.',
      );
    }
    checkLogin(setup, state, place.name);
    return state;
  }

  /** Runs the task under the lock, if the plan still needs it by then. Resolves to nothing if it does not, or if stopped. */
  async withLock<Result>(
    isNeeded: (state: State | undefined) => boolean,
    signal: AbortSignal,
    task: (store: BookmarkStore, state: State | undefined) => Promise<Result>,
  ): Promise<Result | undefined> {
    try {
      do {
        const store = await this.tryLock();
        this.isWaiting = !store;
        try {
          const state = await this.look();
          if (!isNeeded(state)) return undefined;
          if (store) return await task(store, state);
        } finally {
          await store?.close().catch(() => {});
        }
        await waitForTurn(signal);
      } while (!signal.aborted);
      return undefined;
    } finally {
      this.isWaiting = false;
    }
  }

  private async tryLock(): Promise<BookmarkStore | undefined> {
    try {
      return await this.lock();
    } catch (error) {
      if (isLocked(error)) return undefined;
      // Each turn at a bookmark in MongoDB is a new connection, to a server that could be reached before.
      if (this.place.home && error instanceof MirrorError) throw new TransientError(error.message);
      throw error;
    }
  }
}
