/** Copies every collection that still needs it: the largest first, and each in ranges that resume on their own. */
import pLimit, { type LimitFunction } from 'p-limit';
import type { Collection, Range } from '../bookmark/format.js';
import type { Sequence } from '../bson/sequence.js';
import { MB } from '../units.js';
import { Budget } from './budget.js';
import { scoped, settle } from './concurrency.js';
import type { Context } from './context.js';
import type { CopyBatch, ReadRequest } from './contracts.js';
import type { CollectionProgress } from './progress.js';
import { adopt, mendRange } from './resync.js';
import { sampleOf, sift } from './sample.js';
import { talliesOf } from './tallies.js';

const MAX_RANGES = 256;
/** Below this, inserting into existing indexes is quicker than a build's fixed cost. */
const SMALL_COLLECTION = { documents: 5000, bytes: 16 * MB };

interface Copy extends Context {
  readonly signal: AbortSignal;
  /** Stops the copy, which then ends with the first error that this was given. */
  readonly fail: (error: unknown) => void;
  /** These are shared by all collections. */
  readonly limitRanges: LimitFunction;
  readonly limitComparisons: LimitFunction;
  readonly limitReads: LimitFunction;
  readonly limitWrites: LimitFunction;
  readonly memory: Budget;
}

export async function copy(context: Context, stop: AbortSignal): Promise<void> {
  const { bookmark, sink, progress, consistency } = context;
  for (const view of bookmark.state.views.values()) {
    if (view.definition) await sink.schema.putView(view, view.definition);
    view.definition = undefined;
  }
  const pending = [...bookmark.state.collections.values()].filter((collection) => collection.options);
  if (pending.length === 0) return;

  const tallies = await talliesOf(context, pending);
  progress.isComparing = pending.some(({ isCompared }) => isCompared);
  progress.enter('copy');
  let failure: { error: unknown } | undefined;
  await scoped(stop, async (signal, abort) => {
    const fail = (error: unknown) => {
      if (error !== signal.reason) failure ??= { error };
      abort();
    };
    const { copyRoom, copyReaders, comparers, parallel } = context.limits;
    const run = {
      ...context,
      signal,
      fail,
      limitRanges: pLimit(parallel),
      limitComparisons: pLimit(comparers),
      limitReads: pLimit(copyReaders),
      limitWrites: pLimit(parallel),
      memory: new Budget(copyRoom, signal),
    };
    await pLimit(parallel).map(tallies, ({ collection, tally }) => copyCollection(run, collection, tally).catch(fail));
  });
  if (failure) throw failure.error;
  if (stop.aborted) return;
  await bookmark.save();
  consistency.isCopying = false;
  progress.enter('catch-up');
  progress.endCopy();
}

async function copyCollection(run: Copy, collection: Collection, tally: CollectionProgress): Promise<void> {
  const { source, sink, bookmark, signal } = run;
  const planned = collection.options;
  if (signal.aborted || !planned) return;
  tally.state = 'copying';
  const { size } = tally;
  if (collection.isCompared && !collection.ranges) await adopt(run, collection, requestOf(run, tally));
  const { isCompared, kind, options = planned } = collection;
  if (!isCompared) await makeWay(run, collection, options, tally);
  const parts = Math.min(Math.ceil(size.bytes / run.options.rangeBytes), MAX_RANGES);
  collection.ranges ??= await source.split(collection, size, parts, !isCompared);
  const work = (range: Range) =>
    isCompared
      ? run.limitComparisons(compareRange, run, collection, range, tally)
      : run.limitRanges(copyRange, run, collection, range, tally);
  await settle(collection.ranges.map(work), run.fail);
  if (signal.aborted) return;
  if (kind === 'capped' && !isCompared) await sink.schema.closeCapped(collection, options, size);

  run.consistency.copied(collection, await source.now());
  Object.assign(collection, { options: undefined, ranges: undefined, copied: undefined, isCompared: undefined });
  tally.state = 'done';
  run.progress.advanced();
  await sink.indexes.tend();
  bookmark.saveIfDue();
}

