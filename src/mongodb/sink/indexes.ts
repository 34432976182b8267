/** Keeps the destination's indexes following the source's. One that is still to be built is pending in the bookmark. */
import type { Collection } from '../../bookmark/format.js';
import { field, fields, flagAt } from '../../bson/reader.js';
import { edit, spread } from '../../bson/writer.js';
import type { IndexSink } from '../../engine/contracts.js';
import type { Position } from '../../engine/position.js';
import { Code, ignoring } from '../errors.js';
import { listIndexes } from '../listing.js';
import { IndexSchedule } from './index-schedule.js';
import { expiryOf, isCarried, isUnique, modified, NEVER, nameOfIndex } from './index-spec.js';
import { dismissStandIn, isForKey, relieveIndex } from './key-index.js';

export class Indexes extends IndexSchedule implements IndexSink {
  add(collection: Collection, indexes: readonly Buffer[]): void {
    for (const index of indexes) {
      forget(collection, nameOfIndex(index));
      collection.pendingIndexes.push(Buffer.from(index));
    }
    this.waiting.add(collection);
  }

  async drop(collection: Collection, name: string, position: Position): Promise<void> {
    await this.expiry.checkRelaxed(collection, name, undefined, position);
    await this.whileIdle(collection, async () => {
      if (!this.isLeftOut(collection, name)) await this.dropOnDestination(collection, name);
      forget(collection, name);
      this.expiry.record(collection, name, undefined);
    });
  }

  /** Follows a `collMod` of an index. Call while idle. */
  async modify(collection: Collection, change: Buffer, position: Position): Promise<void> {
    const { target, expiry } = this;
    const name = nameOfIndex(change);
    const seconds = expiryOf(change);
    if (seconds !== undefined) await expiry.checkRelaxed(collection, name, seconds, position);
    const isSimple = fields(change).every(([option]) => ['name', 'hidden', 'expireAfterSeconds'].includes(option));
    const gainsExpiry = seconds !== undefined && expiry.secondsOf(collection, name) === undefined;
    if (this.isLeftOut(collection, name)) {
      // Only its pending specification changes.
    } else if (isSimple && !gainsExpiry && target.canModify(collection.destination)) {
      const index = { ...spread(change), expireAfterSeconds: seconds === undefined ? undefined : NEVER };
      const isHidden = flagAt(change, 'hidden');
      if (isHidden) await relieveIndex(target, collection, name);
      await target.changeCollection('collMod', collection.destination, { index }).catch(ignoring(Code.IndexNotFound));
      if (!isHidden) await dismissStandIn(target, collection);
      if (seconds !== undefined) expiry.record(collection, name, seconds);
    } else {
      // Building it anew works on every version, and waits for a consistent state if it becomes unique.
      await this.takeDown(collection, (index) => nameOfIndex(index) === name);
    }
    const apply = (index: Buffer) => (nameOfIndex(index) === name ? modified(index, change) : index);
    collection.pendingIndexes = collection.pendingIndexes.map(apply);
    collection.suspendedIndexes = collection.suspendedIndexes.map(apply);
  }

  /** Takes down indexes that stand in the way, until the destination is consistent. */
  async suspend(collection: Collection, isInTheWay: (index: Buffer) => boolean): Promise<void> {
    // A shard key's index holds any document that the collection can.
    const isNeeded = (index: Buffer) =>
      isForKey(index, collection.destinationKey) && !isUnique(index) && expiryOf(index) === undefined;
    await this.whileIdle(collection, async () => {
      this.deferred.add(collection);
      for (const name of await this.takeDown(collection, (index) => isInTheWay(index) && !isNeeded(index))) {
        this.target.log.info(
          `the index ${name} of ${collection.destination} is taken down until the destination is consistent`,
        );
      }
    });
  }

  /** Returns their names. They are put back as soon as they can be built. */
  async takeDown(collection: Collection, matches: (index: Buffer) => boolean): Promise<string[]> {
    const indexes = (await listIndexes(this.target.deployment, collection.destination, collection.kind)) ?? [];
    const names = indexes.filter(matches).map((index) => {
      const name = nameOfIndex(index);
      const expireAfterSeconds = this.expiry.secondsOf(collection, name) ?? field(index, 'expireAfterSeconds');
      if (!this.all(collection).some((other) => nameOfIndex(other) === name)) {
        collection.suspendedIndexes.push(edit(index, { expireAfterSeconds }));
      }
      return name;
    });
    this.waiting.add(collection);
    if (names.length > 0) await this.target.host.bookmark.save();
    for (const name of names) await this.dropOnDestination(collection, name);
    return names;
  }

  /** Under --noIndexRestore, an index of that name on the destination is the user's own. */
  private isLeftOut(collection: Collection, name: string): boolean {
    return collection.pendingIndexes.some(
      (index) => nameOfIndex(index) === name && !isCarried(index, this.target.options),
    );
  }

  async dropOnDestination(collection: Collection, index: string): Promise<void> {
    await relieveIndex(this.target, collection, index);
    const dropped = this.target.changeCollection('dropIndexes', collection.destination, { index });
    await dropped.catch(ignoring(Code.IndexNotFound, Code.NamespaceNotFound));
  }
}

function forget(collection: Collection, name: string): void {
  const isOther = (index: Buffer) => nameOfIndex(index) !== name;
  collection.pendingIndexes = collection.pendingIndexes.filter(isOther);
  collection.suspendedIndexes = collection.suspendedIndexes.filter(isOther);
}
