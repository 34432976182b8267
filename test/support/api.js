import { waitUntil } from './wait.js';

/**
 * The HTTP API of a run that was started with `--port 0`.
 *
 *     const api = await apiOf(start('--port', 0));
 *     await api.until(({ canCommit }) => canCommit);
 *     expect(await api.post('commit')).toMatchObject({ httpStatus: 200, success: true });
 */
export async function apiOf(run, { token } = {}) {
  const [, url, port] = await run.waitForOutput(/HTTP API on (http:\/\/[^\s"]+:(\d+))["\n]/);
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const call = async (route, options) => {
    const response = await fetch(`${url}/api/v1/${route}`, { headers, ...options });
    return { httpStatus: response.status, ...(await response.json()) };
  };
  const get = async (route) => {
    const reply = await call(route);
    if (!reply.success) throw new Error(`GET ${route} gave ${JSON.stringify(reply)}`);
    return reply[route];
  };
  return {
    port: Number(port),
    url,
    status: () => get('status'),
    progress: () => get('progress'),
    /** Resolves to the reply with its `httpStatus`, for a failure too. */
    post: (route, body = {}) => call(route, { method: 'POST', body: JSON.stringify(body) }),
    /** Resolves to the first status that passes. */
    async until(predicate, options) {
      let status;
      const passes = async () => {
        status = await get('status');
        return predicate(status);
      };
      const hasPassed = await waitUntil('', async () => !run.running || (await passes()), options).catch(() => false);
      if (hasPassed && status && predicate(status)) return status;
      throw new Error(`never saw status ${predicate}\nthe last was ${JSON.stringify(status)}\n${run.transcript()}`);
    },
  };
}
