/**
 * Memory for replies and bulk writes. Fresh memory costs a page fault for every 4 KB, and stays taken until a garbage collection, so
 * whoever is done with a large one may give it back. One that is never given back is collected like anything else.
 */
import { isMainThread } from 'node:worker_threads';
import { makeRoom } from '../common/memory.js';

const LARGE_BYTES = 256 * 1024;
const MAX_UNFITTING_BYTES = 16 * 1024 * 1024;
const IDLE_MS = 5000;

/** The smallest first. */
let spare: ArrayBufferLike[] = [];
let forgetting: NodeJS.Timeout | undefined;

export function allocate(length: number): Buffer {
  if (length < LARGE_BYTES) return Buffer.allocUnsafe(length);
  const fitting = spare.findIndex(({ byteLength }) => byteLength >= length && byteLength <= 4 * length);
  const [reused] = fitting < 0 ? [] : spare.splice(fitting, 1);
  if (reused) return Buffer.from(reused, 0, length);
  // Messages may have changed in size for good, and keeping every size would hold more than was ever in use at once.
  while (spare.reduce((sum, { byteLength }) => sum + byteLength, 0) > MAX_UNFITTING_BYTES) spare.shift();
  makeRoom(length);
  const capacity = Math.ceil(length * 1.125);
  // What a worker thread reads, the main thread has to see.
  return Buffer.from(
    isMainThread ? Buffer.allocUnsafeSlow(capacity).buffer : new SharedArrayBuffer(capacity),
    0,
    length,
  );
}

/** The parts end to end, in memory that may be given back. */
export function join(parts: readonly Buffer[], length: number): Buffer {
  const joined = allocate(length);
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

/** Gives back the whole of the memory that this is a view of. No view of it may be used afterwards. */
export function recycle({ buffer }: Uint8Array): void {
  if (buffer.byteLength < LARGE_BYTES) return;
  spare.push(buffer);
  spare.sort((a, b) => a.byteLength - b.byteLength);
  forgetting ??= setTimeout(() => {
    spare = [];
  }, IDLE_MS).unref();
  forgetting.refresh();
}
