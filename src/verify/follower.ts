/** Knows how far the destination has followed the source: from the mirror's bookmark, or else by assumption. */
import type { Collection, State } from '../bookmark/format.js';
import { formatDuration } from '../common/units.js';
import { pause } from '../engine/concurrency.js';
import type { Source } from '../engine/contracts.js';
import { later, type Position, positionAt, secondsOf } from '../engine/position.js';

export interface Sighting {
  readonly state: State | undefined;
  readonly isRunning: boolean;
}

type Snapshot = Pick<State, 'position' | 'selections' | 'collections'>;

export interface Mark {
  /** Every change up to here has reached the destination. */
  readonly position: Position;
  /** Present if a mirror is at work. */
  readonly state?: Snapshot;
  /** Changes whenever that mirror starts over from its bookmark. */
  readonly era?: string;
}

const POLL_MS = 100;
/** The log is not read further back than this. Waiting for the mirror is cheaper. */
const NEAR_SECONDS = 60;

/** Whether that collection's copy is over. With no id, whether a collection that the mirror does not know is none of its business. */
export function isCopied({ state }: Mark, id?: string): boolean {
  const collection = id === undefined ? undefined : state?.collections.get(id);
  if (collection) return !collection.options && collection.destinationId !== undefined;
  return !state || state.selections.length === 1;
}

export const isNear = ({ position }: Mark, now: Position) => secondsOf(now) - secondsOf(position) <= NEAR_SECONDS;

export class Follower {
  /** One that is killed and started again is still a mirror at work. */
  private wasRunning = false;
  private start: { position: Position; at: number } | undefined;
  private stalledAt: string | undefined;
  private readonly waits = new Set<{ since: number }>();

  constructor(
    private readonly source: Source,
    readonly look: () => Promise<Sighting>,
    private readonly patience: { readonly maxLagMS: number; readonly settleMS: number },
    private readonly signal: AbortSignal,
  ) {}

  /** For the status line. */
  get waitingFor(): string | undefined {
    const [oldest] = this.waits;
    const seconds = oldest ? (performance.now() - oldest.since) / 1000 : 0;
    return seconds < 3 ? undefined : `the destination to catch up, for ${formatDuration(seconds)}`;
  }

  /** With an id, it tells of that collection alone. */
  async mark(only?: string): Promise<Mark> {
    const { state, isRunning } = await this.look();
    this.wasRunning ||= isRunning;
    if (state && this.wasRunning)
      return { position: state.position, state: snapshotOf(state, only), era: state.sessions[0] ?? '' };
    const { maxLagMS } = this.patience;
    if (maxLagMS === 0 || !this.source.isLive) return { position: await this.source.now() };
    this.start ??= { position: await this.source.now(), at: performance.now() };
    const seconds = secondsOf(this.start.position) + Math.floor((performance.now() - this.start.at - maxLagMS) / 1000);
    return { position: later(state?.position ?? 0n, positionAt(Math.max(seconds, 0))) };
  }

  /** Waits until the destination has that position and these collections. Gives an earlier mark if the mirror stalls. */
  async passed(position: Position, ids: readonly (string | undefined)[]): Promise<Mark> {
    const wait = { since: performance.now() };
    let moved = { to: '', at: wait.since };
    this.waits.add(wait);
    try {
      for (; ; await pause(POLL_MS, this.signal)) {
        this.signal.throwIfAborted();
        const mark = await this.mark();
        const now = performance.now();
        if (mark.position >= position && ids.every((id) => isCopied(mark, id))) return mark;
        if (!mark.state) {
          if (now - wait.since >= this.patience.maxLagMS) return { position };
          continue;
        }
        const stand = standOf(mark.state);
        if (stand !== moved.to) moved = { to: stand, at: now };
        if (now - moved.at >= this.patience.settleMS) this.stalledAt = stand;
        if (stand === this.stalledAt) return mark;
      }
    } finally {
      this.waits.delete(wait);
    }
  }
}

/** Under `--verify` the state is the running mirror's own, which moves on while the two sides are read. */
function snapshotOf({ position, selections, collections }: State, only: string | undefined): Snapshot {
  const wanted = only === undefined ? [...collections.values()] : [collections.get(only) ?? []].flat();
  const copyOf = (one: Collection): Collection => ({
    ...one,
    pendingIndexes: [...one.pendingIndexes],
    suspendedIndexes: [...one.suspendedIndexes],
    expiry: [...one.expiry],
  });
  return { position, selections, collections: new Map(wanted.map((one) => [one.id, copyOf(one)])) };
}

function standOf({ position, collections }: Snapshot): string {
  const copies = [...collections.values()].filter(({ options }) => options);
  return `${position} ${copies.length} ${copies.reduce((sum, { copied }) => sum + (copied?.bytes ?? 0), 0)}`;
}
