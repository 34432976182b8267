import type { CollectionProgress, Progress, Status } from '../engine/progress.js';
import { formatCount, formatDuration, formatSize } from '../units.js';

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

/** One line that says where the run stands and why it is waiting. */
export class StatusLine {
  private readonly byteRate = new Rate();
  private readonly changeRate = new Rate();

  constructor(private readonly progress: Progress) {}

  of(status: Status): string {
    const waiting = status.waitingFor ? `; waiting for ${status.waitingFor}` : '';
    return this.phase(status) + waiting;
  }

  private phase(status: Status): string {
    const [bytesPerSecond, changesPerSecond] = [this.byteRate.of(status.bytes), this.changeRate.of(status.changes)];
    const indexes = status.pendingIndexes > 0 ? `${formatCount(status.pendingIndexes, 'index')} to build` : '';
    if (status.phase === 'plan') return 'planning';
    if (status.phase === 'finish') return `finishing${indexes && `: ${indexes}`}`;
    if (status.phase === 'copy') return this.copy(bytesPerSecond);
    const lag = `lag ${status.lagSeconds === null ? 'unknown' : formatDuration(status.lagSeconds)}`;
    const changes = `${formatCount(status.changes, 'change')} (${Math.round(changesPerSecond)}/s)`;
    const parts = [lag, changes, indexes, status.ready ? 'ready' : ''];
    return `${status.phase === 'follow' ? 'following' : 'catching up'}: ${parts.filter(Boolean).join(', ')}`;
  }

  private copy(rate: number): string {
    const copies = [...this.progress.copies.values()];
    const sum = (of: (copy: CollectionProgress) => number) => copies.reduce((total, copy) => total + of(copy), 0);
    const done = sum(({ bytes }) => bytes);
    const total = sum(({ state, bytes, totalBytes }) => (state === 'done' ? bytes : Math.max(bytes, totalBytes)));
    const percent = total > 0 ? Math.floor((100 * done) / total) : 0;
    const collections = `${sum(({ state }) => Number(state === 'done'))} of ${formatCount(copies.length, 'collection')}`;
    const speed = rate > 0 ? `, ${formatSize(rate)}/s${eta(total - done, rate)}` : '';
    return `copying: ${percent}% (${formatSize(done)} of ${formatSize(total)}), ${collections}${speed}`;
  }
}
