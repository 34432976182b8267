import { Cron } from 'croner';
import type { Job } from './job.js';

/** A time of day that a change of the clocks repeats comes once, and one that it skips comes right after the change. */
export function nextTick({ cron, timezone }: NonNullable<Job['schedule']>, after: number): number | undefined {
  return new Cron(cron, { timezone }).nextRun(new Date(after))?.getTime();
}
