import { Doorbell, scoped } from './concurrency.js';

/** Lets others stop a run's work for a while. It then goes on from the bookmark, as after any interruption. */
export class Brake {
  isHeld = false;
  private abort: (() => void) | undefined;
  private readonly changed = new Doorbell();

  /** Resolves once the work has stopped. */
  async hold(): Promise<void> {
    this.isHeld = true;
    this.abort?.();
    while (this.abort) await this.changed.wait();
  }

  release(): void {
    this.isHeld = false;
    this.changed.ring();
  }

  /** Calls `work` whenever the brake is off, until it resolves to true or `halt` is aborted. */
  async drive(work: (signal: AbortSignal) => Promise<boolean>, halt: AbortSignal): Promise<boolean> {
    halt.addEventListener('abort', () => this.changed.ring(), { once: true });
    while (!halt.aborted) {
      if (this.isHeld) {
        await this.changed.wait();
        continue;
      }
      const isDone = await scoped(halt, (signal, abort) => {
        this.abort = abort;
        return work(signal);
      }).finally(() => {
        this.abort = undefined;
        this.changed.ring();
      });
      if (isDone) return true;
    }
    return false;
  }
}
