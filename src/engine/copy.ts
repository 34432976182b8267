/** Copies every collection that still needs it: the largest first, and each in ranges that resume on their own. */
import pLimit, { type LimitFunction } from 'p-limit';
import type { Collection, Range } from '../bookmark/format.js';
import { formatList, MB } from '../common/units.js';
import { Budget } from './budget.js';
import { failingTogether, settle } from './concurrency.js';
import type { Context } from './context.js';
import type { ReadRequest } from './contracts.js';
import { copyAssignment } from './copy-assignment.js';
import { copyRange, type Lane, type Outlet, recordStep, type Step } from './copy-range.js';
import { CREW_COLLECTIONS } from './crew.js';
import { later } from './position.js';
import type { CollectionProgress } from './progress.js';
import { adopt, mendRange } from './resync.js';
import { talliesOf } from './tallies.js';

const MAX_RANGES = 256;
/** Below this, inserting into existing indexes is quicker than a build's fixed cost. */
const SMALL_COLLECTION = { documents: 5000, bytes: 16 * MB };

interface Copy extends Context, Omit<Lane, 'source'> {
  /** These, and those of the lane, are shared by all collections. */
  readonly limitRanges: LimitFunction;
  readonly limitComparisons: LimitFunction;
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
  const unshared = context.crew ? pending.filter((one) => !isShared(context, one)).map(({ source }) => source) : [];
  if (unshared.length > 0)
    context.log.info(`left to this process, since workers cannot write it safely: ${formatList(unshared)}`);
  progress.isComparing = pending.some(({ isCompared }) => isCompared);
  progress.enter('copy');
  await failingTogether(stop, (signal, fail) => {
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
    const limit = pLimit(context.crew ? Math.max(parallel, CREW_COLLECTIONS) : parallel);
    return limit.map(tallies, ({ collection, tally }) => copyCollection(run, collection, tally).catch(fail));
  });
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
  const ranges = await openCollection(run, collection, options, tally);
  const work = (range: Range) =>
    isCompared
      ? run.limitComparisons(compareRange, run, collection, range, tally)
      : moveRange(run, collection, range, tally);
  await settle(ranges.map(work), run.fail);
  if (signal.aborted) return;
  if (kind === 'capped' && !isCompared) await sink.schema.closeCapped(collection, options, size);
  const shardKey = collection.shardKey ? undefined : await source.shardKeyOf(collection);
  if (shardKey) {
    // A cursor from before stays on one shard, and does not keep that from deleting the chunks which leave it.
    run.log.warn(`${collection.source} was sharded during its copy: it is compared with that copy.`);
    Object.assign(collection, { shardKey, isCompared: true, ranges: undefined, copied: undefined });
    return copyCollection(run, collection, Object.assign(tally, { documents: 0, bytes: 0 }));
  }

  run.consistency.copied(collection, later(await source.now(), collection.copiedAt ?? 0n));
  Object.assign(collection, { options: undefined, ranges: undefined, copied: undefined, isCompared: undefined });
  tally.state = 'done';
  run.progress.advanced();
  await sink.indexes.tend();
  bookmark.saveIfDue();
}

/** Makes it ready on the destination, and resolves to its unfinished ranges. */
export async function openCollection(
  context: Context,
  collection: Collection,
  options: Buffer,
  tally: CollectionProgress,
): Promise<Range[]> {
  const { isCompared } = collection;
  if (!isCompared) await makeWay(context, collection, options, tally);
  const parts = Math.min(Math.ceil(tally.size.bytes / context.options.rangeBytes), MAX_RANGES);
  collection.ranges ??= await context.source.split(collection, tally.size, parts, !isCompared);
  return collection.ranges;
}

async function makeWay(run: Context, collection: Collection, options: Buffer, tally: CollectionProgress) {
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

const isShared = ({ destination }: Context, collection: Collection) =>
  !collection.isCompared && destination.fencing.covers(collection);

/** Here, or by workers. */
async function moveRange(run: Copy, collection: Collection, range: Range, tally: CollectionProgress): Promise<void> {
  const { sink, bookmark, limits, crew, signal } = run;
  const { position: after, percent } = bookmark.state;
  const task = { collection, range, size: tally.size, after, percent };
  const record = (step: Step) => {
    recordStep(run.progress, tally, task, step);
    bookmark.saveIfDue();
  };
  const outlet: Outlet = {
    record,
    throttle: (documents, bytes) => limits.throttle(documents, bytes, signal),
    async write(documents) {
      await bookmark.store.confirm();
      await sink.documents.write(collection, documents);
    },
  };
  const alone = () => run.limitRanges(async () => (signal.aborted ? undefined : copyRange(run, task, outlet)));
  await (crew && isShared(run, collection)
    ? crew.assign(run, copyAssignment(run, task, record, alone), signal)
    : alone());
  if (signal.aborted || collection.kind === 'capped') return;
  collection.ranges = collection.ranges?.filter((other) => other !== range);
}
