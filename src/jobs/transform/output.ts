/** The memory that a batch's results are written into, and the limits of one document. */
import { MB } from '../../common/units.js';
import type { Origin } from './origin.js';

/** A value that no document can hold. */
export class Unwritable extends Error {
  readonly path: string[] = [];
}

const MAX_DOCUMENT_BYTES = 16 * MB;
/** The server's limit for what it stores. */
const MAX_DEPTH = 180;

export class Output {
  buffer: Buffer;
  length = 0;
  /** Of the present document. */
  protected start = 0;

  constructor(capacity: number) {
    this.buffer = Buffer.allocUnsafeSlow(capacity);
  }

  protected long(value: bigint, type: number): number {
    this.length = this.buffer.writeBigInt64LE(value, this.length);
    return type;
  }

  protected bytes(bytes: Uint8Array, type: number): number {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
    return type;
  }

  /** The elements from one slot up to another. */
  protected copy(origin: Origin, first: number, after: number): void {
    if (first === after) return;
    const { bytes } = origin;
    const start = origin.startOf(first);
    const end = origin.startOf(after);
    this.reserve(end - start);
    const { buffer } = this;
    // A call into the runtime costs as much as copying this many bytes one by one.
    if (end - start > 32) bytes.copy(buffer, this.length, start, end);
    else for (let from = start, to = this.length; from < end; ) buffer[to++] = bytes[from++] as number;
    this.length += end - start;
  }

  protected open(depth: number): number {
    if (depth > MAX_DEPTH) throw new Unwritable('a value that contains itself, or is nested too deeply');
    this.reserve(4);
    this.length += 4;
    return this.length - 4;
  }

  protected close(start: number): void {
    this.reserve(1);
    this.buffer[this.length++] = 0;
    this.buffer.writeInt32LE(this.length - start, start);
  }

  protected checkSize(more: number): void {
    if (this.length + more - this.start > MAX_DOCUMENT_BYTES) throw new Unwritable('more than 16 MB');
  }

  protected reserve(bytes: number): void {
    if (this.length + bytes <= this.buffer.length) return;
    this.checkSize(bytes - MB);
    const larger = Buffer.allocUnsafeSlow(2 * this.length + bytes);
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }
}
