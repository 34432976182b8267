/** `--consistent`: each batch goes in a transaction, so that a snapshot read sees only states that the source had. */
import type { Collection } from '../../bookmark/format.js';
import { MirrorError, TransientError } from '../../common/errors.js';
import { ABORTED, Code, hasCode, PassingError } from '../errors.js';
import { CollectionWriter } from './collection-writer.js';
import type { Features } from './features.js';
import type { Fold } from './fold.js';
import type { Target } from './target.js';
import { RefusedInTransaction, refusedError, Writes } from './writes.js';

export const TOO_LARGE = [Code.TransactionTooLarge, Code.TransactionTooLargeForCache];
const MAX_ABORTS = 8;

export class Transactions {
  /** A refusal ends a transaction, so after one a collection is written in the way that cannot meet a duplicate. */
  private readonly careful = new WeakSet<Collection>();
  private aborts = 0;

  constructor(
    private readonly target: Target,
    private readonly featuresOf: (collection: Collection) => Promise<Features>,
  ) {}

  get isOpen(): boolean {
    return this.target.transactionSession.inTransaction();
  }

  /** Writes the folds that can be written now and removes them. Commits once the destination would be consistent. */
  async apply(folds: Map<Collection, Fold>, mustCommit: boolean): Promise<void> {
    const { target } = this;
    const { consistency } = target.host;
    try {
      for (const [collection, fold] of folds) {
        const isCareful = this.careful.has(collection);
        // Part of a replay could meet the unique keys of the rest, so it waits and is folded with it.
        if (isCareful && consistency.isUncertain && !mustCommit) continue;
        const writes = new Writes(target, await this.featuresOf(collection), target.transactionSession);
        if (!this.isOpen) target.startTransaction();
        const writer = new CollectionWriter(target, writes, collection);
        if (consistency.isUncertain) expectPresent(fold);
        await (isCareful ? writer.rewrite([...fold.values()]) : writer.apply(fold.values()));
        folds.delete(collection);
      }
      const isWhole = consistency.isComplete && !consistency.isReplaying && folds.size === 0;
      if (this.isOpen && (mustCommit || isWhole)) {
        await target.endTransaction('commit');
        this.aborts = 0;
      }
    } catch (error) {
      throw this.explain(error);
    }
  }

  private explain(error: unknown): unknown {
    const isAborted = error instanceof PassingError && ABORTED.includes(error.code);
    const refusal = error instanceof RefusedInTransaction ? error.refusal.code : undefined;
    if (
      hasCode(error, ...TOO_LARGE) ||
      TOO_LARGE.some((code) => code === refusal) ||
      (isAborted && ++this.aborts >= MAX_ABORTS)
    ) {
      return new MirrorError(
        'a transaction is too large or too slow for the destination, so --consistent cannot keep it whole.',
        'Give the destination more cache or a higher transactionLifetimeLimitSeconds, or run without --consistent until this point is passed.',
      );
    }
    if (!(error instanceof RefusedInTransaction)) return error;
    if (this.careful.has(error.collection)) return refusedError(error.collection, error.refusal);
    this.careful.add(error.collection);
    return new TransientError(
      `the destination: a batch for ${error.collection.destination} has to be written in another order`,
    );
  }
}

function expectPresent(fold: Fold): void {
  for (const folded of fold.values()) if (folded.kind === 'insert') folded.kind = 'replace';
}
