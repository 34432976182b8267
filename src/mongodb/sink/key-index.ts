/** A sharded collection needs an index on its key from its first moment, also while the source's own must wait. */
import type { Collection } from '../../bookmark/format.js';
import { asNumber, asString, documentAt, fields } from '../../bson/reader.js';
import { build, fromEntries } from '../../bson/writer.js';
import { listIndexes } from '../listing.js';
import { isSameKey, supportsKey } from '../shard-key.js';
import { createIndexes } from './create-indexes.js';
import { expiryOf, isCarried, isUnique, nameOfIndex, normalise } from './index-spec.js';
import type { Target } from './target.js';

/** Stands in for an index that is unique, expires or is hidden. One more field keeps the server from taking it for that one. */
const STAND_IN = 'mirror_shard_key';
const standInFor = (key: Buffer) => build({ key: fromEntries([...fields(key), ['_mirror', 1]]), name: STAND_IN });

async function supporters(target: Target, { destination, kind }: Collection, key: Buffer): Promise<string[]> {
  const indexes = (await listIndexes(target.deployment, destination, kind)) ?? [];
  return indexes.filter((index) => supportsKey(index, key)).map(nameOfIndex);
}

const isPlainId = (key: Buffer) => isSameKey(key, build({ _id: 1 }));

/** Call while no build runs. An index of the source's stays pending, and is then found to be there. */
export async function indexKey(target: Target, collection: Collection, key: Buffer): Promise<void> {
  if (isPlainId(key) || (await supporters(target, collection, key)).length > 0) return;
  const pending = [
    ...collection.pendingIndexes.filter((one) => isCarried(one, target.options)),
    ...collection.suspendedIndexes,
  ];
  const own = pending.find((index) => supportsKey(index, key) && !isUnique(index) && expiryOf(index) === undefined);
  const isTaken = pending.some((index) => supportsKey(index, key) || isSameKey(key, documentAt(index, 'key')));
  const name = fields(key).map(([path, kind]) => `${path}_${asString(kind) ?? asNumber(kind)}`);
  const index = own ? normalise(own).index : isTaken ? standInFor(key) : build({ key, name: name.join('_') });
  await createIndexes(target, collection, [index], target.session);
}

/** Call before dropping or hiding an index, which may be the only one on the shard key. */
export async function relieveIndex(target: Target, collection: Collection, name: string): Promise<void> {
  const { destinationKey: key } = collection;
  if (!key || isPlainId(key)) return;
  const [only, other] = await supporters(target, collection, key);
  if (only === name && other === undefined) await createIndexes(target, collection, [standInFor(key)], target.session);
}

export async function dismissStandIn(target: Target, collection: Collection): Promise<void> {
  const { destinationKey: key, destination } = collection;
  const names = key ? await supporters(target, collection, key) : [];
  if (names.length > 1 && names.includes(STAND_IN))
    await target.changeCollection('dropIndexes', destination, { index: STAND_IN });
}

/** Whether an index that the source lacks is there for the destination's shard key. */
export const isForKey = (index: Buffer, key: Buffer | undefined) => key !== undefined && supportsKey(index, key);