async function makeWay(run: Copy, collection: Collection, options: Buffer, tally: CollectionProgress) {
  const { sink } = run;
  if (collection.kind === 'capped') {
    await sink.schema.openCapped(collection, options);
    Object.assign(tally, { documents: 0, bytes: 0 });
  } else if (!collection.destinationId) {
    await sink.schema.create(collection, options);
  }
  const { documents, bytes } = tally.size;
  if (run.options.indexesFirst || (documents <= SMALL_COLLECTION.documents && bytes <= SMALL_COLLECTION.bytes))
    await sink.indexes.buildEarly(collection);
}

function requestOf({ bookmark, limits, signal }: Copy, { size }: CollectionProgress): ReadRequest {
  return { after: bookmark.state.position, signal, size, batchSize: (bytes) => limits.toRead(limits.copyBytes, bytes) };
}

async function compareRange(run: Copy, collection: Collection, range: Range, tally: CollectionProgress): Promise<void> {
  if (run.signal.aborted) return;
  for await (const { documents, bytes, next } of mendRange(run, collection, range, requestOf(run, tally))) {
    tally.documents += documents;
    tally.bytes += bytes;
    if (next) {
      range.next = next;
      collection.copied = { documents: tally.documents, bytes: tally.bytes };
    }
    run.progress.advanced();
    run.bookmark.saveIfDue();
  }
  collection.ranges = collection.ranges?.filter((other) => other !== range);
}

/** Its batches are written side by side where there is room, and recorded in their order. */
async function copyRange(run: Copy, collection: Collection, range: Range, tally: CollectionProgress): Promise<void> {
  const { source, sink, bookmark, limits, progress, signal } = run;
  if (signal.aborted) return;
  const isOrdered = collection.kind === 'capped';
  const { size } = tally;
  const request = requestOf(run, tally);
  const batchSize = (bytes: number) => Math.min(request.batchSize(bytes), limits.toWrite(bytes));
  const batches = source.read(collection, range, { ...request, batchSize });
  const isSampled = sampleOf(bookmark.state.percent, collection);
  // A range that is resumed by its key begins with a document that has been counted.
  let repeated = Number(range.next !== undefined && !range.natural);

  const write = async (batch: CopyBatch, documents: Sequence) => {
    signal.throwIfAborted();
    await bookmark.store.confirm();
    if (documents.count > 0) await sink.documents.write(collection, documents);
    batch.release();
    run.memory.adjust(-batch.bytes.length);
  };
  const record = ({ count, bytes, next }: CopyBatch, written: Sequence) => {
    tally.documents += count - repeated;
    tally.bytes += bytes.length;
    progress.documents += written.count - (isSampled ? 0 : repeated);
    progress.bytes += written.bytes.length;
    repeated = 0;
    if (!isOrdered) {
      range.next = next;
      collection.copied = { documents: tally.documents, bytes: tally.bytes };
    }
    progress.advanced();
    bookmark.saveIfDue();
  };

  let recorded = Promise.resolve();
  const readAll = async () => {
    for await (const batch of within(run, batches, Math.max(size.bytes / (size.documents || 1), limits.copyBytes))) {
      const documents = isSampled ? sift(batch, isSampled) : batch;
      await limits.throttle(documents.count, documents.bytes.length, signal);
      if (isOrdered) await recorded;
      const written = run.limitWrites(write, batch, documents);
      recorded = settle([recorded, written], run.fail).then(() => record(batch, documents));
      recorded.catch(run.fail);
    }
  };
  await readAll().catch(run.fail);
  await recorded;
  signal.throwIfAborted();
  if (!isOrdered) collection.ranges = collection.ranges?.filter((other) => other !== range);
}

/** Reads a batch only once there is room for one like the last. The consumer gives each batch's bytes back. */
async function* within(run: Copy, batches: AsyncIterable<CopyBatch>, first: number): AsyncGenerator<CopyBatch> {
  const { memory, limitReads } = run;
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
