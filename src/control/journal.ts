import type { MirrorError } from '../common/errors.js';
import type { Log } from '../engine/contracts.js';

const MAX_WARNINGS = 50;

export interface ErrorLog extends Log {
  error(error: MirrorError): void;
}

/** A log that remembers, for the status, what its reader should not miss. */
export class Journal implements ErrorLog {
  errors = 0;
  private readonly latest = new Set<string>();

  constructor(private readonly log: ErrorLog) {}

  get isWatched(): boolean {
    return this.log.isWatched === true;
  }

  get warnings(): string[] {
    return [...this.latest];
  }

  /** Those that start so no longer hold. */
  withdraw(start: string): void {
    for (const message of this.latest) if (message.startsWith(start)) this.latest.delete(message);
  }

  debug(message: string): void {
    this.log.debug(message);
  }

  info(message: string): void {
    this.log.info(message);
  }

  warn(message: string): void {
    this.remember(message);
    this.log.warn(message);
  }

  error(error: MirrorError): void {
    this.errors++;
    this.remember(error.message);
    this.log.error(error);
  }

  private remember(message: string): void {
    this.latest.add(message);
    const [oldest = ''] = this.latest;
    if (this.latest.size > MAX_WARNINGS) this.latest.delete(oldest);
  }
}
