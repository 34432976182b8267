/** Everything that a run prints: to stderr as bars, plain lines or JSON lines, and to `--logPath`. */
import { appendFileSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { type MirrorError, messageOf, usageError } from '../common/errors.js';
import { withoutLogins } from '../common/logins.js';
import { printable } from '../common/safe-text.js';
import type { Log } from '../engine/contracts.js';
import type { Progress } from '../engine/progress.js';
import type { Values } from '../settings/flags.js';
import type { Bars } from './bars.js';
import { fitted } from './fit.js';
import { StatusLine } from './status-line.js';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error'] as const;
type Level = (typeof LEVELS)[number];
const PREFIX: Partial<Record<Level, string>> = { warn: 'warning: ', error: 'error: ' };
const BAR_INTERVAL_MS = 200;
const MAX_WARNINGS = 1000;

/** One thing to say: `lines` for people, `message` and `fields` for programs. */
interface Entry {
  readonly level: Level;
  readonly lines: readonly string[];
  /** Follows the lines, and is never wrapped. */
  readonly trace?: readonly string[];
  readonly message: string;
  readonly fields?: object;
}

export class Output implements Log {
  /** Each is said once. */
  readonly warnings = new Set<string>();
  private level: Level = 'info';
  private isQuiet = false;
  private file: number | undefined;
  private bars: Bars | undefined;
  private toJson: ((entry: Entry) => string) | undefined;
  private timers: NodeJS.Timeout[] = [];

  /** Until then, it prints plain text to stderr. */
  async configure(values: Values): Promise<void> {
    this.level = values.verbosity ?? 'info';
    this.isQuiet = values.quiet ?? false;
    if (values.logFormat === 'json') this.toJson = await jsonFormatter();
    if (values.logPath) this.file = openLog(values.logPath);
  }

  async showProgress(progress: Progress, intervalMS = 5000): Promise<void> {
    const isTerminal = process.stderr.isTTY && process.env.TERM !== 'dumb';
    if (isTerminal && !this.toJson && !this.isQuiet && this.shows('info')) {
      const bars = new (await import('./bars.js')).Bars(progress);
      const live = new StatusLine(progress);
      this.bars = bars;
      this.redraw = () => bars.update(live.of(progress.status()));
      this.timers.push(setInterval(this.redraw, BAR_INTERVAL_MS));
    }
    const line = new StatusLine(progress);
    const report = () => {
      const fields = progress.status();
      if (fields.phase === 'plan' && !fields.waitingFor && fields.state !== 'PAUSED') return;
      this.emit({ level: 'info', lines: [line.of(fields)], message: 'progress', fields }, !this.bars);
    };
    progress.onPhase = () => {
      this.redraw();
      report();
    };
    this.timers.push(setInterval(report, intervalMS));
  }

  get isWatched(): boolean {
    return this.bars !== undefined;
  }

  stopProgress(): void {
    for (const timer of this.timers) clearInterval(timer);
    this.bars?.stop();
    this.bars = undefined;
    this.redraw = () => {};
  }

  debug(message: string): void {
    this.emit({ level: 'debug', lines: [message], message });
  }

  info(message: string, fields?: object): void {
    this.emit({ level: 'info', lines: [message], message, fields });
  }

  warn(message: string): void {
    if (this.warnings.has(message)) return;
    if (this.warnings.size < MAX_WARNINGS) this.warnings.add(message);
    this.emit({ level: 'warn', lines: [message], message });
  }

  /** The stack trace only if asked for. */
  error({ message, remedy, exitCode, stack, cause }: MirrorError): void {
    const trace = this.shows('debug')
      ? ((cause instanceof Error ? cause.stack : stack)?.split('\n').filter((line) => /^\s+at /.test(line)) ?? [])
      : [];
    const indented = (line: string) => `  ${line}`;
    const lines = [message, ...remedy.split('\n').map(indented)];
    this.emit({ level: 'error', lines, trace: trace.map(indented), message, fields: { remedy, exitCode } });
  }

  private redraw = () => {};

  private shows(level: Level): boolean {
    return LEVELS.indexOf(level) >= LEVELS.indexOf(this.level);
  }

  private emit(entry: Entry, toTerminal = true): void {
    if (!this.shows(entry.level)) return;
    const lines = entry.lines.map((line, index) => (index === 0 ? (PREFIX[entry.level] ?? '') : '') + printable(line));
    const textOf = (shown: string[]) => [...shown, ...(entry.trace ?? []).map(printable)].join('\n');
    const json = this.toJson?.(entry);
    const time = `${new Date().toISOString().slice(0, 19)}Z `;
    if (this.file !== undefined) this.append(this.file, json ?? `${time}${textOf(lines)}\n`);
    if (!toTerminal || (this.isQuiet && entry.level !== 'error')) return;
    const isProgress = entry.message === 'progress';
    const text = textOf(json || isProgress ? lines : lines.flatMap((line) => fitted(line, process.stderr)));
    if (this.bars) this.bars.print(text);
    else process.stderr.write(json ?? `${isProgress ? time : ''}${text}\n`);
  }

  /** A full log disk must not end a migration. */
  private append(file: number, text: string): void {
    try {
      appendFileSync(file, text);
    } catch (error) {
      this.file = undefined;
      this.warn(`the log file can no longer be written: ${messageOf(error)}`);
    }
  }
}

async function jsonFormatter(): Promise<(entry: Entry) => string> {
  const { pino } = await import('pino');
  let line = '';
  const options = { level: 'trace', formatters: { level: (level: string) => ({ level }) } };
  const logger = pino(options, {
    write(text: string) {
      line = text;
    },
  });
  return ({ level, message, fields }) => {
    logger[level](fields ?? {}, '%s', withoutLogins(message));
    return line;
  };
}

/** A folder gets a `mirror.log`. */
function openLog(path: string): number {
  try {
    return openSync(statSync(path, { throwIfNoEntry: false })?.isDirectory() ? join(path, 'mirror.log') : path, 'a');
  } catch (error) {
    throw usageError(
      `the log file ${path} cannot be opened: ${messageOf(error)}`,
      'Give --logPath a file in a folder that exists and can be written.',
    );
  }
}
