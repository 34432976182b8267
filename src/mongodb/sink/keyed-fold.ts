/** Folding for a collection that is sharded on either side. */
import type { Collection } from '../../bookmark/format.js';
import { fields, type Value } from '../../bson/reader.js';
import { fromEntries } from '../../bson/writer.js';
import type { DocumentChange } from '../../engine/changes.js';
import { identityOfValues, isOfId, KeyFields } from '../shard-key.js';
import { type Fold, fold } from './fold.js';
import type { SinkOptions } from './target.js';

/** Whether `KeyedWriter` writes it. A time series' buckets have ids of their own, and keep their keys. */
export function isKeyed({ kind, shardKey, destinationKey }: Collection, { sourceLogsOrphans }: SinkOptions): boolean {
  if (kind === 'timeseries' || kind === 'capped') return false;
  // Such a source does not tell when a collection is sharded.
  return sourceLogsOrphans || (shardKey ?? destinationKey) !== undefined;
}

/** Like `fold`, but an `_id` that does not stay under one known key is to be read again. */
export function foldKeyed(
  { shardKey }: Collection,
  { sourceLogsOrphans }: SinkOptions,
  into: Fold,
  changes: readonly DocumentChange[],
  isUnsafe: (update: DocumentChange) => boolean,
): Fold {
  const key = new KeyFields(shardKey);
  if (key.paths.length === 0 && !sourceLogsOrphans) return fold(into, changes, isUnsafe);
  const identity = (values: Value[] | undefined) => values && identityOfValues(values);
  const steadyKeyOf = (change: DocumentChange) => {
    if (change.kind === 'insert') return identity(key.inDocument(change.body));
    if (sourceLogsOrphans) return undefined;
    const before = identity(key.inChangeKey(change.key));
    if (change.kind === 'replace') return before === identity(key.inDocument(change.body)) ? before : undefined;
    return change.kind === 'update' && key.isChangedBy(change.body) ? undefined : before;
  };
  // What is left from an earlier batch is whole.
  const keys = new Map(
    [...into].map(([id, { kind, document }]) => [
      id,
      kind === 'reread' ? undefined : identity(key.inDocument(document)),
    ]),
  );
  for (const change of changes) {
    const { identity: id } = change;
    const steady = steadyKeyOf(change);
    keys.set(id, !keys.has(id) || keys.get(id) === steady ? steady : undefined);
  }
  for (const [id, folded] of fold(into, changes, isUnsafe)) if (keys.get(id) === undefined) folded.kind = 'reread';
  return into;
}

/**
 * Before 6.0 no event tells of sharding, and before 7.0 none of refining a key. The keys of the changes show it.
 * Returns the source's key with the fields that they add, if there are any.
 */
export function grownKey({ kind, shardKey }: Collection, changes: readonly DocumentChange[]): Buffer | undefined {
  const known = shardKey ? fields(shardKey) : [];
  const paths = new Set(known.map(([path]) => path));
  for (const change of kind === 'timeseries' ? [] : changes) {
    if (change.kind === 'insert') continue;
    for (const [path] of fields(change.key)) if (!isOfId(path)) paths.add(path);
  }
  const added = [...paths].slice(known.length).map((path) => [path, 1] as const);
  return added.length > 0 ? fromEntries([...known, ...added]) : undefined;
}
