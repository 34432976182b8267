import { formatCount, formatDuration, formatSize } from '../common/units.js';
import type { CollectionProgress, Progress, Status, Verification } from '../engine/progress.js';

/** A rate over the last few seconds. */
export class Rate {
  private readonly samples: { count: number; at: number }[] = [];

  of(count: number): number {
    const at = performance.now();
    this.samples.push({ count, at });
    while (this.samples.length > 2 && at - (this.samples[1]?.at ?? at) > 5000) this.samples.shift();
    const [first = { count, at }] = this.samples;
    return at > first.at ? Math.max(count - first.count, 0) / ((at - first.at) / 1000) : 0;
  }
}

export function eta(left: number, rate: number): string {
  return rate > 0 && left > 0 ? `, ETA ${formatDuration(left / rate)}` : '';
}

function findings({ differences = 0, unverified = 0 }: Partial<Verification> = {}): string {
  return `, ${formatCount(differences, 'difference')}${unverified > 0 ? `, ${unverified} unverified` : ''}`;
}

function verification(state: Verification | undefined): string {
  if (!state || state.phase === 'waiting') return '';
  return `; ${state.phase === 'scanning' ? 'verifying' : 'verified'}: ${formatCount(state.documents, 'document')}${findings(state)}`;
}

/** One line that says where the run stands and why it is waiting. */
export class StatusLine {
  private readonly byteRate = new Rate();
  private readonly changeRate = new Rate();

  constructor(private readonly progress: Progress) {}

  of(status: Status): string {
    const waiting = status.waitingFor ? `; waiting for ${status.waitingFor}` : '';
    if (status.state === 'IDLE') return `idle: waiting for POST /api/v1/start${waiting}`;
    if (status.state === 'COMMITTED')
      return 'committed: the destination can be written; watching the source for late writes';
    if (status.state === 'PAUSED' && status.phase === 'plan') return `paused: mirror resume goes on${waiting}`;
    const state = status.state && status.state !== 'RUNNING' ? `${status.state.toLowerCase()}; ` : '';
    const counts = Object.entries(status.counts ?? {}).filter(([name, count]) => count > 0 && name !== 'bytes');
    const done = counts.map(([name, count], index) => `${index === 0 ? ';' : ','} ${count} ${name}`).join('');
    return state + this.phase(status) + done + waiting;
  }

  private phase(status: Status): string {
    const changesPerSecond = this.changeRate.of(status.changes);
    const indexes = status.pendingIndexes > 0 ? `${formatCount(status.pendingIndexes, 'index')} to build` : '';
    if (status.phase === 'plan') return 'planning';
    if (status.phase === 'committed') return 'opening the destination for writes';
    if (status.phase === 'finish') return `finishing${indexes && `: ${indexes}`}`;
    if (status.phase === 'copy') return `${this.progress.isComparing ? 'resyncing' : 'copying'}: ${this.copy()}`;
    if (status.phase === 'verify') return `verifying: ${this.copy()}${findings(status.verification)}`;
    if (status.phase === 'repair') return `repairing: ${formatCount(status.documents, 'document')} so far`;
    const lag = `lag ${status.lagSeconds === null ? 'unknown' : formatDuration(status.lagSeconds)}`;
    const changes = `${formatCount(status.changes, 'change')} (${Math.round(changesPerSecond)}/s)`;
    const parts = [lag, changes, indexes, status.ready ? 'ready' : ''];
    return `${status.phase === 'follow' ? 'following' : 'catching up'}: ${parts.filter(Boolean).join(', ')}${verification(status.verification)}`;
  }

  private copy(): string {
    const copies = [...this.progress.copies.values()];
    const sum = (of: (copy: CollectionProgress) => number) => copies.reduce((total, copy) => total + of(copy), 0);
    const done = sum(({ bytes }) => bytes);
    const rate = this.byteRate.of(done);
    const total = sum(({ state, bytes, size }) => (state === 'done' ? bytes : Math.max(bytes, size.bytes)));
    const percent = total > 0 ? Math.floor((100 * done) / total) : 0;
    const collections = `${sum(({ state }) => Number(state === 'done'))} of ${formatCount(copies.length, 'collection')}`;
    const speed = rate > 0 ? `, ${formatSize(rate)}/s${eta(total - done, rate)}` : '';
    return `${percent}% (${formatSize(done)} of ${formatSize(total)}), ${collections}${speed}`;
  }
}
