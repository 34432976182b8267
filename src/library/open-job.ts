import { usageError } from '../common/errors.js';
import { jobFromObject, loadJob } from '../jobs/file/load.js';
import type { JobSettings } from '../jobs/job.js';
import type { Session } from '../jobs/work.js';
import { sessionOf } from '../wiring/job-session.js';
import type { Call } from './call.js';

export async function openJob(job: unknown, settings: JobSettings, call: Omit<Call<never>, 'show'>): Promise<Session> {
  if (!job || (typeof job !== 'string' && typeof job !== 'object') || job instanceof URL)
    throw usageError('the job must be a path or an object.', 'Give the path of a job file, or its keys as an object.');
  const loaded = typeof job === 'string' ? await loadJob(job, process.env) : jobFromObject(job, process.env);
  return sessionOf(loaded, settings, call, call.stop);
}
