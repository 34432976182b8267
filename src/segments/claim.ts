/** A process's right to a segment's ranges. It lasts while the bookmark names it; a later process takes it over. */
import { randomBytes } from 'node:crypto';
import { formatState, type State } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { SharedPlan } from './shared-plan.js';

export class Claim {
  private readonly owner = randomBytes(16).toString('hex');
  private isMade = false;

  constructor(
    private readonly plan: SharedPlan,
    readonly segment: number,
    private readonly planId: string,
  ) {}

  /** For each attempt. Resolves to the plan, and to the sessions of the claim that this one replaces. */
  async make(sessions: string[], signal: AbortSignal) {
    const { segment, owner } = this;
    let replaced: string[] = [];
    const state = await this.update(signal, (saved) => {
      replaced = this.claimIn(saved)?.sessions ?? [];
      this.release(saved);
      // Until they are known to be ended, the replaced ones remain this segment's to end.
      saved.segments?.claims.push({ segment, owner, sessions: [...replaced, ...sessions] });
      saved.sessions.push(...replaced, ...sessions);
    });
    this.isMade ||= state !== undefined;
    return state && { state, replaced };
  }

  /** Takes the segment's claim out of that state. None of its sessions may still be writing. */
  release(state: State): void {
    const claim = this.claimIn(state);
    this.forget(state, claim?.sessions ?? []);
    if (state.segments) state.segments.claims = state.segments.claims.filter((other) => other !== claim);
  }

  /** Strikes sessions that have been ended. */
  forget(state: State, ended: readonly string[]): void {
    for (const holder of [state, this.claimIn(state)]) {
      if (holder) holder.sessions = holder.sessions.filter((session) => !ended.includes(session));
    }
  }

  /** Called for every batch, so it parses the bookmark only to say why not. */
  readonly confirm = async (): Promise<void> => {
    if ((await this.plan.place.read())?.includes(this.owner)) return;
    await this.plan.look();
    throw this.lost();
  };

  /** Changes the plan as it is by now, and resolves to that; to nothing if stopped while another process has the lock. */
  update(signal: AbortSignal, change: (state: State) => void): Promise<State | undefined> {
    const isOurs = (state: State | undefined) => {
      if (state?.id !== this.planId || (this.isMade && this.claimIn(state)?.owner !== this.owner)) throw this.lost();
      return true;
    };
    return this.plan.withLock(isOurs, signal, async (store, state) => {
      if (!state) return undefined;
      change(state);
      await store.write(formatState(state));
      return state;
    });
  }

  private claimIn({ segments }: State) {
    return segments?.claims.find(({ segment }) => segment === this.segment);
  }

  private lost(): MirrorError {
    return new MirrorError(
      `another process has taken segment ${this.segment} of the bookmark ${this.plan.place.name}, or the bookmark was removed.`,
      'That process goes on with the segment. Run each segment once at a time.',
      ExitCode.locked,
    );
  }
}
