/**
 * Several events may have one time: those of a transaction, and of different shards. A position is a time, so they
 * are held until the stream has passed it, and then make one entry, as a transaction does in the oplog.
 */
import { offsetsIn } from '../../bson/sequence.js';
import { build, timestamp } from '../../bson/writer.js';
import { MB } from '../../common/units.js';
import type { LogPage } from '../../engine/changes.js';
import { later, type Position } from '../../engine/position.js';

/** More than this of one time is passed on in parts. */
const MAX_HELD_BYTES = MB;

export class StreamPages {
  private ready: LogPage[] = [];
  private entries: Buffer[] = [];
  private held: Buffer[] = [];
  private heldBytes = 0;
  /** The time of what is held, or has been passed on in part. */
  private open: Position | undefined;
  private isInParts = false;

  constructor(
    /** Every event up to here has been added. */
    public reach: Position,
  ) {}

  get isHolding(): boolean {
    return this.open !== undefined;
  }

  add(position: Position, entries: readonly Buffer[]): void {
    if (position <= this.reach) return;
    if (position !== this.open) this.close();
    this.open = position;
    this.held.push(...entries);
    for (const { length } of entries) this.heldBytes += length;
    if (this.heldBytes <= MAX_HELD_BYTES || this.held.length < 2) return;
    if (this.entries.length > 0) this.cut(this.reach, true);
    this.wrap(position, true);
    this.cut(position, false);
    this.isInParts = true;
  }

  /** Says that no further event is at or before that position. */
  pass(position: Position): void {
    if (this.open !== undefined && position < this.open) return;
    this.close();
    this.reach = later(this.reach, position);
  }

  /** At least one, unless that would be a complete page amid the parts of one time. */
  take(): LogPage[] {
    if (!this.isInParts) this.cut(this.reach, true);
    const { ready } = this;
    this.ready = [];
    return ready;
  }

  private close(): void {
    if (this.open === undefined) return;
    const [only] = this.held;
    if (only && this.held.length === 1) this.entries.push(only);
    else this.wrap(this.open, false);
    Object.assign(this, { reach: this.open, open: undefined, held: [], heldBytes: 0, isInParts: false });
  }

  private wrap(position: Position, isPart: boolean): void {
    const o = { applyOps: this.held, partialTxn: isPart || undefined };
    this.entries.push(build({ ts: timestamp(position), op: 'c', ns: 'admin.$cmd', o }));
    [this.held, this.heldBytes] = [[], 0];
  }

  private cut(reach: Position, complete: boolean): void {
    const bytes = Buffer.concat(this.entries);
    this.ready.push({ bytes, starts: offsetsIn(bytes), reach, complete });
    this.entries = [];
  }
}
