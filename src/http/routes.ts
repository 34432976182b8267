import type { Control } from '../control/contracts.js';
import { ASSETS } from './dashboard/assets.js';
import { progressOf } from './progress.js';
import { json, type Reply } from './replies.js';
import { COMMIT, EMPTY, LIMITS, REVERSE, startRequestOf, validated } from './requests.js';
import type { Service } from './server.js';

export interface Route {
  readonly method: 'GET' | 'POST';
  /** It tells nothing of the run, so it needs no token, and any page may link to it. */
  readonly isOpen?: boolean;
  /** It only refuses, so it is not among those that a caller is told to try. */
  readonly isUnlisted?: boolean;
  answer(body: unknown): Reply | Promise<Reply>;
}

/** `id` is what progress gives as `mongosyncID`. */
export const controlApi = (control: Control, id: string | undefined): Service => ({
  name: 'control API',
  flag: '--port',
  routes: routesOf(control, id),
});

function routesOf(control: Control, id: string | undefined): Map<string, Route> {
  const get = (answer: Route['answer'], isOpen = false): Route => ({ method: 'GET', answer, isOpen });
  const post = (act: (body: unknown) => Promise<void>): Route => ({
    method: 'POST',
    answer: (body) => act(body).then(() => json({ success: true })),
  });
  const bare = (act: () => Promise<void>) =>
    post((body) => {
      validated(EMPTY, body);
      return act();
    });
  return new Map([
    ...ASSETS,
    ['/api/v1/progress', get(() => json({ success: true, progress: progressOf(control.overview(), id) }))],
    ['/api/v1/status', get(() => json({ success: true, status: control.overview() }))],
    ['/api/v1/start', post((body) => control.start(startRequestOf(body)))],
    ['/api/v1/pause', bare(() => control.pause())],
    ['/api/v1/resume', bare(() => control.resume())],
    ['/api/v1/commit', post((body) => control.commit(validated(COMMIT, body)))],
    ['/api/v1/reverse', post((body) => control.reverse(validated(REVERSE, body)))],
    ['/api/v1/limits', post((body) => control.limit(validated(LIMITS, body)))],
    ['/metrics', get(async () => (await import('./metrics.js')).metricsOf(control.overview()))],
    ['/healthz', get(() => json({ success: true }), true)],
  ]);
}
