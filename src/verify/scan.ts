/** Compares collections range by range, and has every suspect rechecked before it counts. */
import pLimit, { type LimitFunction } from 'p-limit';
import type { Range } from '../bookmark/format.js';
import { identityOf, keyOf } from '../bson/key.js';
import { inNameOrder } from '../bson/name-order.js';
import { type Comparison, compare } from '../engine/compare.js';
import { Doorbell, settle } from '../engine/concurrency.js';
import type { Size } from '../engine/contracts.js';
import { sampleOf } from '../engine/sample.js';
import { makeRoom } from '../memory.js';
import { Rechecker } from './recheck.js';
import type { Finding, Subject, Verifier } from './verifier.js';

const MAX_RANGES = 256;
/** Rechecks mostly wait for the destination, so the scan goes on beside them, until they hold this much. */
const MAX_RECHECKS = 16;
const MAX_SUSPECTS = 40_000;

/** A stretch of a range that is settled. */
export interface Part {
  readonly documents: number;
  /** An estimate in a sample. */
  readonly bytes: number;
  readonly findings: readonly Finding[];
  /** Where the range goes on, if it can be resumed there. */
  readonly next: Buffer | undefined;
}

export class Scanner {
  readonly rechecker: Rechecker;
  private readonly limitRanges: LimitFunction;
  private readonly rechecks = { count: 0, suspects: 0, ended: new Doorbell() };

  constructor(private readonly verifier: Verifier) {
    this.rechecker = new Rechecker(verifier);
    this.limitRanges = pLimit(verifier.limits.comparers);
  }

  async split({ source, isRanged }: Subject, size: Size): Promise<Range[]> {
    const parts = Math.min(Math.ceil(size.bytes / this.verifier.options.rangeBytes), MAX_RANGES);
    return isRanged ? this.verifier.source.split(source, size, parts, false) : [{}];
  }

  /** `record` gets the parts in their order. */
  async range(subject: Subject, range: Range, size: Size, record: (part: Part) => Promise<void> | void): Promise<void> {
    const { source, destination, options, limits, verify, signal } = this.verifier;
    const isSampled = sampleOf(options.percent, subject.source);
    const isEqual = (ours: Buffer, theirs: Buffer) =>
      verify.ignoreFieldOrder && inNameOrder(ours).equals(inNameOrder(theirs));
    const batchSize = (bytes: number) => Math.min(limits.toRead(limits.copyBytes, bytes), limits.toWrite(bytes));
    let recorded = Promise.resolve();
    let hasFailed = false;
    const compareAll = async () => {
      signal.throwIfAborted();
      // A sample is chosen from the keys alone, and each of its documents is then a suspect.
      const request = {
        after: await source.now(),
        signal,
        size,
        batchSize,
        isEqual,
        keysOnly: isSampled !== undefined,
      };
      for await (const part of compare({ source, copy: destination.reader }, subject, range, request)) {
        const keysOf = (documents: Buffer[]) =>
          documents.filter((one) => isSampled?.(identityOf(one)) ?? true).map(keyOf);
        const [keys, extra] = [keysOf(part.missing.concat(part.different)), keysOf(part.extra)];
        const documents = isSampled ? keys.length : part.documents;
        const bytes = isSampled ? (part.documents * size.bytes) / (size.documents || 1) : part.bytes;
        const { next, misplaced } = part;
        await this.waitForRoom();
        const findings = this.recheck(subject, keys.concat(extra), misplaced);
        recorded = settle<unknown>([recorded, findings]).then(async () =>
          record({ documents, bytes, next, findings: await findings }),
        );
        recorded.catch(() => {
          hasFailed = true;
        });
        await limits.throttle(documents, isSampled ? (bytes * documents) / (part.documents || 1) : bytes, signal);
        makeRoom();
        signal.throwIfAborted();
        if (hasFailed) return;
      }
    };
    await this.limitRanges(compareAll).finally(() => recorded.catch(() => {}));
    await recorded;
  }

  private async waitForRoom(): Promise<void> {
    const { rechecks } = this;
    while (rechecks.count >= MAX_RECHECKS || rechecks.suspects >= MAX_SUSPECTS) await rechecks.ended.wait();
  }

  private async recheck(subject: Subject, suspects: Buffer[], misplaced: Comparison['misplaced']) {
    const { rechecks, rechecker } = this;
    rechecks.count++;
    rechecks.suspects += suspects.length;
    try {
      const findings = await rechecker.documents(subject, suspects);
      for (const neighbours of misplaced) {
        const finding = await rechecker.order(subject, neighbours);
        if (finding) return [...findings, finding];
      }
      return findings;
    } finally {
      rechecks.count--;
      rechecks.suspects -= suspects.length;
      rechecks.ended.ring();
    }
  }
}
