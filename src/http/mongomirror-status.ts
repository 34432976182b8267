/** The reply of mongomirror's `--httpStatusPort`. */
import type { NamespaceOverview, Overview } from '../control/contracts.js';
import { type Position, parsePosition } from '../engine/position.js';

type Json = string | number | boolean | bigint | undefined | { readonly [key: string]: Json };

/** Timestamps have 64 bits, and a JavaScript number would round their increments away. */
function exactJson(value: Json): string {
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object') return JSON.stringify(value);
  const entries = Object.entries(value).filter(([, member]) => member !== undefined);
  return `{${entries.map(([key, member]) => `${JSON.stringify(key)}:${exactJson(member)}`).join(',')}}`;
}

/** mongomirror's stages only go forward, and count indexes that are built too, so this has to watch the run. */
export class MongomirrorStatus {
  /** Holds no secret. */
  errorMessage: string | undefined;
  private lastWrite: Position | undefined;
  private overview: Overview | undefined;
  private hasBeenReady = false;
  private readonly indexes = new Map<string, number>();

  see(overview: Overview): void {
    this.overview = overview;
    this.hasBeenReady = overview.ready || (this.hasBeenReady && overview.phase !== 'copy');
    for (const { source, pendingIndexes } of overview.namespaces)
      this.indexes.set(source, Math.max(this.indexes.get(source) ?? 0, pendingIndexes));
  }

  readonly seeLastWrite = (position: Position | undefined): void => {
    this.lastWrite = position;
  };

  toText(): string {
    return `${exactJson({ ...this.stage(), errorMessage: this.errorMessage })}\n`;
  }

  private stage() {
    const { overview } = this;
    if (!overview || overview.phase === 'plan') return { stage: 'initializing', phase: 'initializing' };
    const timestamps = {
      currentTimestamp: parsePosition(overview.position ?? ''),
      latestTimestamp: parsePosition(overview.newestPosition ?? ''),
      lastWriteOnSourceTimestamp: overview.isReversed ? undefined : this.lastWrite,
    };
    if (this.hasBeenReady) return { stage: 'oplog sync', phase: 'oplog sync', details: timestamps };
    const stage = 'initial sync';
    const isCopying = overview.phase === 'copy';
    if (!isCopying && (overview.phase === 'catch-up' || overview.pendingIndexes === 0))
      return { stage, phase: 'applying oplog entries', details: timestamps };
    const detailsOf = ({ source, state, bytes, totalBytes, pendingIndexes }: NamespaceOverview) => ({
      complete: isCopying ? state === 'done' : pendingIndexes === 0,
      copiedBytes: bytes,
      totalBytes,
      createIndexes: this.indexes.get(source),
    });
    const details = Object.fromEntries(overview.namespaces.map((one) => [one.source, detailsOf(one)]));
    return { stage, phase: isCopying ? 'copying collection data' : 'copying indexes', details };
  }
}
