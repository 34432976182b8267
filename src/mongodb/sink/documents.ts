/** Writes the copy and the changes, each collection in the way that its kind needs. */

import pLimit from 'p-limit';
import type { Collection } from '../../bookmark/format.js';
import { identityOf } from '../../bson/key.js';
import { type Sequence, split, startsWithId } from '../../bson/sequence.js';
import type { DocumentChange } from '../../engine/changes.js';
import { settle } from '../../engine/concurrency.js';
import type { DocumentSink } from '../../engine/contracts.js';
import { isDiff, isPatch } from '../patch.js';
import { CappedWriter } from './capped.js';
import { type Features, probeFeatures } from './features.js';
import { type Fold, Folded, fold } from './fold.js';
import type { Indexes } from './indexes.js';
import { foldKeyed, grownKey, isKeyed } from './keyed-fold.js';
import { isOverwrite } from './overwrites.js';
import { Refusals } from './refusals.js';
import { hasEmptyTimestamp } from './statements.js';
import type { Target } from './target.js';
import { Transactions } from './transactions.js';
import { writerOf } from './writer-of.js';
import { canJoinTransaction, Writes } from './writes.js';

/** Collections written at once. Their batches are small when they are many, and each waits for a majority. */
const CONCURRENCY = 16;

export class Documents implements DocumentSink {
  private features: Promise<Features> | undefined;
  /** Accepted and not yet written. Later changes are folded in, and every batch tries them again. */
  private readonly held = new Map<Collection, Fold>();
  private readonly capped = new Map<Collection, CappedWriter>();
  private readonly transactions: Transactions;

  constructor(
    private readonly target: Target,
    private readonly indexes: Indexes,
  ) {
    this.transactions = new Transactions(target, (collection) => this.featuresOf(collection));
  }

  /** Forgets what was accepted: the engine reads it again. */
  reset(): void {
    this.held.clear();
    this.capped.clear();
  }

  async write(collection: Collection, { bytes, startWithIds }: Sequence): Promise<void> {
    const writes = await this.writes(collection);
    if (!startWithIds) this.warnOfMovedId(collection);
    if (collection.kind === 'capped') return this.cappedWriter(collection, writes).append(split(bytes));
    const writer = writerOf(this.target, writes, collection);
    const refused = await (writes.features.keepsEmptyTimestamps || !anyEmptyTimestamp(bytes)
      ? writer.insertSequence(bytes)
      : writer.insert(split(bytes)));
    if (refused.length > 0) await this.refusals(collection, writes).force(refused);
  }

  async mend(
    collection: Collection,
    { missing, different, extra }: Parameters<DocumentSink['mend']>[1],
  ): Promise<void> {
    if (missing.length + different.length + extra.length === 0) return;
    const writes = await this.writes(collection);
    const writer = writerOf(this.target, writes, collection);
    const refused = await writer.mend({ missing, different, extra });
    const refusals = this.refusals(collection, writes);
    if (refused.length > 0) await (collection.options ? refusals.force(refused) : refusals.retry(refused));
  }

  async apply(changes: ReadonlyMap<Collection, readonly DocumentChange[]>): Promise<boolean> {
    const { options } = this.target;
    const { consistency } = this.target.host;
    const limit = pLimit(CONCURRENCY);
    const ordered: Promise<void>[] = [];
    for (const [collection, list] of changes) {
      if (options.consistent && !canJoinTransaction(collection)) {
        this.target.log.warn(`${collection.source} cannot join a transaction, so --consistent does not hold for it.`);
      }
      if (list.some(({ kind, bytes, bodyAt }) => kind === 'insert' && !startsWithId(bytes, bodyAt)))
        this.warnOfMovedId(collection);
      if (collection.kind === 'capped') {
        ordered.push(limit(async () => this.cappedWriter(collection, await this.writes(collection)).apply(list)));
        continue;
      }
      // Replayed, a $set may reorder fields, and a diff may splice a bucket's compressed columns at the wrong place.
      const isUnsafe = (update: DocumentChange) =>
        !(isOverwrite(update) || isPatch(update.body)) ||
        (consistency.mayHold(collection, update) && (collection.kind === 'timeseries' || !isDiff(update.body)));
      if (options.sourceIsSharded) await this.learnKey(collection, list);
      const held = this.held.get(collection) ?? new Map();
      this.held.set(
        collection,
        isKeyed(collection, options)
          ? foldKeyed(collection, options, held, list, isUnsafe)
          : fold(held, list, isUnsafe),
      );
    }
    await settle([...ordered, this.writeHeld(false)]);
    return this.held.size === 0 && !this.transactions.isOpen;
  }

