import type { ControlRecord } from '../bookmark/control-record.js';
import type { Size } from './contracts.js';
import { formatPosition, type Position, secondsOf } from './position.js';

export type Phase = 'plan' | 'copy' | 'catch-up' | 'follow' | 'finish' | 'verify' | 'repair' | 'committed';

export interface CollectionProgress {
  readonly namespace: string;
  state: 'waiting' | 'copying' | 'done';
  documents: number;
  bytes: number;
  /** An estimate. */
  readonly size: Size;
}

export interface Status {
  /** Only where there is an HTTP API, or has been one. */
  readonly state?: ControlRecord['state'] | 'IDLE' | undefined;
  readonly phase: Phase;
  /** Consistent, caught up and indexed. */
  readonly ready: boolean;
  /** Unknown while copying, and while the source does not answer. */
  readonly lagSeconds: number | null;
  readonly position: string | null;
  readonly collections: number;
  /** These five count this run's work. */
  readonly documents: number;
  readonly bytes: number;
  readonly changes: number;
  readonly recopied: number;
  /** By a resync or a repair. */
  readonly deleted: number;
  readonly pendingIndexes: number;
  /** How much older than mirror needs it the source's oldest change is. */
  readonly marginSeconds: number | null;
  readonly waitingFor: string | null;
  readonly verification?: Verification | undefined;
  /** What a job's present run has done with its documents. */
  readonly counts?: Readonly<Record<string, number>> | undefined;
}

export interface Verification {
  /** It waits until the mirror has caught up, scans everything, and then rechecks what changes. */
  readonly phase: 'waiting' | 'scanning' | 'rechecking';
  /** Documents compared, those that are rechecked included. */
  readonly documents: number;
  readonly differences: number;
  readonly unverified: number;
  /** Changed documents that are yet to be rechecked. */
  readonly queued: number;
  /** Of a run's own verification: how many collections it has scanned, and knows of. */
  readonly scannedCollections?: number;
  readonly collections?: number;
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
  deleted = 0;
  retries = 0;
  /** Where the newest change was that this run applied, and when it did. */
  lastChange: { readonly namespace: string; readonly at: number } | undefined;
  state: () => Status['state'] = () => undefined;
  /** Whether the copy is a resync. */
  isComparing = false;
  verification: Verification | undefined;
  marginSeconds: number | undefined;
  /** The failure that is being retried. */
  failure: string | undefined;
  /** The collections of the present copy or verification, by id. */
  readonly copies = new Map<string, CollectionProgress>();
  /** The same of copies that are over. */
  readonly copied = new Map<string, CollectionProgress>();
  probe: (() => Probe) | undefined;
  stall: () => string | undefined = () => undefined;
  counts: () => Status['counts'] = () => undefined;
  /** Present while it stands for several runs, each with a progress of its own. */
  whole: ((own: Status) => Status) | undefined;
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

  endCopy(): void {
    for (const [id, tally] of this.copies) this.copied.set(id, tally);
    this.copies.clear();
  }

  /** Forgets all about the source, for a run in another direction. The counts go on. */
  startOver(): void {
    Object.assign(this, { samples: [], sampledAt: undefined, probe: undefined, marginSeconds: undefined });
    Object.assign(this, { verification: undefined, failure: undefined, lastChange: undefined, phase: 'plan' });
    for (const tallies of [this.copies, this.copied]) tallies.clear();
  }

  /** Something became durable, so whatever was failing has recovered. */
  advanced(): void {
    this.failure = undefined;
  }

  verified(documents: number, findings: readonly { kind: string }[]): void {
    const { verification: before } = this;
    const unverified = findings.filter(({ kind }) => kind === 'unverified').length;
    this.verification = before && {
      ...before,
      documents: before.documents + documents,
      differences: before.differences + findings.length - unverified,
      unverified: before.unverified + unverified,
    };
    this.advanced();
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
    const own = this.ownStatus();
    return this.whole?.(own) ?? own;
  }

  private ownStatus(): Status {
    const probe = this.probe?.();
    const waitingFor = this.failure ?? this.stall() ?? null;
    const isFresh = performance.now() - (this.sampledAt ?? 0) < STALE_SAMPLE_MS;
    const hasLag = probe?.position && isFresh && this.phase !== 'plan' && this.phase !== 'copy';
    const { isCaughtUp } = this;
    const state = this.state();
    const isMoving = !waitingFor && state !== 'PAUSED';
    return {
      state,
      phase: this.phase === 'follow' && !isCaughtUp ? 'catch-up' : this.phase,
      ready: Boolean(isCaughtUp && probe?.isConsistent && probe.pendingIndexes === 0 && isMoving),
      lagSeconds: hasLag ? this.lagOf(probe.position) : null,
      position: probe?.position ? formatPosition(probe.position) : null,
      collections: probe?.collections ?? 0,
      documents: this.documents,
      bytes: this.bytes,
      changes: this.changes,
      recopied: this.recopied,
      deleted: this.deleted,
      pendingIndexes: probe?.pendingIndexes ?? 0,
      marginSeconds: this.marginSeconds ?? null,
      waitingFor,
      verification: this.verification,
      counts: this.counts(),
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
