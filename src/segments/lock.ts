/** Segments hold the bookmark's lock in turns, so whoever finds it held by one waits. */
import type { BookmarkStore } from '../bookmark/bookmark.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { pause } from '../engine/concurrency.js';
import type { Log } from '../engine/contracts.js';
import { livePlanIn } from '../engine/segment-plan.js';
import { openPlace, openStore, type Settings } from '../wiring/sides.js';

const MEAN_WAIT_MS = 150;

export const isLocked = (error: unknown) => error instanceof MirrorError && error.exitCode === ExitCode.locked;

export const waitForTurn = (signal: AbortSignal) => pause(2 * MEAN_WAIT_MS * Math.random(), signal);

/** For a run that is no segment. */
export async function openStoreAfterSegments(settings: Settings, log: Log, stop: AbortSignal): Promise<BookmarkStore> {
  const deadline = performance.now() + settings.retryForMS;
  for (let tries = 0; ; tries++) {
    try {
      return await openStore(settings);
    } catch (error) {
      if (!isLocked(error) || stop.aborted || performance.now() > deadline) throw error;
      const place = await openPlace(settings);
      if (!livePlanIn(await place.read().finally(() => place.close()))) throw error;
      if (tries === 0) log.info(`waiting for a segment to let go of the bookmark ${place.name}`);
      await waitForTurn(stop);
    }
  }
}
