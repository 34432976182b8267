/**
 * Keeps the destination's indexes following the source's. An index that is still to be built is pending in the
 * bookmark; a unique one stays so until the destination is consistent, since a replay passes through duplicates.
 */

import type { Collection } from '../../bookmark/format.js';
import { field, fields, flagAt } from '../../bson/reader.js';
import { edit, spread } from '../../bson/writer.js';
import { settle } from '../../engine/concurrency.js';
import type { IndexSink } from '../../engine/contracts.js';
import type { Position } from '../../engine/position.js';
import { MirrorError } from '../../errors.js';
import { formatCount } from '../../units.js';
import { Code, hasCode, ignoring, ServerError } from '../errors.js';
import { listIndexes } from '../listing.js';
import { createIndexes } from './create-indexes.js';
import type { Expiry } from './expiry.js';
import { type Build, IndexBuilds } from './index-builds.js';
import { expiryOf, isCarried, isUnique, mayExpire, modified, NEVER, nameOfIndex, normalise } from './index-spec.js';
import { dismissStandIn, isForKey, relieveIndex } from './key-index.js';
import type { Target } from './target.js';

export class Indexes implements IndexSink {
  readonly builds: IndexBuilds;
  /** Collections that may have an index to build. */
  private readonly waiting: Set<Collection>;
  /** Collections whose indexes could not hold a passing state. They are built on a consistent one, with no writes beside. */
  private readonly deferred = new Set<Collection>();
  /** Indexes that the destination has refused, and that a sharded source may have on only some shards. */
  private readonly doubted = new WeakSet<Buffer>();
  private readonly paused = new Set<Collection>();
  built = 0;
  private failure: unknown;
  private mode: 'running' | 'finishing' | 'stopped' = 'stopped';

  constructor(
    private readonly target: Target,
    private readonly expiry: Expiry,
  ) {
    this.builds = new IndexBuilds(target);
    this.waiting = new Set();
  }

  get pending(): number {
    let count = 0;
    for (const collection of this.waiting) count += this.pendingIn(collection);
    return count;
  }

  pendingIn(collection: Collection): number {
    return this.wanted(collection).length;
  }

  setRunning(isRunning: boolean): void {
    this.mode = isRunning ? 'running' : 'stopped';
    for (const collection of this.target.host.bookmark.state.collections.values()) {
      if (this.all(collection).length > 0) this.waiting.add(collection);
    }
  }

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

  /** The server refuses most schema changes during a build, and waiting for one would stall every other change. */
  async whileIdle(collection: Collection, change: () => Promise<void>): Promise<void> {
    this.paused.add(collection);
    try {
      await this.builds.cancel(collection);
      await change();
    } finally {
      this.paused.delete(collection);
    }
  }

  release(collection: Collection): Promise<void> {
    this.waiting.delete(collection);
    return this.builds.cancel(collection);
  }

  async buildEarly(collection: Collection): Promise<void> {
    const indexes = this.wanted(collection).filter((index) => !isUnique(index));
    const build = { session: this.target.session, isCancelled: false };
    if (indexes.length > 0 && !this.deferred.has(collection)) await this.tryBuild(collection, indexes, build);
  }

  async tend(): Promise<void> {
    this.startBuilds();
    this.rethrow();
    if (!this.target.host.consistency.isConsistent || this.target.transactionSession.inTransaction()) return;
    for (const collection of this.deferred) {
      if (collection.options) continue;
      const build = { session: this.target.session, isCancelled: false };
      const indexes = this.isMirrored(collection) ? this.wanted(collection).filter(this.isDue) : [];
      if (this.target.options.sourceIsSharded)
        for (const index of indexes) await this.buildOrDoubt(collection, index, build);
      else if (indexes.length > 0) await this.build(collection, indexes, build);
      this.deferred.delete(collection);
    }
  }

  async finish(signal: AbortSignal): Promise<void> {
    const { target } = this;
    this.mode = 'finishing';
    const collections = [...target.host.bookmark.state.collections.values()];
    if (collections.some((collection) => this.wanted(collection).some((index) => expiryOf(index) !== undefined))) {
      target.host.bookmark.state.armed = true;
      await target.host.bookmark.save();
    }
    for (const collection of collections) if (this.all(collection).length > 0) this.waiting.add(collection);
    for (await this.tend(); this.builds.isBusy; await this.tend()) {
      await this.builds.waitForOne(signal);
      if (signal.aborted) return;
    }
    if (this.pending > 0) throw new Error(`${formatCount(this.pending, 'index')} could not be started`);
    await this.expiry.arm();
  }

