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
const MAX_SAMPLES = 1000;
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
  /** Positions that the source was seen at, from the last that the mirror has passed; each was new `since` then. */
  private samples: { position: Position; since: number }[] = [];
  private sampledAt: number | undefined;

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
    const now = performance.now();
    if (position > this.newest) this.samples.push({ position, since: this.sampledAt ?? now });
    this.sampledAt = now;
    const passed = this.probe?.().position ?? 0n;
    this.samples.splice(
      0,
      this.samples.findLastIndex((sample) => sample.position <= passed),
    );
    if (this.samples.length <= MAX_SAMPLES) return;
    // Joining neighbours can only overstate the lag.
    const { samples } = this;
    this.samples = samples.flatMap(({ since }, index) =>
      index % 2 === 0 ? { since, position: (samples[index + 1] ?? samples[index])?.position ?? position } : [],
    );
  }

  get isCaughtUp(): boolean {
    const lag = this.probe ? this.lagOf(this.probe().position) : 0;
    return (this.phase === 'follow' || this.phase === 'finish') && lag <= CAUGHT_UP_SECONDS;
  }

  status(): Status {
    const probe = this.probe?.();
    const waitingFor = this.failure ?? this.stall() ?? null;
    const isFresh = performance.now() - (this.sampledAt ?? 0) < STALE_SAMPLE_MS;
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

  /** The age of the oldest change that is missing; zero only when none is. It grows even if the source has gone quiet. */
  private lagOf(position: Position): number {
    const index = this.samples.findIndex((sample) => sample.position > position);
    const missing = this.samples[index];
    if (!missing) return 0;
    const backlog = index === 0 ? secondsOf(missing.position) - secondsOf(position) : 0;
    return Math.max(Math.round(backlog + (performance.now() - missing.since) / 1000), 1);
  }
}
