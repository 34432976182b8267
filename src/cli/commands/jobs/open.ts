import { limitMemory } from '../../../common/memory.js';
import { loadJob } from '../../../jobs/file/load.js';
import type { JobSettings } from '../../../jobs/job.js';
import { DEFAULT_MEMORY, type Session } from '../../../jobs/work.js';
import { sessionOf } from '../../../wiring/job-session.js';
import type { Invocation } from '../command.js';

/** What every command on a job is given. */
export interface JobInvocation extends Omit<Invocation, 'settings'> {
  readonly path: string;
  readonly settings: JobSettings;
}

export async function openJob({ path, settings, output, progress, stop }: JobInvocation): Promise<Session> {
  const job = await loadJob(path, process.env, settings);
  limitMemory(settings.maxMemory ?? job.load.maxMemory ?? DEFAULT_MEMORY);
  return sessionOf(job, settings, { log: output, progress }, stop);
}
