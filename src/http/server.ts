import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { ExitCode, MirrorError, messageOf, systemCodeOf } from '../common/errors.js';
import type { Log } from '../engine/contracts.js';
import { parseBody, readBody } from './body.js';
import { isLoopback, requireLoopbackHost, requireOwnPage, requireToken } from './guard.js';
import { failure, type Reply, RequestError } from './replies.js';
import type { Route } from './routes.js';

export interface ServerOptions {
  /** Zero takes a free one. */
  readonly port: number;
  readonly bind?: string | undefined;
  readonly token?: string | undefined;
}

export interface Service {
  readonly name: string;
  /** The flag that gave its port. */
  readonly flag: string;
  /** By path. */
  readonly routes: Map<string, Route>;
}

export interface Server {
  readonly port: number;
  /** Lets replies that are under way finish. */
  close(): Promise<void>;
}

const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 30_000, connectionsCheckingInterval: 2000 };
/** Leaves the run its file descriptors. */
const MAX_CONNECTIONS = 256;
const CLOSE_GRACE_MS = 3000;

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  // Under no-referrer, a browser may give the dashboard's own origin as null.
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
};

export async function listen(service: Service, options: ServerOptions, log: Log): Promise<Server> {
  const { name, routes } = service;
  const { token } = options;
  const bind = options.bind?.replace(/^\[(.*)\]$/, '$1') || '127.0.0.1';
  checkAccess(service, bind, token);
  /** Those whose request has come in whole. */
  const underWay = new Set<ServerResponse>();
  const serve = async (request: IncomingMessage, response: ServerResponse) => {
    let reply: Reply;
    try {
      const route = admit(request, routes, token);
      const body = route.method === 'POST' ? parseBody(await readBody(request, response)) : undefined;
      underWay.add(response.once('close', () => underWay.delete(response)));
      reply = await route.answer(body);
    } catch (error) {
      if (!(error instanceof MirrorError)) log.warn(`a call to the ${name} failed: ${messageOf(error)}`);
      reply = failure(error, pathOf(request));
    }
    const content = { 'content-type': reply.type, 'content-length': Buffer.byteLength(reply.body) };
    response.writeHead(reply.status, { ...HEADERS, ...content, ...reply.headers }).end(reply.body);
  };
  const server = createServer(TIMEOUTS, serve).on('checkContinue', serve);
  server.maxConnections = MAX_CONNECTIONS;

  const host = isIPv6(bind) ? `[${bind}]` : bind;
  await once(server.listen(options.port, bind), 'listening').catch((error: unknown) => {
    throw cannotListen(service, `${host}:${options.port}`, error);
  });
  server.on('error', (error) => log.warn(`the ${name} could not take a connection: ${error.message}`));
  const { port } = server.address() as AddressInfo;
  log.info(`${name} on http://${host}:${port}`);
  return {
    port,
    async close() {
      server.close();
      const replied = Promise.allSettled([...underWay].map((response) => once(response, 'close')));
      await Promise.race([replied, sleep(CLOSE_GRACE_MS, undefined, { ref: false })]);
      server.closeAllConnections();
    },
  };
}

function checkAccess({ name }: Service, bind: string, token: string | undefined): void {
  if (!token && !isLoopback(bind)) {
    throw new MirrorError(
      `the ${name} cannot listen on ${bind} without a token: anyone who reaches it could use it.`,
      'Give --token or MIRROR_TOKEN, or leave --bind out and reach the port through an ssh tunnel.',
      ExitCode.usage,
    );
  }
  if (token && !/^[!-~]+$/.test(token)) {
    throw new MirrorError(
      'the token holds a space, a line break or a character outside ASCII, which a header cannot carry.',
      'Give another, such as the output of: openssl rand -hex 32',
      ExitCode.usage,
    );
  }
}

function cannotListen({ name, flag }: Service, address: string, error: unknown): MirrorError {
  const isTaken = systemCodeOf(error) === 'EADDRINUSE';
  return new MirrorError(
    `the ${name} cannot listen on ${address}: ${isTaken ? 'the port is taken' : messageOf(error)}.`,
    isTaken
      ? `Give another ${flag} (0 takes a free one), or stop the program that holds this one.`
      : `Give --bind an address of this machine, and ${flag} a number from 1024 up.`,
    ExitCode.refused,
  );
}

const pathOf = ({ url = '' }: IncomingMessage) => url.replace(/\?.*/, '');

/** All that can be judged before the body is read. */
function admit(request: IncomingMessage, routes: Map<string, Route>, token?: string): Route {
  const { headers, method = '' } = request;
  const route = routes.get(pathOf(request));
  if (!token) requireLoopbackHost(headers);
  if (!route?.isOpen) {
    requireOwnPage(headers);
    if (token) requireToken(headers, token);
  }
  if (!route) {
    const known = [...routes].flatMap(([path, { isOpen, isUnlisted }]) => (isOpen || isUnlisted ? [] : path));
    throw new RequestError(404, 'there is no such route.', `Call one of ${known.join(', ')}.`);
  }
  const allowed = route.method === 'GET' ? ['GET', 'HEAD'] : ['POST'];
  if (allowed.includes(method)) return route;
  const allow = allowed.join(', ');
  throw new RequestError(405, `this route does not take ${method}.`, `Use ${route.method}.`, { allow });
}
