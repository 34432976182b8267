import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Redis } from 'ioredis';
import { OBSERVED } from './cli.js';
import { test as base } from './fixture.js';
import { freePort } from './mongod.js';
import { waitUntil } from './wait.js';

export const REDIS_PASSWORD = 'redis-s3cret';

/** Starts the `redis-server` on `PATH`, on loopback, with a password and nothing on disk. */
export async function startRedis() {
  const port = await freePort();
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--requirepass', REDIS_PASSWORD].map(String);
  const client = new Redis({
    host: '127.0.0.1',
    port,
    password: REDIS_PASSWORD,
    lazyConnect: true,
    retryStrategy: () => 25,
  });
  client.on('error', () => {});
  let server;
  const redis = {
    port,
    client,
    url: `redis://:${REDIS_PASSWORD}@127.0.0.1:${port}`,
    async start() {
      server = spawn('redis-server', args, { stdio: 'ignore' });
      await once(server, 'spawn');
      await waitUntil('Redis answers', () => client.ping());
    },
    async kill() {
      if (server.kill('SIGKILL')) await once(server, 'exit');
    },
    /** Opens a second port, which takes only TLS with those certificates, and resolves to it. */
    async listenForTls({ authority, server: own }) {
      const tlsPort = await freePort();
      const files = { 'tls-cert-file': own, 'tls-key-file': own, 'tls-ca-cert-file': authority };
      for (const setting of Object.entries({ ...files, 'tls-port': tlsPort })) await client.config('SET', ...setting);
      return tlsPort;
    },
    /** Resolves once so many jobs wait for a worker. */
    hasJobs: (count = 1) =>
      waitUntil('jobs are on the queue', async () => (await client.llen('bull:mirror-ranges:wait')) >= count),
    async stop() {
      client.disconnect();
      await redis.kill();
    },
  };
  await redis.start();
  return redis;
}

/** Adds `redis`, and `worker(...flags, { source, dest })`, which resolves to a worker once that is on the queue. */
export const withRedis = (test) =>
  test.extend({
    redis: async ({ folder: _ }, use) => {
      const redis = await startRedis();
      await use(redis);
      await redis.stop();
    },
    worker: ({ cli, source, dest, redis }, use) =>
      use(async (flags = [], { source: from = source, dest: to = dest } = {}) => {
        const env = { MIRROR_SOURCE: from.uri ?? from, MIRROR_DEST: to.uri ?? to, MIRROR_QUEUE: redis.url };
        const run = cli('worker', OBSERVED, flags, { env });
        await run.waitForOutput(/takes ranges from the queue/);
        return run;
      }),
  });

export const test = withRedis(base);

/** Ends a worker, and resolves to its summary. */
export async function dismiss(worker) {
  worker.send('SIGTERM');
  return (await worker.exit(0)).summary;
}
