/** Finds the collection that a change is about, and takes in those that are new to the bookmark. */
import type { Collection } from '../bookmark/format.js';
import { build } from '../bson/writer.js';
import { MirrorError } from '../common/errors.js';
import type { CollectionSpec, Reference } from './changes.js';
import type { Context } from './context.js';
import { APPEARS_OCCUPIED, unsupported } from './mapping.js';
import { halt } from './obstacles.js';
import { dropUntoldView } from './views.js';

/** Nothing if the log had not told of it. It is then about to be copied, which takes in this change too, or is gone. */
export async function meetCollection(context: Context, reference: Reference): Promise<Collection | undefined> {
  const { source, bookmark } = context;
  const { collections, tailOnly } = bookmark.state;
  if (!source.hasGaps || collections.has(reference.id)) return resolveCollection(context, reference);
  if (tailOnly && !namesake(context, reference.namespace)) return resolveCollection(context, reference);
  await discover(context, reference);
  return undefined;
}

export const namesake = ({ bookmark }: Context, namespace: string) =>
  [...bookmark.state.collections.values()].find(({ source }) => source === namespace);

/** `movePrimary` creates a collection's new self beside the old one, and fills it without a word. */
export function isMove(context: Context, { id, namespace }: Reference): boolean {
  const old = context.source.hasGaps ? namesake(context, namespace) : undefined;
  if (!old || old.id === id) return false;
  old.successor = id;
  return true;
}

/**
 * Has a collection copied that the log did not build up. If it has taken the place of one that is mirrored, as after
 * resharding, it is compared with that one's copy. Resolves to false if the source does not have it.
 */
export async function discover(context: Context, { id, namespace }: Reference): Promise<boolean> {
  const { source, bookmark, mapping, sink, log } = context;
  if (bookmark.state.collections.has(id)) return true;
  const spec = await source.describe(id, namespace);
  if (!spec) return false;
  const old = namesake(context, namespace);
  if (!old) {
    startCopy(context, await admit(context, spec));
    return true;
  }
  log.warn(
    `${namespace} was resharded or moved on the source, which gave it a new UUID: it is compared with its copy.`,
  );
  await sink.documents.flush();
  await sink.indexes.release(old);
  bookmark.state.collections.delete(old.id);
  startCopy(context, { ...mapping.collectionOf(spec), isCompared: true });
  return true;
}

/**
 * Resharding gives a collection a new id without a word, so its drop or rename can name one that was never met. The
 * drop of what `movePrimary` left behind does too, but then the source still has the namesake.
 */
export async function findOutlived(context: Context, { namespace }: Reference): Promise<Collection | undefined> {
  const old = context.source.hasGaps ? namesake(context, namespace) : undefined;
  return old && !(await context.source.describe(old.id, namespace)) ? old : undefined;
}

/** A selected collection that a change refers to. */
export async function resolveCollection(context: Context, reference: Reference): Promise<Collection> {
  const collection = await findCollection(context, reference);
  if (collection) return collection;
  throw new MirrorError(
    `the source changed ${reference.namespace}, a collection whose creation mirror never saw.`,
    'Nothing was skipped. Run again with --resync, and please report this.',
  );
}

/** A tail without a copy takes each collection as the destination has it, when it first meets it. */
export async function findCollection(context: Context, { id, namespace }: Reference): Promise<Collection | undefined> {
  const { collections, tailOnly } = context.bookmark.state;
  // A user's own applyOps may name a collection without its id.
  const known = id ? collections.get(id) : namesake(context, namespace);
  if (known || !tailOnly || !id || !context.mapping.has(namespace)) return known;
  try {
    await create(context, { ...(await describe(context, { id, namespace })), indexes: [] });
  } catch (error) {
    // No entry will ask for its creation again.
    collections.delete(id);
    throw error;
  }
  return collections.get(id);
}

/** One that has been dropped since is taken as empty: its drop is still to come. */
export async function describe({ source }: Context, { id, namespace }: Reference): Promise<CollectionSpec> {
  return (await source.describe(id, namespace)) ?? { id, namespace, kind: 'plain', options: build({}), indexes: [] };
}

export async function admit(context: Context, spec: CollectionSpec): Promise<Collection> {
  const { mapping, destination, bookmark } = context;
  await dropUntoldView(context, spec.namespace);
  const collection = mapping.collectionOf(spec);
  halt([...mapping.clashes([collection]), ...unsupported(spec)]);
  halt(await destination.blockers([collection], [], bookmark.state.tailOnly ? undefined : APPEARS_OCCUPIED));
  return collection;
}

export async function create(context: Context, spec: CollectionSpec): Promise<void> {
  const { bookmark, mapping, sink } = context;
  const collection = bookmark.state.collections.get(spec.id) ?? { ...(await admit(context, spec)), options: undefined };
  mapping.add([collection], []);
  if (!collection.destinationId) await sink.schema.create(collection, spec.options);
}

export function startCopy({ mapping, consistency, options, log }: Omit<Context, 'sink'>, collection: Collection): void {
  if (options.consistent)
    log.warn(`reads of the destination are not consistent until ${collection.source} has been copied.`);
  mapping.add([collection], []);
  consistency.isCopying = true;
}

/** Has a collection copied again, over what the destination holds. */
export async function recopy(context: Omit<Context, 'sink'>, collection: Collection, reason: string): Promise<void> {
  const spec = await context.source.describe(collection.id, collection.source);
  if (!spec) return;
  context.log.warn(`${collection.source} is copied again: ${reason}.`);
  startCopy(context, Object.assign(collection, { options: spec.options, ranges: undefined, copied: undefined }));
}
