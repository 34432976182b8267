import { StateError } from '../control/contracts.js';
import type { JobOverview } from '../jobs/overview.js';
import { JOB_ASSETS } from './dashboard/assets.js';
import { json } from './replies.js';
import { HEALTH, type Route } from './routes.js';
import type { Service } from './server.js';

const STEERING = ['start', 'pause', 'resume', 'commit', 'reverse', 'limits'];

const refusal: Route = {
  method: 'POST',
  isUnlisted: true,
  answer() {
    throw new StateError(
      'this port belongs to a job, and a job cannot be steered.',
      'Nothing was changed. To stop the job, send it SIGTERM or press Ctrl-C: its next run resumes. Its limits are in its file.',
    );
  },
};

/** A job is watched, and not steered. */
export const jobApi = (overview: () => JobOverview): Service => ({
  name: 'job API',
  flag: '--port',
  routes: new Map<string, Route>([
    ...JOB_ASSETS,
    [
      '/api/v1/status',
      {
        method: 'GET',
        about: '`{success, job}`, with [these fields](http-api.md#jobs).',
        answer: () => json({ success: true, job: overview() }),
      },
    ],
    [
      '/metrics',
      {
        method: 'GET',
        about: '[For Prometheus](http-api.md#jobs).',
        answer: async () => (await import('./job-metrics.js')).jobMetricsOf(overview()),
      },
    ],
    ['/healthz', HEALTH],
    ...STEERING.map((verb) => [`/api/v1/${verb}`, refusal] as const),
  ]),
});
