import { pause } from '../engine/concurrency.js';

const UNITS_OF_LARGEST_ITEM = 100;

/** Keeps all reads of a table under so many units a second. A read's cost is known only afterwards, so it is guessed first. */
export class Capacity {
  /** A quarter of a second's worth, so that reads come evenly; but a read costs a whole unit anyway. */
  private readonly unitsAtOnce: number;
  private unitsPerItem = UNITS_OF_LARGEST_ITEM;
  private freeAt = 0;

  constructor(private readonly unitsPerSecond = Infinity) {
    this.unitsAtOnce = Math.max(unitsPerSecond / 4, 1);
  }

  itemsAtOnce(wanted: number): number {
    return Math.max(1, Math.min(wanted, Math.floor(this.unitsAtOnce / this.unitsPerItem)));
  }

  /** Waits for the turn of a read of so many items. The result takes what it came to. */
  async reserve(items: number, signal?: AbortSignal): Promise<(units: number | undefined, items: number) => void> {
    const guess = Math.min(items * this.unitsPerItem, this.unitsAtOnce);
    const now = performance.now();
    const turn = Math.max(this.freeAt, now);
    this.freeAt = turn + (1000 * guess) / this.unitsPerSecond;
    if (turn > now) await pause(turn - now, signal);
    return (units = guess, read) => {
      this.freeAt += (1000 * (units - guess)) / this.unitsPerSecond;
      // The cost was rounded up. Taken as it is, it would keep pages of small items small for good.
      if (read > 0 && units > 0) this.unitsPerItem = Math.max(units - 0.5, units / 2) / read;
    };
  }
}
