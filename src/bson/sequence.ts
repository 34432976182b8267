import { Elements, embedded, int32At } from './reader.js';

/** Documents laid end to end, which is how the wire protocol carries a bulk write. */
export interface Sequence {
  readonly bytes: Buffer;
  readonly count: number;
  /** A view of the last document. */
  readonly last: Buffer;
  /** Whether `_id` is the first field of each. */
  readonly startWithIds: boolean;
}

const ID_NAME = Buffer.from('_id\0').readInt32LE(0);

export function startsWithId(bytes: Buffer, start = 0): boolean {
  return start + 9 <= bytes.length && int32At(bytes, start + 5) === ID_NAME;
}

/** Turns a BSON array of documents into a sequence in the same memory, which the array no longer survives. */
export function compact(array: Buffer): Sequence {
  const elements = new Elements(array);
  let count = 0;
  let start = 0;
  let end = 0;
  let startWithIds = true;
  while (elements.next()) {
    // Here, while the document is in the cache: a pass of its own costs as much as this whole loop.
    startWithIds &&= startsWithId(array, elements.valueStart);
    array.copyWithin(end, elements.valueStart, elements.valueEnd);
    start = end;
    end += elements.valueEnd - elements.valueStart;
    count++;
  }
  return { bytes: array.subarray(0, end), count, last: array.subarray(start, end), startWithIds };
}

/** Where the documents of a sequence start. */
export function offsetsIn(bytes: Buffer): number[] {
  const offsets: number[] = [];
  for (let at = 0; at < bytes.length; at += int32At(bytes, at)) offsets.push(at);
  return offsets;
}

/** The documents of a sequence, as views of it. */
export const split = (bytes: Buffer) => offsetsIn(bytes).map((at) => embedded(bytes, at));

/** As many of its documents from that offset as fit in that many bytes, and at least one; as a view. */
export function partOf({ bytes, startWithIds }: Sequence, from: number, mostBytes: number): Sequence {
  let [count, start, end] = [0, from, from];
  do {
    [start, end] = [end, end + int32At(bytes, end)];
    count++;
  } while (end < bytes.length && end + int32At(bytes, end) - from <= mostBytes);
  return { bytes: bytes.subarray(from, end), count, last: bytes.subarray(start, end), startWithIds };
}
