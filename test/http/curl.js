import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { apiOf } from '../support/api.js';
import { OBSERVED } from '../support/cli.js';
import { test as base } from '../support/fixture.js';

/** Runs the real curl on a path of that API. `input` is what `@-` reads. */
export function curl({ port }, path, args = [], input = '') {
  const command = ['-q', '-sS', '--noproxy', '*', '-w', '%{stderr}%{http_code} %{header_json}'];
  return new Promise((resolve, reject) => {
    const child = execFile('curl', [...command, `localhost:${port}${path}`, ...args], (error, text, stderr) => {
      if (error) return reject(error);
      const headers = Object.fromEntries(Object.entries(JSON.parse(stderr.slice(4))).map(([n, v]) => [n, v.join()]));
      const reply = text.startsWith('{') ? JSON.parse(text) : {};
      resolve({ httpStatus: Number(stderr.slice(0, 3)), headers, text, ...reply });
    });
    // curl stops reading a body once it is refused.
    child.stdin.on('error', () => {}).end(input);
  });
}

/** A call as mongosync's manual shapes them. */
export const post = (api, route, data = '{ }', ...args) =>
  curl(api, `/api/v1/${route}`, ['-XPOST', '--data', data, ...args]);

/** A connection that has sent `text`, and then nothing more. */
export async function openSocket({ port }, text) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  await new Promise((resolve) => socket.write(text, resolve));
  return socket;
}

export const test = base.extend({
  /** Starts `mirror serve`, and resolves to its API, with the process as `run`. */
  serve: ({ cli, source, dest }, use) =>
    use(async (...flags) => {
      const run = cli('serve', '--source', source.uri, '--dest', dest.uri, '--port', 0, OBSERVED, ...flags);
      return { run, ...(await apiOf(run)) };
    }),
});
