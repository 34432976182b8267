/**
 * Ends a takeover. Its tail knew only the collections that changed; from here on the bookmark covers the whole
 * selection, with every index and expiry time, as it does after a copy of mirror's own.
 */
import pLimit from 'p-limit';
import { stringAt } from '../bson/reader.js';
import { formatCount } from '../common/units.js';
import { resolveCollection } from './collections.js';
import { settle } from './concurrency.js';
import type { Context } from './context.js';
import type { Additions, Inherited } from './draft.js';
import { gone } from './mapping.js';

/** Counts are estimates, and the source is being written. */
const COUNT_TOLERANCE = 0.01;

/** Call at the additions' position, and add what it returns before the bookmark is saved. Can be repeated. */
export async function inherit(context: Context, additions: Additions): Promise<Additions> {
  const { source, sink, bookmark, consistency, limits, log } = context;
  const { state } = bookmark;
  const { inherited = [] } = additions;
  const limit = pLimit(limits.parallel);
  await settle(inherited.map((one) => limit(adopt, context, one)));
  consistency.postpone(await source.now());
  if (inherited.length > 0) {
    log.info(
      `took over ${formatCount(inherited.length, 'collection')} without reading the documents: mirror verify compares those`,
    );
  }
  // Or the run would be ready for a moment, before the copy of what is missing.
  consistency.isCopying = true;
  Object.assign(state, { tailOnly: false, takeover: undefined });
  const collections = additions.collections.map((planned) => {
    const met = state.collections.get(planned.id);
    if (!met) return planned;
    sink.indexes.add(met, planned.pendingIndexes);
    return Object.assign(met, { options: planned.options });
  });
  return { ...additions, collections };
}

async function adopt(context: Context, { collection: { id, source: namespace }, documents }: Inherited): Promise<void> {
  const { source, destination, sink, consistency, options, log } = context;
  const collection = await resolveCollection(context, { id, namespace });
  const spec = await source.describe(id, namespace);
  // Its drop is still to come.
  if (!spec) return;
  // A unique index may be newer than the tail.
  consistency.postpone(await source.now());
  // Nothing that was added on the destination is dropped: the other tool left that alone too.
  const indexes = spec.indexes.map((index) => stringAt(index, 'name') ?? '');
  if (!(await sink.schema.adopt(collection, spec, { options: [], indexes }))) throw gone(collection);

  const copy = await destination.reader.describe(collection.destinationId ?? '', collection.destination);
  const unlike = copy ? destination.differences(spec, copy) : [];
  for (const { subject, name, kind, expiry } of unlike) {
    if (subject === 'index' ? kind !== 'extra' : expiry !== undefined) continue;
    log.warn(`the ${subject} ${name} of ${collection.destination} is not as on the source: left as it is.`);
  }
  const found = (await destination.reader.measure({ ...collection, source: collection.destination })).documents;
  if (options.percent === undefined && Math.abs(found - documents) > COUNT_TOLERANCE * documents) {
    log.warn(
      `${collection.destination} holds about ${formatCount(found, 'document')}, and the source ${documents}. If the other tool's copy was incomplete, mirror verify --repair mends it.`,
    );
  }
}
