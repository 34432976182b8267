/** A majority write waits for most members, and could leave the others so far behind that they need a resync. */
import { formatDuration } from '../common/units.js';
import { pause } from './concurrency.js';
import type { Setup } from './context.js';
import type { Secondary } from './contracts.js';

export const DEFAULT_SECONDARY_LAG_MS = 10_000;
const INTERVAL_MS = 250;
/** A secondary that applies nothing for this many times the allowed lag is not helped by waiting. */
const STUCK_AFTER_LAGS = 3;

/** Holds writes back while a secondary of the destination lags, until stopped. */
export async function holdForSecondaries(
  { destination, limits, options, log }: Setup,
  signal: AbortSignal,
): Promise<void> {
  const { maxSecondaryLagMS } = options;
  const laggards = new Map<string, { mark: string; since: number }>();
  const isWorthWaitingFor = ({ name, lagSeconds, mark }: Secondary) => {
    const known = laggards.get(name);
    // Halfway back, so that writes do not stop and start with every heartbeat.
    if (lagSeconds * 1000 <= maxSecondaryLagMS / (known ? 2 : 1)) {
      laggards.delete(name);
      return false;
    }
    const since = known?.mark === mark ? known.since : performance.now();
    laggards.set(name, { mark, since });
    if (performance.now() - since < STUCK_AFTER_LAGS * maxSecondaryLagMS) return true;
    log.warn(`the destination's secondary ${name} has stopped replicating, so writes no longer wait for it.`);
    return false;
  };
  while (maxSecondaryLagMS > 0 && !signal.aborted) {
    const [worst] = destination
      .secondaries()
      .filter(isWorthWaitingFor)
      .sort((a, b) => b.lagSeconds - a.lagSeconds);
    limits.hold = worst && `the destination's secondary ${worst.name}: ${formatDuration(worst.lagSeconds)} behind`;
    await pause(INTERVAL_MS, signal);
  }
  limits.hold = undefined;
}
