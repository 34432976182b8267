import type { JobOverview } from '../jobs/overview.js';
import { json } from './replies.js';
import type { Route } from './routes.js';
import type { Service } from './server.js';

/** A job is watched, and not steered. */
export const jobApi = (overview: () => JobOverview): Service => ({
  name: 'job API',
  flag: '--port',
  routes: new Map<string, Route>([
    ['/api/v1/status', { method: 'GET', answer: () => json({ success: true, job: overview() }) }],
    ['/healthz', { method: 'GET', isOpen: true, answer: () => json({ success: true }) }],
  ]),
});
