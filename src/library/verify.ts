import { verifyJob } from '../jobs/verify/verify.js';
import { jobSettingsOf } from '../settings/job-flags.js';
import { settingsOf } from '../settings/settings.js';
import { verifySides } from '../wiring/verification.js';
import { call, unlessStopped } from './call.js';
import { openJob } from './open-job.js';
import type { VerifyJobOptions, VerifyOptions } from './options.js';
import { parseOptions } from './parse-options.js';
import type { VerifyResult } from './results.js';
import { outcomeOf, progressOf, summaryOfVerdict } from './summaries.js';

const STOPPED = { outcome: 'stopped' } as const;

/** Compares two sides, or a job's destination with what the job makes of its source. Differences are in the result. */
export async function verify(options: VerifyOptions | VerifyJobOptions): Promise<VerifyResult> {
  return options?.job === undefined ? ofSides(options) : ofJob(options);
}

function ofSides(options: VerifyOptions): Promise<VerifyResult> {
  const values = parseOptions('verify()', options);
  const settings = { ...settingsOf('verify', values), isGuest: true };
  return call(options, values, async ({ log, progress, stop, show }) => {
    show(() => progressOf(progress));
    const verdict = await unlessStopped(stop, verifySides(settings, { log, progress }, stop));
    const summary = verdict && summaryOfVerdict(verdict, settings.repair);
    return summary && verdict.verified ? { ...summary, ...verdict.verified } : STOPPED;
  });
}

function ofJob({ job, ...options }: VerifyJobOptions): Promise<VerifyResult> {
  const values = parseOptions('verify({ job })', options);
  const settings = jobSettingsOf('verify', values, values);
  return call(options, values, async ({ log, progress, stop, show }) => {
    const session = await openJob(job, settings, { log, progress, stop });
    show(() => progressOf(progress));
    const report = await unlessStopped(stop, verifyJob(session));
    return report ? ({ outcome: outcomeOf(report), ...report } as const) : STOPPED;
  });
}
