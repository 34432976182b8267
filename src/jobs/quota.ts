/** `maxDocumentsPerRun`. It ends a run exactly there, with all that was read recorded, so that the next goes on from it. */
import type { Range } from '../bookmark/format.js';
import { identityAt, identityOf, keyOf } from '../bson/key.js';
import { embedded } from '../bson/reader.js';
import { offsetsIn } from '../bson/sequence.js';
import { Doorbell } from '../engine/concurrency.js';
import type { CopyBatch, Source } from '../engine/contracts.js';

export class Quota {
  /** Of this attempt: read and not yet written. */
  private unwritten = 0;
  private left: number;
  private readonly changed = new Doorbell();

  constructor(
    private readonly most: number | undefined,
    private readonly onSpent: () => void,
  ) {
    this.left = most ?? Number.POSITIVE_INFINITY;
  }

  /** What a failed attempt read is read again. */
  restart(): void {
    this.left += this.unwritten;
    this.unwritten = 0;
  }

  written(documents: number): void {
    this.unwritten -= documents;
    this.changed.ring();
  }

  /** Changes come in batches that cannot be cut. */
  followed(documents: number): void {
    this.left -= documents;
    if (documents > 0 && this.left <= 0) this.onSpent();
  }

  /** That source, within the quota and in batches of at most that size. `mayRepeat` if its documents can share an `_id`. */
  over(source: Source, mayRepeat: boolean, batchSize: number): Source {
    return {
      ...source,
      // A batch in the order of storage cannot be cut.
      split: (collection, size, parts, mayScan) =>
        source.split(collection, size, parts, mayScan && this.most === undefined),
      read: (collection, range, request) => {
        const sized = {
          ...request,
          batchSize: (bytes: number) =>
            Math.min(request.batchSize(bytes), batchSize, range.natural ? Math.max(this.left, 1) : batchSize),
        };
        return this.within(source.read(collection, range, sized), range, mayRepeat, request.signal);
      },
    };
  }

  private async *within(
    batches: AsyncIterable<CopyBatch>,
    range: Range,
    mayRepeat: boolean,
    signal: AbortSignal,
  ): AsyncGenerator<CopyBatch> {
    // A resumed range starts with its last document again.
    let repeated = range.next && !range.natural ? identityOf(range.next) : undefined;
    for await (const whole of batches) {
      const starts = repeated !== undefined || whole.count > this.left ? offsetsIn(whole.bytes) : undefined;
      const fresh = starts?.findIndex((at) => identityAt(whole.bytes, at) !== repeated) ?? 0;
      const repeats = fresh < 0 ? whole.count : fresh;
      if (fresh >= 0) repeated = undefined;
      const room = range.natural && this.left > 0 ? whole.count : Math.max(this.left, 0);
      const [from, to] = [mayRepeat ? 0 : repeats, Math.min(whole.count, repeats + room)];
      this.left -= to - repeats;
      this.unwritten += to - from;
      if (to > from) yield starts && !range.natural ? part(whole, starts, from, to) : whole;
      if (to === whole.count) continue;
      signal.addEventListener('abort', () => this.changed.ring(), { once: true });
      while (this.unwritten > 0 && !signal.aborted) await this.changed.wait();
      if (!signal.aborted) this.onSpent();
      signal.throwIfAborted();
    }
  }
}

function part(batch: CopyBatch, starts: readonly number[], from: number, to: number): CopyBatch {
  const last = embedded(batch.bytes, starts[to - 1] as number);
  return { ...batch, bytes: batch.bytes.subarray(starts[from], starts[to]), count: to - from, last, next: keyOf(last) };
}
