/** Follows the source's schema changes. Collections are matched by id, so repeating a change does nothing. */

import type { Collection } from '../bookmark/format.js';
import { MirrorError } from '../common/errors.js';
import { syncAccount } from './accounts.js';
import type { SchemaChange } from './changes.js';
import {
  admit,
  create,
  describe,
  discover,
  findCollection,
  findOutlived,
  isMove,
  meetCollection,
  namesake,
  startCopy,
} from './collections.js';
import type { Context } from './context.js';
import { APPEARS_OCCUPIED } from './mapping.js';
import { halt } from './obstacles.js';
import { describePosition, type Position } from './position.js';
import { dropUntoldView, dropView, putView, viewsOf } from './views.js';

type Of<Kind extends SchemaChange['kind']> = SchemaChange & { kind: Kind };

/** Whether the change is to anything selected. */
export function concerns(
  { mapping, options, bookmark }: Pick<Context, 'mapping' | 'options' | 'bookmark'>,
  change: SchemaChange,
): boolean {
  switch (change.kind) {
    case 'create':
      return mapping.has(change.spec.namespace);
    case 'putView':
      return mapping.has(change.view.namespace);
    case 'rename':
      return mapping.has(change.namespace) || mapping.has(change.to);
    case 'dropViews':
      return viewsOf(bookmark, change.database).length > 0;
    case 'dropDatabase':
      return mapping.hasDatabase(change.database);
    case 'account':
      return options.users;
    case 'unknown':
      return !change.namespace || mapping.has(change.namespace) || bookmark.state.collections.has(change.id ?? '');
    default:
      return mapping.has(change.namespace);
  }
}

export async function applySchemaChange(context: Context, change: SchemaChange, position: Position): Promise<void> {
  const { sink, bookmark, options } = context;
  switch (change.kind) {
    case 'create':
      return isMove(context, change.spec) ? undefined : create(context, change.spec);
    case 'appear':
      return isMove(context, change) ? undefined : void (await discover(context, change));
    case 'drop': {
      const collection = (await findCollection(context, change)) ?? (await findOutlived(context, change));
      const hasMoved = collection?.successor && (await discover(context, { ...change, id: collection.successor }));
      return hasMoved ? undefined : drop(context, collection);
    }
    case 'rename':
      return rename(context, change, position);
    case 'putView':
      return putView(context, change.view);
    case 'dropView':
      return dropView(context, change.namespace);
    case 'dropViews':
      for (const namespace of viewsOf(bookmark, change.database)) await dropView(context, namespace);
      return;
    case 'dropDatabase':
      return sink.schema.dropDatabase(options.renames.database(change.database));
    case 'account':
      return syncAccount(context, change.account);
    case 'unknown':
      throw new MirrorError(
        `the source logged, at ${describePosition(position)}, an oplog entry of a kind that mirror does not know: ${change.entry}`,
        'Nothing was skipped. Exclude the collection that it is about, or run again with --resync; and please report the entry.',
      );
    default: {
      const collection = await meetCollection(context, change);
      if (collection) await alter(context, collection, change, position);
    }
  }
}

type Alteration = Of<'modify' | 'createIndexes' | 'dropIndex' | 'shard' | 'rewrite'>;

async function alter(context: Context, collection: Collection, change: Alteration, position: Position): Promise<void> {
  const { sink } = context;
  switch (change.kind) {
    case 'modify':
      return sink.schema.modify(collection, change.options, position);
    case 'createIndexes':
      return sink.indexes.add(collection, change.indexes);
    case 'dropIndex':
      return sink.indexes.drop(collection, change.name, position);
    case 'shard':
      return sink.schema.shard(collection, change.key);
    case 'rewrite':
      return rewrite(context, collection);
  }
}

async function drop({ sink, bookmark }: Context, collection: Collection | undefined): Promise<void> {
  if (!collection) return;
  await sink.schema.drop(collection);
  bookmark.state.collections.delete(collection.id);
}

async function rename(context: Context, change: Of<'rename'>, position: Position): Promise<void> {
  const { bookmark, mapping, sink, destination, options, log } = context;
  const { id, to, replaces } = change;
  if (bookmark.state.collections.get(id)?.source === to) return;
  await dropUntoldView(context, to);
  const moved = await findCollection(context, change);
  const stated = replaces ? await findCollection(context, { id: replaces, namespace: to }) : undefined;
  // Before 6.0 a change stream does not say what a rename replaces.
  const replaced = stated ?? (context.source.hasGaps ? namesake(context, to) : undefined);
  // The backup under a tail may be from after this rename, and then the old name holds something else or nothing.
  const mayBeDone = bookmark.state.tailOnly && position <= bookmark.state.consistentAt;
  const mustCopy = change.isFilled || (mayBeDone && options.stopAt === undefined);
  if (mayBeDone && !mustCopy && moved) {
    log.warn(
      `renaming ${change.namespace} to ${to} is right only if the destination's data is from before that rename.`,
    );
  }
  // No command renames a time series.
  if (moved && mapping.has(to) && moved.kind !== 'timeseries' && !mustCopy) {
    const named = mapping.named(to);
    halt(mapping.clashes([named], [moved, replaced]));
    const isNewName = !replaced && moved.destinationId && named.destination !== moved.destination;
    if (isNewName) halt(await destination.blockers([{ ...moved, ...named, pendingIndexes: [] }], [], APPEARS_OCCUPIED));
    await sink.schema.rename(moved, named.destination, replaced);
    Object.assign(moved, named);
    if (replaced) bookmark.state.collections.delete(replaced.id);
    if (options.shardKeys.has(to)) await sink.schema.shard(moved);
    return;
  }
  await drop(context, replaced);
  const old = moved ?? (await findOutlived(context, change));
  if (old && !mapping.has(to))
    log.info(`${change.namespace} was renamed to ${to}, which is not selected: dropping ${old.destination}`);
  await drop(context, old);
  if (!mapping.has(to)) return;
  log.info(`${change.namespace} was renamed to ${to}: copying it`);
  startCopy(context, await admit(context, await describe(context, { id, namespace: to })));
}

async function rewrite(context: Context, collection: Collection): Promise<void> {
  const spec = await describe(context, { id: collection.id, namespace: collection.source });
  await context.sink.schema.drop(collection);
  startCopy(context, context.mapping.collectionOf(spec));
}
