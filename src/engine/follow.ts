/** Applies the source's changes, batch by batch, until a goal is reached or something has to be copied. */
import type { Collection } from '../bookmark/format.js';
import { ExitCode } from '../errors.js';
import type { ChangeBatch, DocumentChange, SchemaChange } from './changes.js';
import { scoped } from './concurrency.js';
import type { Context } from './context.js';
import { pastStopAt } from './plan.js';
import type { Position } from './position.js';
import { readAhead } from './read-ahead.js';
import { rebatch } from './rebatch.js';
import { applySchemaChange, concerns, resolveCollection } from './schema-changes.js';

export interface Goal {
  /** The mirror is caught up once it has passed this. */
  readonly caughtUpAt: Position;
  /** Whether being caught up, and consistent, ends it. */
  readonly endsCaughtUp: boolean;
  /** End exactly here. */
  readonly until: Position | undefined;
}

/** Resolves to nothing if stopped. */
export function follow(context: Context, goal: Goal, stop: AbortSignal): Promise<'reached' | 'copy' | undefined> {
  const { bookmark, changeLog, consistency, limits, progress, sink } = context;
  const isCaughtUp = () => consistency.applied >= goal.caughtUpAt && consistency.isAtRest;
  return scoped(stop, async (signal) => {
    progress.enter(isCaughtUp() ? 'follow' : 'catch-up');
    if (goal.endsCaughtUp && isCaughtUp()) return 'reached';
    const changes = changeLog.follow(consistency.applied, goal.until, signal);
    for await (const waiting of readAhead(changes, (batch) => batch.bytes + 1024, limits.changeBytes)) {
      for (const batch of rebatch(waiting, (changeBytes) => limits.toWrite(changeBytes))) {
        if (signal.aborted) return undefined;
        const { schema } = batch;
        if (schema && concerns(context, schema)) await applySchema(context, batch, schema);
        else await applyDocuments(context, batch, signal);
        progress.advanced();
        if (consistency.isCopying) return 'copy';
        if (batch.last) return reach(context, goal.until ?? batch.reach);
        await sink.indexes.tend();
        await bookmark.saveIfDue();
        await changeLog.trim();
        if (isCaughtUp()) progress.enter('follow');
        if (goal.endsCaughtUp && isCaughtUp()) return 'reached';
      }
    }
    return undefined;
  });
}

async function applyDocuments(context: Context, batch: ChangeBatch, signal: AbortSignal): Promise<void> {
  const { bookmark, consistency, sink, progress } = context;
  const changes = new Map<Collection, DocumentChange[]>();
  let count = 0;
  let bytes = 0;
  for (const change of batch.documents) {
    let collection = bookmark.state.collections.get(change.id);
    if (!collection && context.mapping.has(change.namespace)) collection = await resolveCollection(context, change);
    if (!collection) continue;
    count++;
    bytes += change.body.length;
    if (consistency.isSuperseded(collection, change)) continue;
    const list = changes.get(collection);
    if (list) list.push(change);
    else changes.set(collection, [change]);
  }
  await context.limits.throttle(count, bytes, signal);
  await consistency.announce(batch, changes.size > 0);
  consistency.accept(await sink.documents.apply(changes));
  progress.changes += count;
}

/** The bookmark is saved on both sides of a schema change, so none is ever replayed over anything that came after it. */
async function applySchema(context: Context, batch: ChangeBatch, schema: SchemaChange): Promise<void> {
  const { bookmark, consistency, progress } = context;
  if (consistency.isComplete) await flush(context);
  if (bookmark.savedPosition !== bookmark.state.position) await bookmark.save();
  await consistency.announce(batch, true);
  await applySchemaChange(context, schema, batch.reach);
  consistency.accept(await context.sink.documents.apply(new Map()));
  await bookmark.save();
  progress.changes++;
}

async function flush({ sink, consistency }: Context): Promise<void> {
  await sink.documents.flush();
  consistency.accept(true);
}

async function reach(context: Context, until: Position): Promise<'reached'> {
  const { consistency, options } = context;
  await flush(context);
  consistency.skipTo(until);
  if (until === options.stopAt && !consistency.isConsistent)
    throw pastStopAt(until, consistency.point, ExitCode.failed);
  return 'reached';
}
