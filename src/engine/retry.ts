import { MirrorError, TransientError } from '../common/errors.js';
import { formatDuration } from '../common/units.js';
import { backOffMS } from './back-off.js';
import { pause } from './concurrency.js';
import type { Log } from './contracts.js';
import type { Progress } from './progress.js';

/**
 * The one retry policy: after a transient failure, back off and run the attempt again from the bookmark, exactly as a
 * restart would. Gives up once there has been no progress for `limitMS`; resolves to nothing if stopped meanwhile.
 */
export async function retrying<Result>(
  attempt: () => Promise<Result>,
  limitMS: number,
  { progress, log }: { progress: Progress; log: Log },
  signal: AbortSignal,
): Promise<Result | undefined> {
  let failingSince = 0;
  let waits = 0;
  for (;;) {
    try {
      const result = await attempt();
      progress.advanced();
      return result;
    } catch (error) {
      if (!(error instanceof TransientError)) throw error;
      if (signal.aborted) return undefined;
      if (progress.failure === undefined || waits === 0) {
        failingSince = performance.now();
        waits = 0;
        log.info(`trying again, for up to ${formatDuration(limitMS / 1000)}, after a failure of ${error.message}`);
      } else {
        log.debug(`still failing: ${error.message}`);
      }
      progress.failure = error.message;
      progress.retries++;
      const failedMS = performance.now() - failingSince;
      if (failedMS >= limitMS) {
        throw new MirrorError(
          `gave up after ${formatDuration(failedMS / 1000)} of failures of ${error.message}`,
          'Once that is mended, run the same line again: it resumes. --retryFor sets how long to keep trying.',
        );
      }
      await pause(Math.min(backOffMS(waits++), limitMS - failedMS), signal);
      if (signal.aborted) return undefined;
    }
  }
}
