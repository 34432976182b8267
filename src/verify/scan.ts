/** Compares collections range by range, and has every suspect rechecked before it counts. */
import pLimit, { type LimitFunction } from 'p-limit';
import type { Range } from '../bookmark/format.js';
import type { Comparison } from '../engine/compare.js';
import { Doorbell, settle } from '../engine/concurrency.js';
import type { Size } from '../engine/contracts.js';
import { type Crew, maxBatchOf, type RangeComparison, type Suspects } from '../engine/crew.js';
import { Rechecker } from './recheck.js';
import { compareAssignment, findSuspects } from './suspects.js';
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

  constructor(
    private readonly verifier: Verifier,
    private readonly crew?: Crew,
  ) {
    this.rechecker = new Rechecker(verifier);
    this.limitRanges = pLimit(verifier.limits.comparers);
  }

  async split({ source, isRanged }: Subject, size: Size): Promise<Range[]> {
    const parts = Math.min(Math.ceil(size.bytes / this.verifier.options.rangeBytes), MAX_RANGES);
    return isRanged ? this.verifier.source.split(source, size, parts, false) : [{}];
  }

  /** `record` gets the parts in their order. */
  async range(subject: Subject, range: Range, size: Size, record: (part: Part) => Promise<void> | void): Promise<void> {
    const { verifier, crew } = this;
    const { options, limits, verify, signal } = verifier;
    let recorded = Promise.resolve();
    let hasFailed = false;
    const take = async ({ documents, bytes, limitedBytes, keys, misplaced, next }: Suspects) => {
      await this.waitForRoom();
      const findings = this.recheck(subject, keys, misplaced);
      recorded = settle<unknown>([recorded, findings]).then(async () =>
        record({ documents, bytes, next, findings: await findings }),
      );
      recorded.catch(() => {
        hasFailed = true;
      });
      await limits.throttle(documents, limitedBytes, signal);
      if (hasFailed) await recorded;
    };
    const task = { pair: subject, range, size, percent: options.percent, ignoreFieldOrder: verify.ignoreFieldOrder };
    const alone = (rest: RangeComparison) => this.limitRanges(findSuspects, verifier, rest, take);
    const shared = () => compareAssignment({ ...task, maxBatchDocuments: maxBatchOf(verifier, size) }, take, alone);
    const compared = crew && subject.isRanged ? crew.assign(verifier, shared(), signal) : alone(task);
    await compared.finally(() => recorded.catch(() => {}));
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
