import { expect } from 'vitest';
import { loginWith, PASSWORD, SECURED } from '../support/logins.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { dismiss, withRedis } from '../support/redis.js';
import { fill } from '../support/writer.js';

const test = withRedis(testOnOwnServers(SECURED));

test('no login or document passes through Redis, and a worker needs the user that can be fenced', async ({
  source,
  dest,
  redis,
  worker,
  start,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 100);
  const sides = {
    source: await loginWith(source, 'backup'),
    dest: await loginWith(dest, 'readWriteAnyDatabase', 'dbAdminAnyDatabase'),
  };
  const monitor = await redis.client.monitor();
  const seen = [];
  monitor.on('monitor', (_time, args) => seen.push(args.join(' ')));
  const run = start('--once', '--queue', redis.url, sides);
  const root = await (await worker()).exit(3);
  expect(root.summary.error).toMatch(/user on the destination is not that of the first process/);

  const right = await worker([], { dest: sides.dest });
  await run.exit(0);
  await expectExact();
  expect((await dismiss(right)).documents).toBe(100);
  monitor.disconnect();
  expect(seen.join('\n')).toContain('shop.orders');
  for (const secret of [PASSWORD, 'root-password', 'mongodb://', 'xxxxxxxx', 'eHh4eHh4'])
    expect(seen.join('\n')).not.toContain(secret);
});
