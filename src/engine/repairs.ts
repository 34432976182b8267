/** Carries out what `mirror repair` asks for, between two batches of changes, so that no repair overwrites a newer write. */
import type { Inbox } from '../bookmark/bookmark.js';
import type { Collection } from '../bookmark/format.js';
import { parseRepair, type Repair } from '../bookmark/repair-request.js';
import { identityOf } from '../bson/key.js';
import { ExitCode, MirrorError, TransientError } from '../common/errors.js';
import { findCollection, recopy } from './collections.js';
import { pause } from './concurrency.js';
import type { Context } from './context.js';
import type { Names } from './contracts.js';
import type { Position } from './position.js';

const POLL_MS = 250;

/** Looks for requests in the background, so that the tail never waits for the look. */
export class RepairDesk {
  private waiting: Awaited<ReturnType<Inbox['first']>>;

  constructor(private readonly context: Context) {}

  async watch(signal: AbortSignal): Promise<void> {
    const { inbox } = this.context.bookmark.store;
    while (!signal.aborted) {
      if (!this.waiting) this.waiting = await inbox.first().catch(ignoreTransient);
      await pause(POLL_MS, signal);
    }
  }

  async serve(): Promise<void> {
    const { waiting, context } = this;
    const { consistency, bookmark, log } = context;
    if (!waiting || !consistency.isAtRest) return;
    const repair = parseRepair(waiting.text);
    if (repair) await applyRepair(context, repair, consistency.present);
    else log.warn('a repair request could not be read, and is dropped: use one version of mirror for both.');
    await bookmark.save();
    await bookmark.store.inbox.remove(waiting.id);
    this.waiting = undefined;
    context.companion?.schemaChanged();
  }
}

const ignoreTransient = (error: unknown) => (error instanceof TransientError ? undefined : Promise.reject(error));

/** Reads documents as of `at` if it can. What the destination refuses is only warned of: the repair's confirmation finds it. */
export async function applyRepair(context: Context, repair: Repair, at: Position): Promise<void> {
  try {
    await context.bookmark.store.confirm();
    await carryOut(context, repair, at);
  } catch (error) {
    if (!(error instanceof MirrorError) || error.exitCode === ExitCode.locked) throw error;
    context.log.warn(`${repair.namespace} could not be repaired: ${error.message}`);
  }
}

async function carryOut(context: Context, repair: Repair, at: Position): Promise<void> {
  const { mapping, log } = context;
  const { namespace } = repair;
  if (!mapping.has(namespace)) return log.warn(`${namespace} is not repaired: the bookmark does not select it.`);
  if (repair.kind === 'view') return repairView(context, namespace, repair.mayDrop);
  if (repair.kind === 'drop') return dropExtra(context, namespace);
  const collection = await findCollection(context, repair);
  if (!collection)
    return log.warn(`${namespace} is not repaired: the mirror has yet to reach its creation. Let it run.`);
  if (collection.options) return;
  if (repair.kind === 'schema') return repairSchema(context, collection, repair);
  if (repair.kind === 'documents' && collection.kind !== 'capped') return mend(context, collection, repair.keys, at);
  return recopy(context, collection, 'a capped collection cannot be repaired in place');
}

async function mend(context: Context, collection: Collection, keys: readonly Buffer[], at: Position): Promise<void> {
  const { source, sink, consistency, progress } = context;
  const absent = new Map(keys.map((key) => [identityOf(key), key]));
  const write = async () => {
    let count = 0;
    for await (const reading of source.lookUp(collection, keys, at)) {
      await consistency.admit(collection, reading);
      for (const document of reading.documents) absent.delete(identityOf(document));
      await sink.documents.mend(collection, { missing: [], different: reading.documents, extra: [] });
      count += reading.documents.length;
    }
    return count;
  };
  const written = await write();
  progress.recopied += written;
  if (absent.size === 0) return;
  await sink.documents.mend(collection, { missing: [], different: [], extra: [...absent.values()] });
  progress.deleted += absent.size;
  // An extra document may have held a unique key; and under a collation, deleting "A" takes the "a" too.
  if (written > 0) await write();
}

async function repairSchema(context: Context, collection: Collection, only: Names): Promise<void> {
  const { source, sink, consistency } = context;
  const spec = await source.describe(collection.id, collection.source);
  if (!spec) return;
  // The source's present indexes may not hold for the older documents that the destination has.
  consistency.postpone(await source.now());
  if (await sink.schema.adopt(collection, spec, only)) return;
  collection.isCompared = undefined;
  consistency.isCopying = true;
  await recopy(context, collection, 'the destination had no such collection, or one of another kind');
}

async function repairView(context: Context, namespace: string, mayDrop: boolean): Promise<void> {
  const { source, sink, mapping, destination, log } = context;
  const definition = await source.describeView(namespace);
  const view = mapping.named(namespace);
  if (!definition || mapping.hasCollectionAt(view.destination)) return;
  if (!(await destination.reader.describeView(view.destination)) && (await destination.reader.has(view.destination))) {
    if (!mayDrop)
      return log.warn(`${view.destination} is a collection on the destination: left as it is. --dropExtras drops it.`);
    await destination.clear(view.destination);
  }
  await sink.schema.putView(view, definition);
}

/** The request may be old, so the source is asked again. */
async function dropExtra({ source, mapping, destination, bookmark }: Context, namespace: string): Promise<void> {
  const extra = mapping.named(namespace).destination;
  const isMirrored = mapping.hasCollectionAt(extra) || bookmark.state.views.has(namespace);
  if (!isMirrored && !(await source.has(namespace))) await destination.clear(extra);
}
