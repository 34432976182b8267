import { Doorbell } from './concurrency.js';

/** Bytes that tasks share, first come first served. One that needs more than there is gets it alone. */
export class Budget {
  private used = 0;
  private readonly queue: object[] = [];
  private readonly change = new Doorbell();

  constructor(
    private readonly capacity: number,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', () => this.change.ring());
  }

  async take(bytes: number): Promise<void> {
    const ticket = {};
    this.queue.push(ticket);
    while (this.queue[0] !== ticket || (this.used > 0 && this.used + bytes > this.capacity)) {
      this.signal.throwIfAborted();
      await this.change.wait();
    }
    this.queue.shift();
    this.adjust(bytes);
  }

  /** Gives bytes back if negative. Never waits. */
  adjust(bytes: number): void {
    this.used += bytes;
    this.change.ring();
  }
}
