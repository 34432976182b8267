import { MB } from '../units.js';
import { pause } from './concurrency.js';

export interface LimitOptions {
  readonly parallel: number;
  readonly maxMemory: number;
  readonly maxDocsPerSecond?: number | undefined;
  readonly maxBytesPerSecond?: number | undefined;
}

/** What Node and the libraries take before any data. */
const BASE_MEMORY = 110 * MB;
export const MIN_MEMORY = 160 * MB;
const MAX_BATCH_DOCUMENTS = 20_000;
/** A throttled batch is this much time's worth, so that the load is even and a stop is prompt. */
const THROTTLED_BATCH_SECONDS = 0.1;
/** How much unused time may be made up for. */
const BURST_MS = 250;

/** How large batches may be, and how fast they may follow each other. */
export class Limits {
  /** A batch of the copy. Each range has one arriving and one leaving, and each of those is in memory about twice. */
  readonly copyBytes: number;
  /** A batch of changes, and also what may queue behind it. */
  readonly changeBytes: number;
  private freeAt = 0;

  constructor(private readonly options: LimitOptions) {
    const room = options.maxMemory - BASE_MEMORY;
    this.copyBytes = Math.min(room / options.parallel / 16, 4 * MB);
    this.changeBytes = Math.min(room / 40, 16 * MB);
  }

  /** How many items of that mean size to read for a batch of that many bytes. */
  toRead(batchBytes: number, itemBytes: number): number {
    return Math.min(Math.ceil(batchBytes / Math.max(itemBytes, 1)), MAX_BATCH_DOCUMENTS);
  }

  /** How many items of that mean size to write at once, at most. */
  toWrite(itemBytes: number): number {
    const { maxDocsPerSecond = Number.POSITIVE_INFINITY, maxBytesPerSecond = Number.POSITIVE_INFINITY } = this.options;
    const perSecond = Math.min(maxDocsPerSecond, maxBytesPerSecond / Math.max(itemBytes, 1));
    return Math.ceil(perSecond * THROTTLED_BATCH_SECONDS);
  }

  /** Waits until the rates allow this much more. */
  async throttle(documents: number, bytes: number, signal: AbortSignal): Promise<void> {
    const { maxDocsPerSecond = Number.POSITIVE_INFINITY, maxBytesPerSecond = Number.POSITIVE_INFINITY } = this.options;
    const cost = 1000 * Math.max(documents / maxDocsPerSecond, bytes / maxBytesPerSecond);
    if (cost === 0) return;
    const now = performance.now();
    this.freeAt = (this.freeAt === 0 ? now : Math.max(this.freeAt, now - BURST_MS)) + cost;
    if (this.freeAt > now) await pause(this.freeAt - now, signal);
  }
}
