/** The engine counts in positions, and a feed in cursors. A position here is a time, with a counter for pages of one time. */
import { later, type Position, positionAt } from '../../engine/position.js';
import type { Cursors } from '../contracts.js';

const PAGE_BITS = 22;

export const positionOfTime = (milliseconds: number): Position =>
  positionAt(Math.floor(milliseconds / 1000), Math.floor(milliseconds % 1000) * 2 ** PAGE_BITS);

export class Positions implements Cursors {
  private readonly cursors = new Map<Position, Buffer>();

  /** That of a page which follows that position. */
  after(position: Position, reach: number, cursor: Buffer): Position {
    const next = later(position + 1n, positionOfTime(reach));
    this.cursors.set(next, cursor);
    return next;
  }

  /** Until the engine follows, that of the start. */
  get first(): Buffer | undefined {
    return this.cursors.values().next().value;
  }

  set(position: Position, cursor: Buffer): void {
    this.cursors.set(position, cursor);
  }

  at(position: Position): Buffer | undefined {
    return this.cursors.get(position);
  }

  forgetBefore(position: Position): void {
    for (const known of this.cursors.keys()) if (known < position) this.cursors.delete(known);
  }
}
