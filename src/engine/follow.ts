/** Applies the source's changes, batch by batch, until a goal is reached or something has to be copied. */

import type { Collection } from '../bookmark/format.js';
import { ExitCode } from '../common/errors.js';
import { makeRoom } from '../common/memory.js';
import type { Audit } from './audit.js';
import type { ChangeBatch, DocumentChange, SchemaChange } from './changes.js';
import { meetCollection } from './collections.js';
import { scoped } from './concurrency.js';
import type { Context } from './context.js';
import { pastStopAt } from './draft.js';
import type { Position } from './position.js';
import { readAhead } from './read-ahead.js';
import { rebatch } from './rebatch.js';
import type { RepairDesk } from './repairs.js';
import { sampleOf } from './sample.js';
import { applySchemaChange, concerns } from './schema-changes.js';

export interface Goal {
  /** The mirror is caught up once it has passed this. */
  readonly caughtUpAt: Position;
  /** Whether being caught up, and consistent, ends it. */
  mayEnd(): boolean;
  /** Called after each batch that leaves it so. */
  onCaughtUp(): void;
  readonly repairs: RepairDesk;
  readonly audit: Audit;
  /** End exactly here. */
  readonly until: Position | undefined;
}

/** What a batch takes in memory by the time it is folded. */
const weightOf = ({ bytes, documents }: ChangeBatch) => bytes + 300 * documents.length + 1024;

/** Resolves to nothing if stopped. */
export function follow(context: Context, goal: Goal, stop: AbortSignal): Promise<'reached' | 'copy' | undefined> {
  const { bookmark, changeLog, consistency, limits, progress, sink } = context;
  const isCaughtUp = () =>
    consistency.applied >= goal.caughtUpAt && consistency.isAtRest && goal.audit.covers(goal.caughtUpAt);
  const { maxBatchChanges = Number.POSITIVE_INFINITY } = context.options;
  const mostChanges = (changeBytes: number) => Math.min(limits.toWrite(changeBytes), maxBatchChanges);
  return scoped(stop, async (signal) => {
    progress.enter(isCaughtUp() ? 'follow' : 'catch-up');
    if (isCaughtUp()) goal.onCaughtUp();
    if (isCaughtUp() && goal.mayEnd()) return 'reached';
    const changes = changeLog.follow(consistency.applied, goal.until, signal);
    for await (const waiting of readAhead(changes, weightOf, limits.backlogBytes)) {
      for (const batch of rebatch(waiting, mostChanges)) {
        if (signal.aborted) return undefined;
        const { schema } = batch;
        if (schema && concerns(context, schema)) await applySchema(context, batch, schema);
        else await applyDocuments(context, batch, signal);
        progress.advanced();
        makeRoom();
        await goal.repairs.serve();
        await goal.audit.tend();
        if (consistency.isCopying) return 'copy';
        if (batch.last) return reach(context, goal.until ?? batch.reach);
        await sink.indexes.tend();
        bookmark.saveIfDue();
        await changeLog.trim();
        if (!isCaughtUp()) continue;
        progress.enter('follow');
        goal.onCaughtUp();
        if (goal.mayEnd()) return 'reached';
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
  let last: Collection | undefined;
  const unmet = new Set<string>();
  for (const change of batch.documents) {
    let collection = bookmark.state.collections.get(change.id);
    if (!collection && context.mapping.has(change.namespace) && !unmet.has(change.id)) {
      collection = await meetCollection(context, change);
      if (!collection) unmet.add(change.id);
    }
    if (!collection || collection.options || sampleOf(bookmark.state.percent, collection)?.(change.identity) === false)
      continue;
    count++;
    last = collection;
    bytes += change.size;
    if (consistency.isSuperseded(collection, change)) continue;
    const list = changes.get(collection);
    if (list) list.push(change);
    else changes.set(collection, [change]);
  }
  await context.limits.throttle(count, bytes, signal);
  await consistency.announce(batch, changes.size > 0);
  const isDurable = await sink.documents.apply(changes);
  consistency.accept(isDurable);
  context.companion?.applied(changes);
  // What the sink still holds may point into the batch.
  if (isDurable) batch.release?.();
  progress.changes += count;
  if (last) progress.lastChange = { namespace: last.source, at: performance.now() };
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
  context.companion?.schemaChanged();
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
