/** Puts a job together with its stores and its bookmark. */

import type { Job, JobSettings } from '../jobs/job.js';
import { Tracker } from '../jobs/tracker.js';
import type { Session } from '../jobs/work.js';
import { parseAddress } from '../mongodb/connect.js';
import { storesOf } from './job-stores.js';
import { openPlace, openStore, type Reporting } from './sides.js';

export function bookmarkOf(stem: string, { bookmark = `${stem}.bookmark`, stallTimeoutMS = 60_000 }: JobSettings) {
  return { lock: () => openStore({ bookmark, stallTimeoutMS }), look: () => openPlace({ bookmark, stallTimeoutMS }) };
}

/** Throws if a connection string is malformed. */
export function sessionOf(job: Job, settings: JobSettings, { progress, log }: Reporting, stop: AbortSignal): Session {
  for (const stage of job.stages)
    for (const side of ['source', 'destination'] as const) if (!stage[side].table) parseAddress(side, stage[side].uri);
  const tracker = new Tracker(job, progress, log);
  return {
    job,
    settings,
    tracker,
    progress,
    stop,
    bookmark: bookmarkOf(job.stem, settings),
    connect: () => storesOf(job, settings, tracker),
  };
}
