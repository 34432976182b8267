/** Watches both ends of the source's log: the newest position for the lag, and the oldest for the margin. */
import { ExitCode, MirrorError, messageOf, TransientError } from '../common/errors.js';
import { formatDuration } from '../common/units.js';
import { pause } from './concurrency.js';
import type { Context } from './context.js';
import { later, type Position, secondsOf } from './position.js';

const INTERVAL_MS = 500;
const HISTORY_INTERVAL_MS = 5000;
/** During a copy, a shrinking margin below this is reason enough to spool. */
const SAFE_MARGIN_SECONDS = 3600;

/** Runs until stopped, and throws if the source has dropped changes that are still needed. */
export async function watch(context: Context, fail: (error: unknown) => void, signal: AbortSignal): Promise<void> {
  const { source, progress, changeLog, consistency, log, options } = context;
  let before: { oldest: Position; newest: Position; read: Position } | undefined;
  let hasWarned = false;
  let askAt = performance.now() + HISTORY_INTERVAL_MS;
  for (; !signal.aborted; await pause(INTERVAL_MS, signal)) {
    try {
      const [newest, window] = await Promise.all([source.now(), source.window()]);
      if (signal.aborted) return;
      progress.sample(newest);
      if (!window) {
        // The tail finds a gap by itself, but a copy would go on for nothing.
        if (!consistency.isCopying || changeLog.hasSpool || performance.now() < askAt) continue;
        askAt = performance.now() + HISTORY_INTERVAL_MS;
        await source.requireHistory(context.bookmark.state.position);
        continue;
      }
      const { oldest, fill } = window;
      // Any restart goes back to the bookmark, so the margin counts from there; but what has been read is not lost yet.
      const needed = changeLog.neededFrom(context.bookmark.state.position);
      const read = later(needed, changeLog.read);
      // A tail that is moving finds a gap by itself, and may already be further than this knows.
      if (oldest > read && read === before?.read) await source.requireHistory(read);

      const margin = Math.max(secondsOf(needed) - secondsOf(oldest), 0);
      const isBehind = needed < (before?.newest ?? newest);
      const isShrinking = isBehind && (fill >= 0.5 || oldest > (before?.oldest ?? oldest));
      const isSmall =
        margin < (secondsOf(newest) - secondsOf(oldest)) / 2 || (consistency.isCopying && margin < SAFE_MARGIN_SECONDS);
      progress.marginSeconds = margin;
      before = { oldest, newest, read };
      if (!isBehind) hasWarned = false;
      // A copy with --oplogPath starts its own spool, if it has not yet.
      const isSpooled = changeLog.hasSpool || (consistency.isCopying && options.spoolPath !== undefined);
      if (isShrinking && isSmall && !hasWarned && !isSpooled) {
        hasWarned = true;
        log.warn(`the oplog margin is down to ${formatDuration(margin)} and shrinking: ${await react(context, fail)}.`);
      }
    } catch (error) {
      // The phases meet the same failure, and retry it.
      if (!(error instanceof TransientError)) throw error;
    }
  }
}

async function react(
  { bookmark, changeLog, consistency, log }: Context,
  fail: (error: unknown) => void,
): Promise<string> {
  const advice = 'at zero, changes are lost and the copy has to start again. Enlarge the oplog (replSetResizeOplog)';
  const { spoolPath } = bookmark.store;
  if (!consistency.isCopying) return advice;
  if (!spoolPath) return `${advice}, or run with --oplogPath`;
  // Nobody asked for this spool, so a full disk ends only the spooling.
  const onFailure = (error: unknown) =>
    error instanceof MirrorError && error.exitCode === ExitCode.failed ? log.warn(error.message) : fail(error);
  return changeLog.startSpooling(spoolPath, onFailure).then(
    () => `spooling the oplog to ${spoolPath}`,
    (error: unknown) => `${advice}; ${messageOf(error)}`,
  );
}
