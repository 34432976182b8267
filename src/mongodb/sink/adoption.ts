/** Gives a collection that the destination already has the source's options and indexes, and keeps what is right. */

import type { Collection } from '../../bookmark/format.js';
import { field, numberAt } from '../../bson/reader.js';
import type { Fields } from '../../bson/writer.js';
import { listIndexes } from '../listing.js';
import type { Expiry } from './expiry.js';
import { differingOptions, expiryOf, mayExpire, nameOfIndex, normalise } from './index-spec.js';
import type { Indexes } from './indexes.js';
import { isForKey } from './key-index.js';
import { optionDifferences } from './schema-differences.js';
import type { Target } from './target.js';

/** What `collMod` can change, and the value that stands for none. */
const MODIFIABLE: Fields = {
  validator: {},
  validationLevel: 'strict',
  validationAction: 'error',
  recordPreImages: false,
  changeStreamPreAndPostImages: { enabled: false },
};

export async function adoptOptions(
  target: Target,
  expiry: Expiry,
  collection: Collection,
  wanted: Buffer,
  found: Buffer,
  isNamed: (name: string) => boolean,
) {
  const { destination } = collection;
  const names = optionDifferences(wanted, found, target.deployment).filter(isNamed);
  const modifiable = names.filter((name) => name in MODIFIABLE);
  if (modifiable.length > 0) {
    const change = modifiable.map((name) => [name, field(wanted, name) ?? MODIFIABLE[name]]);
    await target.changeCollection('collMod', destination, Object.fromEntries(change) as Fields);
  }
  const seconds = numberAt(wanted, 'expireAfterSeconds');
  if (isNamed('expireAfterSeconds')) expiry.record(collection, undefined, seconds);
  if (seconds === undefined && names.includes('expireAfterSeconds')) {
    await target.changeCollection('collMod', destination, { expireAfterSeconds: 'off' });
  }
  for (const name of names) {
    if (name in MODIFIABLE || name === 'expireAfterSeconds') continue;
    target.log.warn(
      `${destination} keeps its own "${name}", which only a new collection can change: drop it on the destination to have it copied again.`,
    );
  }
}

/** Call while no build runs. */
export async function adoptIndexes(
  target: Target,
  indexes: Indexes,
  expiry: Expiry,
  collection: Collection,
  wanted: readonly Buffer[],
  isNamed: (name: string) => boolean,
): Promise<void> {
  const { deployment, log } = target;
  const { destination, kind } = collection;
  const missing = new Map(
    wanted.filter((index) => isNamed(nameOfIndex(index))).map((index) => [nameOfIndex(index), index]),
  );
  const kept: [name: string, seconds: number | undefined][] = [];
  for (const existing of (await listIndexes(deployment, destination, kind)) ?? []) {
    const name = nameOfIndex(existing);
    if (!isNamed(name)) continue;
    const original = missing.get(name);
    if (!original && isForKey(existing, collection.destinationKey)) continue;
    const index = original && normalise(original, mayExpire(kind, deployment)).index;
    const expires = [index, existing].filter((one) => one && expiryOf(one) !== undefined).length;
    // An expiry time can be changed in place, by a user who may also disarm it.
    const isRight =
      index &&
      (expires === 0 || (expires === 2 && target.canModify(destination))) &&
      differingOptions(index, existing).every((option) => option === 'expireAfterSeconds');
    if (isRight) {
      kept.push([name, expiryOf(index)]);
      missing.delete(name);
    } else {
      log.info(
        `dropping the index ${name} of ${destination}, which ${index ? "differs from the source's" : 'the source does not have'}`,
      );
      await indexes.dropOnDestination(collection, name);
    }
  }
  collection.expiry = collection.expiry.filter(({ index }) => index === undefined || !isNamed(index));
  for (const [name, seconds] of kept) expiry.record(collection, name, seconds);
  for (const list of ['pendingIndexes', 'suspendedIndexes'] as const) {
    collection[list] = collection[list].filter((index) => !isNamed(nameOfIndex(index)));
  }
  indexes.add(collection, [...missing.values()]);
}
