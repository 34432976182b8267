import { pause } from '../engine/concurrency.js';

/** Keeps all reads of a table under so many units a second. A read's cost is known only afterwards, so it is guessed first. */
export class Capacity {
  private unitsPerItem = 0.25;
  private freeAt = 0;

  constructor(private readonly unitsPerSecond = Infinity) {}

  /** No more than a quarter of a second pays for, so that reads come evenly; but a read costs a whole unit anyway. */
  itemsAtOnce(wanted: number): number {
    return Math.max(1, Math.min(wanted, Math.floor(Math.max(this.unitsPerSecond / 4, 1) / this.unitsPerItem)));
  }

  /** Waits for the turn of a read of so many items. The result takes what it came to. */
  async reserve(items: number, signal?: AbortSignal): Promise<(units: number | undefined, items: number) => void> {
    const guess = items * this.unitsPerItem;
    const now = performance.now();
    const turn = Math.max(this.freeAt, now);
    this.freeAt = turn + (1000 * guess) / this.unitsPerSecond;
    if (turn > now) await pause(turn - now, signal);
    return (units = guess, read) => {
      this.freeAt += (1000 * (units - guess)) / this.unitsPerSecond;
      if (read >= items && units > 0) this.unitsPerItem = units / read;
      else if (read > 0) this.unitsPerItem = Math.max(this.unitsPerItem, (units - 1) / read);
    };
  }
}
