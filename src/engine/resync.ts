/**
 * `--resync`: a copy over what the destination holds, which writes only what differs. It leaves each document as the
 * source had it at some moment after the start position, just as a copy does, so the same tail makes it exact.
 */
import type { Collection, Range } from '../bookmark/format.js';
import { identityOf } from '../bson/key.js';
import { type Comparison, compare, type Pair } from './compare.js';
import type { Context } from './context.js';
import type { ReadRequest } from './contracts.js';
import { sampleOf } from './sample.js';

/** Takes over the destination's collection, or makes way for a plain copy. */
export async function adopt(context: Context, collection: Collection, request: ReadRequest): Promise<void> {
  const { source, sink, bookmark } = context;
  // Not the bookmark's list of indexes, from which an interrupted adoption has taken those that it found.
  const spec = await source.describe(collection.id, collection.source);
  if (spec) collection.options = spec.options;
  else await sink.schema.drop(collection);
  const isKept = spec !== undefined && (await sink.schema.adopt(collection, spec));
  const isEmpty = isKept && (await context.destination.empty([collection])).length > 0;
  if (!isKept || isEmpty || (collection.kind === 'capped' && (await differs(context, collection, request)))) {
    collection.isCompared = undefined;
  } else if (collection.kind === 'capped') {
    collection.ranges = [];
  }
  await bookmark.save();
}

function pairOf({ destination }: Pick<Context, 'destination'>, collection: Collection): Pair {
  const copy = { ...collection, id: collection.destinationId ?? '', source: collection.destination };
  return { source: collection, copy, isRanged: destination.sortAlike(collection, copy) };
}

function comparisons(context: Context, collection: Collection, range: Range, request: ReadRequest) {
  const sides = { source: context.source, copy: context.destination.reader };
  return compare(sides, pairOf(context, collection), range, { ...request, isEqual: () => false });
}

/** A capped collection cannot be mended, since a document's place in it comes from its insert. */
async function differs(context: Context, collection: Collection, request: ReadRequest): Promise<boolean> {
  for await (const { missing, different, extra, misplaced } of comparisons(context, collection, {}, request)) {
    if (missing.length + different.length + extra.length + misplaced.length > 0) return true;
  }
  return false;
}

/** Yields each part once its differences are durably mended. */
export async function* mendRange(
  context: Context,
  collection: Collection,
  range: Range,
  request: ReadRequest,
): AsyncGenerator<Comparison> {
  const { sink, limits, bookmark, progress, source } = context;
  const isSampled = sampleOf(bookmark.state.percent, collection);
  const sampled = (documents: Buffer[]) => documents.filter((one) => isSampled?.(identityOf(one)) ?? true);
  const { isRanged } = pairOf(context, collection);
  for await (const part of comparisons(context, collection, range, request)) {
    const [missing, different, extra] = [sampled(part.missing), sampled(part.different), sampled(part.extra)];
    const written = [...missing, ...different];
    const bytes = written.reduce((sum, { length }) => sum + length, 0);
    await limits.throttle(written.length + extra.length, bytes, request.signal);
    request.signal.throwIfAborted();
    await bookmark.store.confirm();
    await sink.documents.mend(collection, { missing, different, extra });
    // Under a collation, deleting an extra "A" takes the "a" too, which was written earlier unless both are in this part.
    for await (const { documents } of isRanged ? [] : source.lookUp(collection, extra, await source.now())) {
      await sink.documents.mend(collection, { missing: documents, different: [], extra: [] });
    }
    progress.documents += written.length;
    progress.bytes += bytes;
    progress.deleted += extra.length;
    yield part;
  }
}