  flush(): Promise<void> {
    return this.writeHeld(true);
  }

  private async writeHeld(isForced: boolean): Promise<void> {
    const { options, host } = this.target;
    const isTransactional = options.consistent && (host.consistency.isPastCopy || this.transactions.isOpen);
    const together = new Map(
      [...this.held].filter(([collection]) => isTransactional && canJoinTransaction(collection)),
    );
    const apart = [...this.held].filter(([collection]) => !together.has(collection));
    this.held.clear();
    await this.transactions.apply(together, isForced);
    for (const [collection, waiting] of together) this.held.set(collection, waiting);

    const limit = pLimit(CONCURRENCY);
    const write = async (collection: Collection, folded: Fold) => {
      const writes = await this.writes(collection);
      return {
        collection,
        writes,
        refused: await writerOf(this.target, writes, collection).apply(folded.values()),
      };
    };
    // Refusals one collection at a time: they share the session for transactions.
    for (const { collection, writes, refused } of await settle(apart.map((entry) => limit(write, ...entry)))) {
      if (refused.length === 0) continue;
      const refusals = this.refusals(collection, writes);
      const waiting = await refusals.resolve(refused, isForced);
      if (waiting.length > 0) this.held.set(collection, foldOf(waiting));
    }
  }

  private async learnKey(collection: Collection, changes: readonly DocumentChange[]): Promise<void> {
    const key = grownKey(collection, changes);
    if (!key) return;
    collection.shardKey = key;
    await this.target.host.bookmark.save();
    if (!this.target.deployment.isSharded) return;
    this.target.log.warn(
      `the shard key of ${collection.source} has changed, which this version of the source does not announce: ${collection.destination} stays as it is.`,
    );
  }

  /** Only `applyOps` can store such a document, and no ordinary write can reproduce it. */
  private warnOfMovedId({ source }: Collection): void {
    this.target.log.warn(
      `${source} has a document whose _id is not its first field: the destination moves it to the front.`,
    );
  }

  private featuresOf(collection: Collection): Promise<Features> {
    this.features ??= probeFeatures(this.target.deployment, collection).catch((error: unknown) => {
      this.features = undefined;
      throw error;
    });
    return this.features;
  }

  private async writes(collection: Collection): Promise<Writes> {
    return new Writes(this.target, await this.featuresOf(collection), this.target.session);
  }

  private refusals(collection: Collection, { features }: Writes): Refusals {
    return new Refusals(this.target, features, this.indexes, collection);
  }

  private cappedWriter(collection: Collection, writes: Writes): CappedWriter {
    const clearWay = () => this.indexes.suspend(collection, () => true);
    const writer = this.capped.get(collection) ?? new CappedWriter(this.target, writes, collection, clearWay);
    this.capped.set(collection, writer);
    return writer;
  }
}

function anyEmptyTimestamp(sequence: Buffer): boolean {
  for (let at = 0; at < sequence.length; at += sequence.readInt32LE(at)) {
    if (hasEmptyTimestamp(sequence, at)) return true;
  }
  return false;
}

/** Copies them: as views they would keep whole pages of the oplog alive. */
function foldOf(documents: readonly Buffer[]): Fold {
  const held: Fold = new Map();
  for (const document of documents) {
    const [identity, folded] = [identityOf(document), Folded.whole(Buffer.from(document))];
    // Two shards of the source may each have one.
    if (held.has(identity)) folded.kind = 'reread';
    held.set(identity, folded);
  }
  return held;
}
