import type { Load } from '../bookmark/control-record.js';
import { MB } from '../common/units.js';
import { pause } from './concurrency.js';

export interface LimitOptions extends Load {
  /** Collections, and ranges, copied at once, if not as the load level has it. */
  readonly parallel?: number | undefined;
  readonly threads: number;
  readonly maxMemory: number;
}

/** What Node and the libraries take before any data, and what each worker thread adds. */
const BASE_MEMORY = 110 * MB;
const THREAD_MEMORY = 30 * MB;
const LEAST_ROOM = 50 * MB;
/** A read may bring this much whatever it asks for, when documents turn out larger than those before. */
const MAX_READ_BYTES = 16 * MB;
const MAX_BATCH_DOCUMENTS = 20_000;
/** A throttled batch is this much time's worth, so that the load is even and a stop is prompt. */
const THROTTLED_BATCH_SECONDS = 0.1;
/** How much unused time may be made up for. */
const BURST_MS = 250;
const HOLD_POLL_MS = 50;

const writesAt = (loadLevel: number | undefined) => (loadLevel ? 2 ** (loadLevel - 1) : undefined);
export const parallelOf = ({ parallel, loadLevel }: Pick<LimitOptions, 'parallel' | 'loadLevel'>) =>
  parallel ?? writesAt(loadLevel) ?? 4;

export const leastMemory = (threads: number) => BASE_MEMORY + threads * THREAD_MEMORY + LEAST_ROOM;

/** None on a small machine, where they would only take memory; else as many as leave half of the room to data. */
export function defaultThreads(cores: number, parallel: number, maxMemory: number): number {
  const threads = Math.min(cores - 1, parallel, Math.floor((maxMemory - BASE_MEMORY) / 2 / THREAD_MEMORY));
  return threads < 2 ? 0 : threads;
}

/** How large batches may be, and how fast they may follow each other. */
export class Limits {
  /** What all writes are waiting for, if anything. */
  hold: string | undefined;
  private freeAt = 0;

  /** New options take effect with the next batch; a new load level, with the next attempt. */
  constructor(public options: LimitOptions) {}

  /** Collections, ranges and commands at once. */
  get parallel(): number {
    return parallelOf(this.options);
  }

  /** A hard bound on the writes of all collections together, and another as high for index builds. */
  get maxWrites(): number {
    return writesAt(this.options.loadLevel) ?? Number.POSITIVE_INFINITY;
  }

  /** A batch of the copy. */
  get copyBytes(): number {
    return Math.min(this.roomToCopy / 3 / this.copyBatches, 4 * MB);
  }

  /** All batches of the copy together. */
  get copyRoom(): number {
    return this.copyBatches * this.copyBytes;
  }

  /** How many of them may be asked for at once. */
  get copyReaders(): number {
    return Math.max(Math.floor((this.roomToCopy - this.copyRoom) / MAX_READ_BYTES) - 1, 1);
  }

  /** How many ranges may be compared at once: each holds a batch of either side, and the start of the next. */
  get comparers(): number {
    return Math.max(Math.min(Math.floor(this.roomToCopy / (3.5 * MAX_READ_BYTES)), this.parallel), 1);
  }

  /** A page of changes. */
  get changeBytes(): number {
    return Math.min(this.room / 48, 8 * MB);
  }

  /** The pages that may queue behind a batch, and then become the next: the more, the more changes fold into one. */
  get backlogBytes(): number {
    return Math.min(this.room / 12, 64 * MB);
  }

  private get room(): number {
    return this.options.maxMemory - BASE_MEMORY;
  }

  private get roomToCopy(): number {
    return this.room - this.options.threads * THREAD_MEMORY;
  }

  /** One for each write, and nearly as many on their way. */
  private get copyBatches(): number {
    return 1.75 * this.parallel;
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

  /** How long the rates make that much take. */
  secondsFor(documents: number, bytes: number): number {
    const { maxDocsPerSecond = Number.POSITIVE_INFINITY, maxBytesPerSecond = Number.POSITIVE_INFINITY } = this.options;
    return Math.max(documents / maxDocsPerSecond, bytes / maxBytesPerSecond);
  }

  /** Waits until the rates allow this much more. */
  async throttle(documents: number, bytes: number, signal: AbortSignal): Promise<void> {
    while (this.hold && documents > 0 && !signal.aborted) await pause(HOLD_POLL_MS, signal);
    const cost = 1000 * this.secondsFor(documents, bytes);
    if (cost === 0) return;
    const now = performance.now();
    this.freeAt = (this.freeAt === 0 ? now : Math.max(this.freeAt, now - BURST_MS)) + cost;
    if (this.freeAt > now) await pause(this.freeAt - now, signal);
  }
}