  async abandon(): Promise<void> {
    this.mode = 'stopped';
    await this.builds.cancelAll();
  }

  private rethrow(): void {
    const { failure } = this;
    this.failure = undefined;
    if (failure) throw failure;
  }

  private startBuilds(): void {
    const { isConsistent } = this.target.host.consistency;
    for (const collection of this.waiting) {
      if (this.mode === 'stopped' || this.failure || !this.builds.hasRoom) return;
      if (collection.options || this.builds.has(collection) || this.paused.has(collection)) continue;
      const wanted = this.isMirrored(collection) ? this.wanted(collection) : [];
      if (wanted.length === 0) this.waiting.delete(collection);
      const indexes = wanted.filter((index) => (isConsistent || !isUnique(index)) && this.isDue(index));
      if (indexes.length === 0 || this.deferred.has(collection) || !collection.destinationId) continue;
      const run = (build: Build) =>
        this.tryBuild(collection, indexes, build).catch((error: unknown) => {
          if (!build.isCancelled) this.failure ??= error;
        });
      this.builds.start(collection, run, () => this.startBuilds());
    }
  }

  private async tryBuild(collection: Collection, indexes: readonly Buffer[], build: Build): Promise<void> {
    try {
      await this.build(collection, indexes, build);
    } catch (error) {
      if (!(error instanceof ServerError) || hasCode(error, Code.Unauthorized) || build.isCancelled) throw error;
      this.target.log.debug(`${error.message}; it is tried again once the destination is consistent`);
      this.deferred.add(collection);
    }
  }

  private readonly isDue = (index: Buffer) => this.mode === 'finishing' || !this.doubted.has(index);

  /** A build that fails on one of the source's shards succeeds on the others, which log it. */
  private async buildOrDoubt(collection: Collection, index: Buffer, build: Build): Promise<void> {
    try {
      await this.build(collection, [index], build);
    } catch (error) {
      if (!(error instanceof ServerError) || hasCode(error, Code.Unauthorized)) throw error;
      const remedy = `If only some of the source's shards have the index ${nameOfIndex(index)} of ${collection.source}, drop it, or create it again, through the source's mongos.`;
      if (this.mode === 'finishing') throw new MirrorError(error.message, `${remedy} Then run the same line again.`);
      this.target.log.warn(`${error.message}. It stays pending. ${remedy}`);
      this.doubted.add(index);
    }
  }

  private async build(collection: Collection, indexes: readonly Buffer[], { session }: Build): Promise<void> {
    const isDisarmed = this.target.canModify(collection.destination);
    const specs = indexes.map((original) => {
      const { index, changes } = normalise(original, mayExpire(collection.kind, this.target.deployment));
      for (const change of changes)
        this.target.log.warn(`the index ${nameOfIndex(index)} of ${collection.source}: ${change}.`);
      return index;
    });
    const disarm = (index: Buffer) =>
      isDisarmed && expiryOf(index) !== undefined ? edit(index, { expireAfterSeconds: NEVER }) : index;
    // One command scans once but uses one core. With few collections to index, several commands finish sooner.
    const commands = collection.options
      ? 1
      : Math.min(Math.ceil(this.builds.slots / (this.waiting.size || 1)), specs.length);
    const groups = Array.from({ length: commands }, (_, group) => specs.filter((_, at) => at % commands === group));
    await settle(groups.map((group) => createIndexes(this.target, collection, group.map(disarm), session)));
    if (specs.some((index) => isForKey(index, collection.destinationKey)))
      await dismissStandIn(this.target, collection);
    // By identity: one added under the same name meanwhile is still to be built.
    collection.pendingIndexes = collection.pendingIndexes.filter((index) => !indexes.includes(index));
    collection.suspendedIndexes = collection.suspendedIndexes.filter((index) => !indexes.includes(index));
    this.built += specs.length;
    for (const index of specs) this.expiry.record(collection, nameOfIndex(index), expiryOf(index));
  }

  private all(collection: Collection): Buffer[] {
    const carried = collection.pendingIndexes.filter((index) => isCarried(index, this.target.options));
    return [...collection.suspendedIndexes, ...carried];
  }

  /** An expiry that cannot be disarmed waits for the end. */
  private wanted(collection: Collection): Buffer[] {
    const takesExpiry = this.mode === 'finishing' || this.target.canModify(collection.destination);
    return this.all(collection).filter((index) => takesExpiry || expiryOf(index) === undefined);
  }

  private isMirrored(collection: Collection): boolean {
    return this.target.host.bookmark.state.collections.get(collection.id) === collection;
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
