import type { Control, Overview } from '../control/contracts.js';
import { ASSETS } from './dashboard/assets.js';
import { hintOf } from './hints.js';
import { progressOf } from './progress.js';
import { json, type Reply } from './replies.js';
import { COMMIT, EMPTY, LIMITS, REVERSE, startRequestOf, validated } from './requests.js';
import type { Service } from './server.js';

export interface Route {
  readonly method: 'GET' | 'POST';
  /** For the reference, in Markdown. A page's own files have none. */
  readonly about?: string;
  /** It tells nothing of the run, so it needs no token, and any page may link to it. */
  readonly isOpen?: boolean;
  /** It only refuses, so it is not among those that a caller is told to try. */
  readonly isUnlisted?: boolean;
  answer(body: unknown): Reply | Promise<Reply>;
}

/** `id` is what progress gives as `mongosyncID`. */
export const controlApi = (control: Control, id: string | undefined): Service => ({
  name: 'dashboard and HTTP API',
  flag: '--port',
  routes: routesOf(control, id),
});

export const HEALTH: Route = {
  method: 'GET',
  about: "200 while the process answers, whatever the run's state. It needs no token.",
  isOpen: true,
  answer: () => json({ success: true }),
};

/** A commit fails after its call was answered, so its hint is in the status. */
function withHint(status: Overview) {
  const { commitFailure: failure } = status;
  const hint = failure && hintOf('/api/v1/commit', failure.cause, failure.remedy);
  return hint ? { ...status, commitFailure: { ...failure, hint } } : status;
}

function routesOf(control: Control, id: string | undefined): Map<string, Route> {
  const get = (about: string, answer: Route['answer']): Route => ({ method: 'GET', about, answer });
  const post = (about: string, act: (body: unknown) => Promise<void>): Route => ({
    method: 'POST',
    about,
    answer: (body) => act(body).then(() => json({ success: true })),
  });
  const bare = (about: string, act: () => Promise<void>) =>
    post(about, (body) => {
      validated(EMPTY, body);
      return act();
    });
  const routes = {
    '/api/v1/progress': get("`{success, progress}`, with [mongosync's fields](http-api.md#progress).", () =>
      json({ success: true, progress: progressOf(control.overview(), id) }),
    ),
    '/api/v1/status': get('`{success, status}`, with [all that is known](http-api.md#status).', () =>
      json({ success: true, status: withHint(control.overview()) }),
    ),
    '/api/v1/start': post('From `IDLE` to `RUNNING`, with [this body](http-api.md#start).', (body) =>
      control.start(startRequestOf(body)),
    ),
    '/api/v1/pause': bare('From `RUNNING` to `PAUSED`. It answers once the last write is over.', () => control.pause()),
    '/api/v1/resume': bare('From `PAUSED` to `RUNNING`.', () => control.resume()),
    '/api/v1/commit': post(
      'From `RUNNING`, if `canCommit`, through `COMMITTING` to `COMMITTED`. Takes `blockWrites` (default: as started) and `timeoutSeconds`.',
      (body) => control.commit(validated(COMMIT, body)),
    ),
    '/api/v1/reverse': post(
      'From `COMMITTED` through `REVERSING` to `RUNNING` the other way. With `force`, even after late writes to the old source.',
      (body) => control.reverse(validated(REVERSE, body)),
    ),
    '/api/v1/limits': post(
      'Sets `maxDocsPerSecond`, `maxBytesPerSecond` or `loadLevel` (1 to 4); `null` lifts one. Not in `IDLE` or `REVERSING`.',
      (body) => control.limit(validated(LIMITS, body)),
    ),
    '/metrics': get('[For Prometheus](http-api.md#metrics).', async () =>
      (await import('./metrics.js')).metricsOf(control.overview()),
    ),
    '/healthz': HEALTH,
  };
  return new Map([...ASSETS, ...Object.entries(routes)]);
}
