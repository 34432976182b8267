/** On a terminal: a bar per collection being copied, above a live status line. */
import { MultiBar, type SingleBar } from 'cli-progress';
import { printable } from '../common/safe-text.js';
import { formatCount, formatSize } from '../common/units.js';
import type { CollectionProgress, Progress } from '../engine/progress.js';
import { cell, cut, fitted } from './fit.js';
import { eta, Rate } from './status-line.js';

const NAME_WIDTH = 24;
const MAX_BARS = 16;
/** Before a printed line: after one that fills its row, a clear would take the last character too. */
const CLEAR_BARS = '\x1b[J';

const label = (namespace: string) => cell(printable(namespace), NAME_WIDTH);

export class Bars {
  // Formats are functions: in a format string, a name with braces would be read as a placeholder.
  private readonly display = new MultiBar({
    stream: process.stderr,
    fps: 5,
    clearOnComplete: true,
    forceRedraw: true,
    // Cuts long lines itself, instead of switching the terminal's wrapping off, which a kill would leave off.
    linewrap: true,
    format: (_options, { progress }, { name, text }: { name?: string; text?: string }) => {
      const filled = Math.round(progress * 20);
      const bar = `${'█'.repeat(filled)}${'░'.repeat(20 - filled)} ${String(Math.floor(progress * 100)).padStart(3)}%`;
      const line = name === undefined ? (text ?? '') : `${name} ${bar} ${text}`;
      // The terminal echoes ^C after the last line. If that wrapped, the line would stay behind.
      return cut(line, (process.stderr.columns || 80) - '^C '.length);
    },
  });
  private readonly bars = new Map<CollectionProgress, { bar: SingleBar; rate: Rate }>();
  private readonly finished = new WeakSet<CollectionProgress>();
  private status: SingleBar | undefined;

  constructor(private readonly progress: Progress) {}

  update(statusLine: string): void {
    const copies = [...this.progress.copies.values()];
    for (const [copy, { bar }] of this.bars) {
      if (copy.state === 'copying' && copies.includes(copy)) continue;
      this.display.remove(bar);
      this.bars.delete(copy);
    }
    for (const copy of copies) {
      if (copy.state === 'copying') this.draw(copy);
      if (copy.state !== 'done' || this.finished.has(copy)) continue;
      this.finished.add(copy);
      const line = `${label(copy.namespace)} ${'█'.repeat(20)} 100% ${formatCount(copy.documents, 'document')}, ${formatSize(copy.bytes)}`;
      this.print(fitted(line, process.stderr).join('\n'));
    }
    this.status ??= this.display.create(1, 0, { text: '' });
    this.status.update({ text: printable(statusLine) });
  }

  /** Above the bars. */
  print(line: string): void {
    if (this.status) this.display.log(`${CLEAR_BARS}${line}\n`);
    else process.stderr.write(`${line}\n`);
  }

  stop(): void {
    if (!this.status) return;
    this.display.update();
    this.display.stop();
    this.status = undefined;
  }

  private draw(copy: CollectionProgress): void {
    let drawn = this.bars.get(copy);
    if (!drawn) {
      // The cursor cannot go back to a bar that has scrolled off, so each frame would stay behind.
      if (this.bars.size >= Math.min(MAX_BARS, (process.stderr.rows || 24) - 2)) return;
      // The status line stays last.
      if (this.status) this.display.remove(this.status);
      drawn = { bar: this.display.create(1, 0, { text: '' }), rate: new Rate() };
      this.status = this.display.create(1, 0, { text: '' });
      this.bars.set(copy, drawn);
    }
    const rate = drawn.rate.of(copy.documents);
    const total = Math.max(copy.size.documents, copy.documents, 1);
    drawn.bar.setTotal(total);
    drawn.bar.update(copy.documents, {
      name: label(copy.namespace),
      text: `${Math.round(rate)} docs/s${eta(total - copy.documents, rate)}`,
    });
  }
}
