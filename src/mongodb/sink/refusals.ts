/** What to do about documents that the destination refused. */

import type { Collection } from '../../bookmark/format.js';
import { flagAt } from '../../bson/reader.js';
import { Code } from '../errors.js';
import type { CollectionWriter, Refused } from './collection-writer.js';
import type { Features } from './features.js';
import { Folded } from './fold.js';
import { isUnique } from './index-spec.js';
import type { Indexes } from './indexes.js';
import type { Target } from './target.js';
import { writerOf } from './writer-of.js';
import { canJoinTransaction, RefusedInTransaction, refusedError, Writes } from './writes.js';

/** A document that some index cannot hold: parallel arrays, bad geometry, an array under a hash, a bad language. */
const INDEX_KEY_CODES = new Set([171, 13026, 13027, 13067, 13068, 16746, 16755, 16766, 16804, 17261, 17262, 7246301]);
const MAX_SWAP_BYTES = 16 * 1024 * 1024;

const itemsOf = (refused: Refused) => refused.map(({ item }) => item);
const bytesOf = (refused: Refused) => refused.reduce((sum, { item }) => sum + item.length, 0);

export class Refusals {
  private readonly writer: CollectionWriter;

  constructor(
    private readonly target: Target,
    private readonly features: Features,
    private readonly indexes: Indexes,
    private readonly collection: Collection,
  ) {
    this.writer = writerOf(target, new Writes(target, features, target.session), collection);
  }

  /** After a batch of changes. Returns the documents that have to wait until a later change frees their unique key. */
  async resolve(all: Refused, isForced: boolean): Promise<Buffer[]> {
    const { consistency } = this.target.host;
    let refused = await this.mendCauses(all, consistency.isUncertain);
    // Often the key's holder has moved on by now, later in the same batch.
    refused = await this.writer.replace(itemsOf(refused));
    if (refused.length === 0) return [];
    // The rest of the copy's stretch could be hours long, and the bookmark would wait for all of it.
    if (this.collection.copiedAt !== undefined) return this.force(refused).then(() => []);
    if (refused.length > 1) refused = await this.swap(refused);
    if (refused.length === 0) return [];

    if (consistency.isConsistent) {
      // Such an index may hold duplicates from before, which a folded delete and insert then repeat.
      await this.indexes.suspend(this.collection, (index) => flagAt(index, 'prepareUnique'));
      await this.insist(refused);
    } else if (isForced || bytesOf(refused) > this.target.options.maxHeldBytes) {
      await this.force(refused);
    } else {
      return itemsOf(refused);
    }
    return [];
  }

  /** Writes them now, taking down the indexes that are in the way until the destination is consistent. */
  async force(all: Refused): Promise<void> {
    const refused = await this.mendCauses(all, true);
    if (refused.length === 0) return;
    await this.indexes.suspend(this.collection, isUnique);
    await this.insist(refused);
  }

  /** For a repair, which may not be the last: another wrong document may hold the key. The indexes stay as they are. */
  async retry(all: Refused): Promise<void> {
    let refused = await this.writer.replace(itemsOf(await this.mendCauses(all, false)));
    if (refused.length > 1) refused = await this.swap(refused);
    if (refused[0]) this.target.log.info(refusedError(this.collection, refused[0]).message);
  }

  private async insist(refused: Refused): Promise<void> {
    const [still] = await this.writer.replace(itemsOf(refused));
    if (still) throw refusedError(this.collection, still);
  }

  /** Leaves nothing but duplicate keys, or throws. */
  private async mendCauses(all: Refused, isUncertain: boolean): Promise<Refused> {
    const isDuplicate = ({ code }: Refused[number]) => code === Code.DuplicateKey;
    let others = all.filter((refusal) => !isDuplicate(refusal));
    const retry = async () => {
      others = await this.writer.replace(itemsOf(others));
    };
    if (others.some(({ code }) => code === Code.MixedSchemaBuckets)) {
      const { destination } = this.collection;
      await this.target.changeCollection('collMod', destination, { timeseriesBucketsMayHaveMixedSchemaData: true });
      await retry();
    }
    // The source never had this document and this index at the same time.
    if (isUncertain && others.some(({ code }) => INDEX_KEY_CODES.has(code))) {
      await this.indexes.suspend(this.collection, () => true);
      await retry();
    }
    const lasting = others.find((refusal) => !isDuplicate(refusal));
    if (lasting) throw refusedError(this.collection, lasting);
    return [...all.filter(isDuplicate), ...others];
  }

  /**
   * Documents that exchange unique keys can be written in no order, so they are deleted and inserted. A transaction
   * hides that from readers. Without one it is still safe: a replayed update that finds nothing reads the source.
   */
  private async swap(refused: Refused): Promise<Refused> {
    const { target, collection } = this;
    const folded = refused.map(({ item }) => Folded.whole(item));
    if (!target.deployment.isReplicaSet || !canJoinTransaction(collection) || bytesOf(refused) > MAX_SWAP_BYTES)
      return this.writer.rewrite(folded);
    const writer = writerOf(target, new Writes(target, this.features, target.transactionSession), collection);
    target.startTransaction();
    try {
      await writer.rewrite(folded);
      await target.endTransaction('commit');
      return [];
    } catch (error) {
      if (!(error instanceof RefusedInTransaction)) throw error;
      await target.endTransaction('abort');
      return refused;
    }
  }
}
