/** mongomirror's lines on stdout, which runbooks read to tell when to switch over. */

import { printable } from '../../common/safe-text.js';
import type { CollectionProgress, Progress, Status } from '../../engine/progress.js';

const BAR_WIDTH = 21;
const POLL_MS = 100;

function print(text: string): void {
  process.stdout.write(`${new Date().toISOString().replace('Z', '+0000')} ${text}\n`);
}

function printBar({ namespace, state, documents, size }: CollectionProgress): void {
  const total = state === 'done' ? documents : Math.max(size.documents, documents);
  const share = total > 0 ? documents / total : Number(state === 'done');
  const bar = '#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '.');
  print(` [${bar}]  ${printable(namespace)}  ${documents}/${total} (${(100 * share).toFixed(1)}%)`);
}

/** Its manual takes a lag of 0 s to mean that the destination can be used, so that waits for the indexes. */
function printLag({ phase, ready, lagSeconds }: Status): void {
  if (phase === 'plan' || phase === 'copy' || lagSeconds === null) return;
  if (lagSeconds > 0 || ready) print(`Current lag from source: ${lagSeconds}s`);
}

/** Returns the function that ends it. */
export function logAsMongomirror(progress: Progress, intervalMS = 5000): () => void {
  const unfinished = new Set<CollectionProgress>();
  const seen = new WeakSet<CollectionProgress>();
  let dueAt = 0;
  let wasReady = false;
  const look = () => {
    const status = progress.status();
    const isDue = performance.now() >= dueAt;
    if (isDue) dueAt = performance.now() + intervalMS;
    for (const copy of progress.copies.values()) if (!seen.has(copy)) unfinished.add(copy);
    for (const copy of unfinished) {
      seen.add(copy);
      if (copy.state === 'done' || (copy.state === 'copying' && isDue)) printBar(copy);
      if (copy.state === 'done' || progress.copies.size === 0) unfinished.delete(copy);
    }
    if (isDue || (status.ready && !wasReady)) printLag(status);
    wasReady = status.ready;
  };
  // A small copy begins and ends between two polls.
  const { onPhase } = progress;
  progress.onPhase = () => {
    onPhase();
    look();
  };
  const timer = setInterval(look, Math.min(POLL_MS, intervalMS));
  return () => {
    clearInterval(timer);
    look();
  };
}
