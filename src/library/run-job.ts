import { run } from '../jobs/run.js';
import { jobSettingsOf } from '../settings/job-flags.js';
import { call, unlessStopped } from './call.js';
import type { JobDefinition } from './job-definition.js';
import { openJob } from './open-job.js';
import type { RunJobOptions } from './options.js';
import { parseOptions } from './parse-options.js';
import type { JobResult } from './results.js';

/** Runs a job file, or the same as an object. A scheduled or realtime job goes on until aborted, unless `once` is given. */
export async function runJob(job: string | JobDefinition, options: RunJobOptions = {}): Promise<JobResult> {
  const values = parseOptions('runJob()', options);
  const settings = jobSettingsOf('run', values, values);
  return call(options, values, async ({ log, progress, stop, show }) => {
    const session = await openJob(job, settings, { log, progress, stop });
    const running = run(session, {
      onOpen: async () => show(() => session.tracker.overview()),
      onRun: ({ status, written, failed }) =>
        log.info(`a run ended as ${status}: ${written} written, ${failed} failed.`),
      onFailure: (error) => log.error(error),
    });
    const last = await unlessStopped(stop, running);
    const isEndless = session.job.mode !== 'one_time' && !settings.once;
    if (!last || last.status === 'stopped' || (isEndless && stop.aborted))
      return { outcome: 'stopped', ...last } as const;
    return { outcome: last.status === 'limited' ? 'limited' : 'done', ...last } as const;
  });
}
