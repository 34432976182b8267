/** Hands a call's log to the host, and keeps the host's failures away from the engine. */

import { type MirrorError, messageOf } from '../common/errors.js';
import { withoutLogins } from '../common/logins.js';
import type { ErrorLog } from '../control/journal.js';
import type { LogEntry } from './results.js';

const MAX_WARNINGS = 1000;

export class CallLog implements ErrorLog {
  readonly warnings = new Set<string>();
  private readonly failed = new Set<string>();

  constructor(private readonly onLog: ((entry: LogEntry) => unknown) | undefined) {}

  debug(message: string): void {
    this.emit({ level: 'debug', message });
  }

  info(message: string): void {
    this.emit({ level: 'info', message });
  }

  warn(text: string): void {
    const message = withoutLogins(text);
    if (this.warnings.has(message)) return;
    if (this.warnings.size < MAX_WARNINGS) this.warnings.add(message);
    this.emit({ level: 'warn', message });
  }

  error({ message, remedy }: MirrorError): void {
    this.emit({ level: 'error', message, remedy });
  }

  /** Runs a callback of the host's. Its first throw or rejection becomes a warning. */
  guard(name: string, callback: () => unknown): void {
    new Promise((resolve) => resolve(callback())).catch((error: unknown) => {
      if (this.failed.has(name)) return;
      this.failed.add(name);
      const reason = error instanceof Error || typeof error === 'string' ? `: ${messageOf(error)}` : '.';
      this.warn(`${name} threw, and the run goes on${reason}`);
    });
  }

  private emit(entry: LogEntry): void {
    const { onLog } = this;
    if (onLog) this.guard('onLog', () => onLog({ ...entry, message: withoutLogins(entry.message) }));
  }
}
