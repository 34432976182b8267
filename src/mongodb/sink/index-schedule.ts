/**
 * When each pending index is built. A unique one waits until the destination is consistent, since a replay passes
 * through duplicates.
 */
import type { Collection } from '../../bookmark/format.js';
import { edit } from '../../bson/writer.js';
import { MirrorError } from '../../common/errors.js';
import { formatCount } from '../../common/units.js';
import { settle } from '../../engine/concurrency.js';
import { Code, hasCode, ServerError } from '../errors.js';
import { createIndexes } from './create-indexes.js';
import type { Expiry } from './expiry.js';
import { type Build, IndexBuilds } from './index-builds.js';
import { expiryOf, isCarried, isUnique, mayExpire, NEVER, nameOfIndex, normalise } from './index-spec.js';
import { dismissStandIn, isForKey } from './key-index.js';
import type { Target } from './target.js';

export class IndexSchedule {
  readonly builds: IndexBuilds;
  /** Collections that may have an index to build. */
  protected readonly waiting: Set<Collection>;
  /** Collections whose indexes could not hold a passing state. They are built on a consistent one, with no writes beside. */
  protected readonly deferred = new Set<Collection>();
  /** Indexes that the destination has refused, and that a sharded source may have on only some shards. */
  private readonly doubted = new WeakSet<Buffer>();
  private readonly paused = new Set<Collection>();
  built = 0;
  private failure: unknown;
  private mode: 'running' | 'finishing' | 'stopped' = 'stopped';

  constructor(
    protected readonly target: Target,
    protected readonly expiry: Expiry,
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

  protected all(collection: Collection): Buffer[] {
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
}
