/** What this tab has seen. mirror gives only counters, so the rates are worked out here. */
import type { Overview } from '../../../control/contracts.js';

/** `null` is unknown. */
export interface Sample {
  readonly at: number;
  readonly lag: number | null;
  /** Documents copied and changes applied, a second. */
  readonly writes: number | null;
  readonly bytes: number | null;
}

type Counters = Pick<Overview, 'documents' | 'changes' | 'bytes' | 'lagSeconds'>;

export const KEPT_MS = 3_600_000;
/** Batches land unevenly, so a rate is the mean over this long. */
const RATE_MS = 3000;
/** A hidden tab may poll only once a minute; after longer than that, the machine was asleep. */
const MAX_SILENCE_MS = 90_000;

export class History {
  readonly samples: Sample[] = [];
  private recent: { at: number; writes: number; bytes: number }[] = [];

  add({ documents, changes, bytes, lagSeconds }: Counters, at: number): Sample {
    const writes = documents + changes;
    const last = this.recent.at(-1);
    if (last && at - last.at > MAX_SILENCE_MS) this.interrupt(at);
    // The counters start again with each process and each direction.
    if (last && (writes < last.writes || bytes < last.bytes)) this.recent = [];
    while (at - (this.recent[1]?.at ?? at) >= RATE_MS) this.recent.shift();
    const [first] = this.recent;
    this.recent.push({ at, writes, bytes });
    if (!first || at <= first.at) return this.keep({ at, lag: lagSeconds, writes: null, bytes: null });
    const seconds = (at - first.at) / 1000;
    return this.keep({
      at,
      lag: lagSeconds,
      writes: (writes - first.writes) / seconds,
      bytes: (bytes - first.bytes) / seconds,
    });
  }

  /** Nothing is known of this moment. */
  interrupt(at: number): void {
    this.recent = [];
    this.keep({ at, lag: null, writes: null, bytes: null });
  }

  private keep(sample: Sample): Sample {
    this.samples.push(sample);
    while (sample.at - (this.samples[0]?.at ?? sample.at) > KEPT_MS) this.samples.shift();
    return sample;
  }
}
