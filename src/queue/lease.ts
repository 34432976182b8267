/** One offer of a range: it waits on the queue, is claimed by at most one worker, and ends once. */
import type { Assignment } from '../engine/crew.js';
import { newId } from './link.js';
import type { Job, Question } from './messages.js';

export type Ending =
  | { readonly kind: 'done' | 'stopped' | 'unclaimed' }
  /** Another worker may try one that was lost. */
  | { readonly kind: 'lost' | 'handedBack'; readonly reason: string };

export class Lease {
  readonly ticket = newId();
  /** Its latest job on the queue. */
  jobId: string | undefined;
  holder: { readonly worker: string; readonly attempt: string } | undefined;
  heardAt = 0;
  hasAdvanced = false;
  private readonly halt = new AbortController();
  private readonly hearing = new Set<Promise<unknown>>();
  private readonly ending: Promise<Ending>;
  private resolve: (ending: Ending) => void = () => {};
  private failure: { error: unknown } | undefined;

  constructor(
    readonly job: Pick<Job, 'source' | 'destination' | 'task'>,
    private readonly assignment: Assignment,
    private readonly onEnd: (lease: Lease) => void,
  ) {
    this.ending = new Promise((resolve) => {
      this.resolve = resolve;
    });
  }

  /** A rate limit has been changed since, and its worker's batches are of the wrong size for the new one. */
  get isOutdated(): boolean {
    const rest = this.assignment.rest();
    return rest !== undefined && rest.maxBatchDocuments !== this.job.task.maxBatchDocuments;
  }

  /** From here on its worker is told no. */
  end(ending: Ending): void {
    if (this.halt.signal.aborted) return;
    this.halt.abort();
    this.resolve(ending);
    this.onEnd(this);
  }

  /** Resolves once it has ended and all that its worker said is dealt with; throws if some of that failed. */
  async outcome(): Promise<Ending> {
    const ending = await this.ending;
    await Promise.all(this.hearing);
    if (this.failure) throw this.failure.error;
    return ending;
  }

  /** Resolves to the answer. */
  async hear({ attempt, report }: Question): Promise<boolean> {
    if (report.kind === 'claim') this.holder ??= { worker: report.worker, attempt };
    if (attempt !== this.holder?.attempt || report.kind === 'refused') return false;
    this.heardAt = performance.now();
    this.hasAdvanced ||= report.kind === 'copied' || report.kind === 'compared';
    if (report.kind === 'failed') this.end({ kind: report.mayPass ? 'lost' : 'handedBack', reason: report.reason });
    if (report.kind === 'failed' || report.kind === 'beat') return true;
    const heard = this.assignment.hear(report, this.halt.signal).catch((error: unknown) => {
      this.failure ??= { error };
      this.end({ kind: 'stopped' });
    });
    this.hearing.add(heard);
    await heard;
    this.hearing.delete(heard);
    const isHeld = !this.halt.signal.aborted;
    if (report.kind === 'done') this.end({ kind: 'done' });
    return isHeld;
  }
}
