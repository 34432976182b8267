import { formatPosition, type Position, secondsOf } from './position.js';

export type Phase = 'plan' | 'copy' | 'catch-up' | 'follow' | 'finish';

export interface CollectionProgress {
  readonly namespace: string;
  state: 'waiting' | 'copying' | 'done';
  documents: number;
  bytes: number;
  /** Estimates. */
  readonly totalDocuments: number;
  readonly totalBytes: number;
}

export interface Status {
  readonly phase: Phase;
  /** Consistent, caught up and indexed. */
  readonly ready: boolean;
  /** Unknown while copying, and while the source does not answer. */
  readonly lagSeconds: number | null;
  readonly position: string | null;
  readonly collections: number;
  /** These four count this run's work. */
  readonly documents: number;
  readonly bytes: number;
  readonly changes: number;
  readonly recopied: number;
  readonly pendingIndexes: number;
  /** How much older than mirror needs it the source's oldest change is. */
  readonly marginSeconds: number | null;
  readonly waitingFor: string | null;
}

/** What only a running mirror can tell. */
export interface Probe {
  readonly position: Position;
  readonly collections: number;
  readonly isConsistent: boolean;
  readonly pendingIndexes: number;
}

/** A run counts as caught up while its lag is at most this. */
const CAUGHT_UP_SECONDS = 10;
const STALE_SAMPLE_MS = 5000;

/** The engine writes here, and whoever shows progress reads. */
export class Progress {
  documents = 0;
  bytes = 0;
  changes = 0;
  recopied = 0;
  marginSeconds: number | undefined;
  /** The failure that is being retried. */
  failure: string | undefined;
  /** The collections of the present copy, by id. */
  readonly copies = new Map<string, CollectionProgress>();
  probe: (() => Probe) | undefined;
  stall: () => string | undefined = () => undefined;
  onPhase = () => {};
  private phase: Phase = 'plan';
  private samples: { position: Position; at: number }[] = [];

  enter(phase: Phase): void {
    if (phase === this.phase) return;
    this.phase = phase;
    this.onPhase();
  }

  /** Something became durable, so whatever was failing has recovered. */
  advanced(): void {
    this.failure = undefined;
  }

  /** The source's newest position, as last seen. */
  get newest(): Position {
    return this.samples.at(-1)?.position ?? 0n;
  }

  sample(position: Position): void {
    this.samples = [...this.samples.slice(-1), { position, at: performance.now() }];
  }

  get isCaughtUp(): boolean {
    const lag = this.probe ? this.lagOf(this.probe().position) : 0;
    return (this.phase === 'follow' || this.phase === 'finish') && lag <= CAUGHT_UP_SECONDS;
  }

  status(): Status {
    const probe = this.probe?.();
    const waitingFor = this.failure ?? this.stall() ?? null;
    const isFresh = performance.now() - (this.samples.at(-1)?.at ?? 0) < STALE_SAMPLE_MS;
    const hasLag = probe?.position && isFresh && this.phase !== 'plan' && this.phase !== 'copy';
    const { isCaughtUp } = this;
    return {
      phase: this.phase === 'follow' && !isCaughtUp ? 'catch-up' : this.phase,
      ready: Boolean(isCaughtUp && probe?.isConsistent && probe.pendingIndexes === 0 && !waitingFor),
      lagSeconds: hasLag ? this.lagOf(probe.position) : null,
      position: probe?.position ? formatPosition(probe.position) : null,
      collections: probe?.collections ?? 0,
      documents: this.documents,
      bytes: this.bytes,
      changes: this.changes,
      recopied: this.recopied,
      pendingIndexes: probe?.pendingIndexes ?? 0,
      marginSeconds: this.marginSeconds ?? null,
      waitingFor,
    };
  }

  /** Zero only when nothing seen is missing. The first write after a quiet spell is not as late as the spell was long. */
  private lagOf(position: Position): number {
    const [before] = this.samples;
    if (position >= this.newest) return 0;
    const sinceLevel = before && position >= before.position ? (performance.now() - before.at) / 1000 : undefined;
    return Math.max(Math.round(sinceLevel ?? secondsOf(this.newest) - secondsOf(position)), 1);
  }
}
