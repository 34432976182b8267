/**
 * Copies a range in a process that does not hold the bookmark, and that may freeze between any check and the write
 * after it. So each batch is a transaction in a session that the bookmark names, and the right to the range is confirmed
 * after the batch is written and before it is committed. Whoever ends that right then kills the session: a batch that
 * was confirmed is aborted with it, and a later one is never confirmed.
 */
import pLimit from 'p-limit';
import type { Collection } from '../bookmark/format.js';
import type { Sequence } from '../bson/sequence.js';
import { Budget } from './budget.js';
import { failingTogether } from './concurrency.js';
import { copyRange, type Lane, type Outlet, type RangeCopy } from './copy-range.js';

/** Room for one batch to be read while another is written. */
const BATCHES_PER_RANGE = 2.25;

/** A destination's writes that another process can end for good. */
export interface Fencing {
  /** A session can be killed only under the login that it was opened with. */
  readonly login: string;
  covers(collection: Collection): boolean;
  open(): FencedWriter;
}

export interface FencedWriter {
  /** For the bookmark's `sessions`, before the first write. */
  readonly session: string;
  /** One at a time. Nothing of it lands unless `confirm` resolves. */
  write(collection: Collection, documents: Sequence, confirm: () => Promise<void>): Promise<void>;
  close(): void;
}

/** The rest of the range needs what only the bookmark's holder may do, such as taking an index down. */
export class HandBack extends Error {}

export interface FencedOutlet extends Omit<Outlet, 'write'> {
  /** Throws unless this process still has the range. */
  confirm(): Promise<void>;
}

/** Ends early if the signal is aborted. */
export function copyFenced(
  { source, limits, limitReads, signal: stop }: Pick<Lane, 'source' | 'limits' | 'limitReads' | 'signal'>,
  task: RangeCopy,
  writer: FencedWriter,
  outlet: FencedOutlet,
): Promise<void> {
  return failingTogether(stop, (signal, fail) => {
    const memory = new Budget(BATCHES_PER_RANGE * limits.copyBytes, signal);
    const write = (documents: Sequence) => writer.write(task.collection, documents, outlet.confirm);
    const lane = { source, limits, limitReads, signal, fail, memory, limitWrites: pLimit(1) };
    return copyRange(lane, task, { ...outlet, write });
  });
}
