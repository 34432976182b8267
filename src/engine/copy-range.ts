/** The one loop that copies a range, in whichever process that is done. */
import type { LimitFunction } from 'p-limit';
import type { Collection, Range } from '../bookmark/format.js';
import type { Sequence } from '../bson/sequence.js';
import type { Budget } from './budget.js';
import { settle } from './concurrency.js';
import type { CopyBatch, Reader, Size } from './contracts.js';
import type { Limits } from './limits.js';
import type { Position } from './position.js';
import type { CollectionProgress, Progress } from './progress.js';
import { sampleOf, sift } from './sample.js';

export interface RangeCopy {
  readonly collection: Collection;
  readonly range: Range;
  /** Of the whole collection. */
  readonly size: Size;
  /** Nothing older is read. */
  readonly after: Position;
  readonly percent?: number | undefined;
  /** For a rate limit that another process keeps. */
  readonly maxBatchDocuments?: number | undefined;
}

/** A batch that is durable. */
export interface Step {
  readonly read: Size;
  /** Less than was read, in a sample. */
  readonly written: Size;
  readonly next: Buffer;
}

/** What a range is read with. Several may share it. */
export interface Lane {
  readonly source: Reader;
  readonly limits: Limits;
  readonly signal: AbortSignal;
  /** Aborts the signal. */
  readonly fail: (error: unknown) => void;
  readonly limitReads: LimitFunction;
  readonly limitWrites: LimitFunction;
  readonly memory: Budget;
}

/** Where its batches go. */
export interface Outlet {
  throttle(documents: number, bytes: number): Promise<void>;
  write(documents: Sequence): Promise<void>;
  record(step: Step): Promise<void> | void;
}

/** Its batches are written side by side where there is room, and recorded in their order. */
export async function copyRange(lane: Lane, task: RangeCopy, outlet: Outlet): Promise<void> {
  const { source, limits, signal } = lane;
  const { collection, range, size, after, maxBatchDocuments = Number.POSITIVE_INFINITY } = task;
  const batchSize = (bytes: number) =>
    Math.min(limits.toRead(limits.copyBytes, bytes), limits.toWrite(bytes), maxBatchDocuments);
  const batches = source.read(collection, range, { after, signal, size, batchSize });
  const isSampled = sampleOf(task.percent, collection);
  // A range that is resumed by its key begins with a document that has been counted.
  let repeated = Number(range.next !== undefined && !range.natural);

  const write = async (batch: CopyBatch, documents: Sequence) => {
    signal.throwIfAborted();
    if (documents.count > 0) await outlet.write(documents);
    batch.release();
    lane.memory.adjust(-batch.bytes.length);
  };
  const record = ({ count, bytes, next }: CopyBatch, documents: Sequence) => {
    const read = { documents: count - repeated, bytes: bytes.length };
    const written = { documents: documents.count - (isSampled ? 0 : repeated), bytes: documents.bytes.length };
    repeated = 0;
    return outlet.record({ read, written, next });
  };

  let recorded = Promise.resolve();
  const readAll = async () => {
    for await (const batch of within(lane, batches, Math.max(size.bytes / (size.documents || 1), limits.copyBytes))) {
      const documents = isSampled ? sift(batch, isSampled) : batch;
      await outlet.throttle(documents.count, documents.bytes.length);
      if (collection.kind === 'capped') await recorded;
      const written = lane.limitWrites(write, batch, documents);
      recorded = settle([recorded, written], lane.fail).then(() => record(batch, documents));
      recorded.catch(lane.fail);
    }
  };
  await readAll().catch(lane.fail);
  await recorded;
  signal.throwIfAborted();
}

/** Notes a step in the progress and in the collection. A capped collection's copy cannot be resumed. */
export function recordStep(
  progress: Progress,
  tally: CollectionProgress,
  { collection, range }: Pick<RangeCopy, 'collection' | 'range'>,
  { read, written, next }: Step,
): void {
  tally.documents += read.documents;
  tally.bytes += read.bytes;
  progress.documents += written.documents;
  progress.bytes += written.bytes;
  if (collection.kind !== 'capped') {
    range.next = next;
    collection.copied = { documents: tally.documents, bytes: tally.bytes };
  }
  progress.advanced();
}

/** Reads a batch only once there is room for one like the last. The consumer gives each batch's bytes back. */
async function* within(lane: Lane, batches: AsyncIterable<CopyBatch>, first: number): AsyncGenerator<CopyBatch> {
  const { memory, limitReads } = lane;
  const reader = batches[Symbol.asyncIterator]();
  try {
    for (let expected = Math.ceil(first); ; ) {
      await memory.take(expected);
      const { done, value: batch } = await limitReads(() => reader.next());
      memory.adjust((done ? 0 : batch.bytes.length) - expected);
      if (done) return;
      expected = batch.bytes.length;
      yield batch;
    }
  } finally {
    await reader.return?.();
  }
}
