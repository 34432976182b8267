import { ExitCode, MirrorError } from '../common/errors.js';
import type { ChangeBatch } from '../engine/changes.js';
import { scoped } from '../engine/concurrency.js';
import { later, type Position } from '../engine/position.js';
import { isNear, type Mark } from './follower.js';
import type { Verifier } from './verifier.js';

/**
 * Shows `visit` every change from the mark, or from `since` if that is earlier, up to now: all that the destination
 * may or may not have had when it was just read. Resolves to false if they cannot be known.
 */
export async function visitRecent(
  { source, signal }: Verifier,
  mark: Mark,
  since: Position,
  visit: (batch: ChangeBatch) => void,
): Promise<boolean> {
  const now = await source.now();
  let after = mark.position < since ? mark.position : since;
  if (!source.isLive || after >= now) return true;
  if (mark.state && !isNear(mark, now)) return false;
  // An assumed position may be from before the source had a log.
  if (!mark.state) after = later(after, (await source.window())?.oldest ?? 0n);
  const read = async (inner: AbortSignal) => {
    for await (const page of after < now ? source.log(after, inner) : []) {
      for (const batch of source.decode(page, after, now)) {
        if (batch.complete) after = batch.reach;
        visit(batch);
        if (batch.last) return true;
      }
    }
    return true;
  };
  const isRead = await scoped(signal, read).catch((error: unknown) =>
    error instanceof MirrorError && error.exitCode === ExitCode.historyLost ? false : Promise.reject(error),
  );
  signal.throwIfAborted();
  return isRead === true;
}
