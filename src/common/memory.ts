/** Keeps the process under `--maxMemory`. The queues bound what is in use; this bounds what waits to be collected. */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MB } from './units.js';

/** Collecting starts this far below the limit, since a reply or two may arrive before the next look. */
const HEADROOM = 40 * MB;
/** A collection that did not get below the threshold is not repeated until this much more is in use. */
const LEAST_GROWTH = 8 * MB;

const limits: number[] = [];
let threshold = Number.POSITIVE_INFINITY;
let afterCollection = 0;
let collect: (() => void) | undefined;

/** The lowest limit counts. The function returned lifts this one; V8's flags stay. */
export function limitMemory(bytes: number): () => void {
  limits.push(bytes);
  threshold = Math.min(...limits) - HEADROOM;
  // By default the heap may reach four times what is alive before it is collected.
  setFlagsFromString('--heap-growing-percent=20');
  // The young generation would grow to 48 MB over a long backlog, and is no faster for it.
  setFlagsFromString('--semi-space-growth-factor=1');
  return () => {
    limits.splice(limits.indexOf(bytes), 1);
    threshold = Math.min(...limits) - HEADROOM;
  };
}

/** Call before taking that much more memory, and after work that leaves much garbage. */
export function makeRoom(bytes = 0): void {
  const expected = process.memoryUsage.rss() + bytes;
  if (expected < threshold || expected < afterCollection + LEAST_GROWTH) return;
  if (!collect) {
    // The collector has no other handle; the flags reach only contexts made from now on.
    setFlagsFromString('--expose-gc');
    setFlagsFromString('--no-concurrent-array-buffer-sweeping');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
  afterCollection = process.memoryUsage.rss();
}
