/** Copies every collection that still needs it: the largest first, and each in ranges that resume on their own. */
import pLimit, { type LimitFunction } from 'p-limit';
import type { Collection, Range } from '../bookmark/format.js';
import { keyOf } from '../bson/key.js';
import type { Sequence } from '../bson/sequence.js';
import { MB } from '../units.js';
import { Budget } from './budget.js';
import { scoped, settle } from './concurrency.js';
import type { Context } from './context.js';
import type { CollectionProgress } from './progress.js';
import { readAhead } from './read-ahead.js';

const MAX_RANGES = 256;
/** Below this, inserting into existing indexes is quicker than a build's fixed cost. */
const SMALL_COLLECTION = { documents: 5000, bytes: 16 * MB };

interface Copy extends Context {
  readonly signal: AbortSignal;
  readonly abort: () => void;
  /** Shared by all collections. */
  readonly limitRanges: LimitFunction;
  readonly memory: Budget;
}

export async function copy(context: Context, stop: AbortSignal): Promise<void> {
  const { bookmark, sink, progress, options, consistency } = context;
  for (const view of bookmark.state.views.values()) {
    if (view.definition) await sink.schema.putView(view, view.definition);
    view.definition = undefined;
  }
  const pending = [...bookmark.state.collections.values()].filter((collection) => collection.options);
  if (pending.length === 0) return;

  const tallies = await pLimit(16).map(pending, async (collection) => ({
    collection,
    tally: await tallyOf(context, collection),
  }));
  progress.enter('copy');
  tallies.sort((a, b) => b.tally.totalBytes - a.tally.totalBytes);
  await scoped(stop, async (signal, abort) => {
    // Two batches a range; fewer ranges move at once when single documents are larger than a batch.
    const memory = new Budget(2.5 * options.parallel * context.limits.copyBytes, signal);
    const run = { ...context, signal, abort, limitRanges: pLimit(options.parallel), memory };
    const limit = pLimit(options.parallel);
    await settle(
      tallies.map(({ collection, tally }) => limit(() => copyCollection(run, collection, tally))),
      abort,
    );
  });
  if (stop.aborted) return;
  await bookmark.save();
  consistency.isCopying = false;
  progress.enter('catch-up');
  progress.copies.clear();
}

async function tallyOf({ source, progress }: Context, collection: Collection): Promise<CollectionProgress> {
  const known = progress.copies.get(collection.id);
  if (known) return known;
  const size = await source.measure(collection);
  const tally: CollectionProgress = {
    namespace: collection.source,
    state: 'waiting',
    ...(collection.copied ?? { documents: 0, bytes: 0 }),
    totalDocuments: size.documents,
    totalBytes: size.bytes,
  };
  progress.copies.set(collection.id, tally);
  return tally;
}

async function copyCollection(run: Copy, collection: Collection, tally: CollectionProgress): Promise<void> {
  const { source, sink, bookmark, signal } = run;
  const { options } = collection;
  if (signal.aborted || !options) return;
  tally.state = 'copying';
  if (collection.kind === 'capped') {
    await sink.schema.openCapped(collection, options);
    Object.assign(tally, { documents: 0, bytes: 0 });
  } else if (!collection.destinationId) {
    await sink.schema.create(collection, options);
  }
  if (tally.totalDocuments <= SMALL_COLLECTION.documents && tally.totalBytes <= SMALL_COLLECTION.bytes) {
    await sink.indexes.buildEarly(collection);
  }
  const size = { documents: tally.totalDocuments, bytes: tally.totalBytes };
  const parts = Math.min(Math.ceil(tally.totalBytes / run.options.rangeBytes), MAX_RANGES);
  collection.ranges ??= await source.split(collection, size, parts);
  const ranges = collection.ranges.map((range) => run.limitRanges(() => copyRange(run, collection, range, tally)));
  await settle(ranges, run.abort);
  if (signal.aborted) return;
  if (collection.kind === 'capped') await sink.schema.closeCapped(collection, options, size);

  run.consistency.copied(collection, await source.now());
  Object.assign(collection, { options: undefined, ranges: undefined, copied: undefined });
  tally.state = 'done';
  run.progress.advanced();
  await sink.indexes.tend();
  await bookmark.saveIfDue();
}

async function copyRange(run: Copy, collection: Collection, range: Range, tally: CollectionProgress): Promise<void> {
  const { source, sink, bookmark, limits, progress, signal } = run;
  if (signal.aborted) return;
  const documentBytes = tally.totalDocuments > 0 ? tally.totalBytes / tally.totalDocuments : 64 * 1024;
  const batches = source.read(collection, range, {
    after: bookmark.state.position,
    signal,
    documentBytes,
    batchSize: (bytes) => Math.min(limits.toRead(limits.copyBytes, bytes), limits.toWrite(bytes)),
  });
  let isResumed = range.next !== undefined;
  const budgeted = within(run.memory, batches, Math.ceil(Math.max(documentBytes, limits.copyBytes)));
  for await (const [batch] of readAhead(budgeted, () => 1, 1)) {
    if (!batch) continue;
    await limits.throttle(batch.count, batch.bytes.length, signal);
    if (signal.aborted) return;
    await bookmark.store.confirm();
    await sink.documents.write(collection, batch);
    run.memory.adjust(-batch.bytes.length);
    // A resumed range begins with a document that has been counted.
    const documents = batch.count - Number(isResumed);
    isResumed = false;
    for (const counter of [tally, progress]) {
      counter.documents += documents;
      counter.bytes += batch.bytes.length;
    }
    if (collection.kind !== 'capped') {
      range.next = keyOf(batch.last);
      collection.copied = { documents: tally.documents, bytes: tally.bytes };
    }
    progress.advanced();
    await bookmark.saveIfDue();
  }
  if (collection.kind !== 'capped') collection.ranges = collection.ranges?.filter((other) => other !== range);
}

/** Reads a batch only once there is room for one like the last. The consumer gives each batch's bytes back. */
async function* within(memory: Budget, batches: AsyncIterable<Sequence>, first: number): AsyncGenerator<Sequence> {
  let expected = first;
  await memory.take(expected);
  for await (const batch of batches) {
    memory.adjust(batch.bytes.length - expected);
    expected = batch.bytes.length;
    yield batch;
    await memory.take(expected);
  }
  memory.adjust(-expected);
}
