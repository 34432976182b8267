import { waitUntil } from '../support/wait.js';

/** The API of a job that was started with `--port 0`. */
export async function jobApiOf(run, { token } = {}) {
  const [, url, port] = await run.waitForOutput(/job API on (http:\/\/[^\s"]+:(\d+))["\n]/);
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const status = async () => (await (await fetch(`${url}/api/v1/status`, { headers })).json()).job;
  /** Resolves to the first status that passes. */
  const until = (predicate) =>
    waitUntil(`the job's status passes ${predicate}`, () => status().then((job) => predicate(job) && job));
  return { url, port: Number(port), until };
}
