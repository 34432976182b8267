import { expect } from 'vitest';
import { makeCertificates } from '../support/certificates.js';
import { dismiss, REDIS_PASSWORD, test } from '../support/redis.js';
import { fill } from '../support/writer.js';

const LOGIN = `:${REDIS_PASSWORD}@`;
const TRUST = 'tlsCAFile=ca.pem';
const BOTH = `${TRUST}&tlsCertificateKeyFile=client.pem`;

test('a copy is shared over TLS with a private authority, and each mistake on the way names its remedy', async ({
  source,
  folder,
  redis,
  worker,
  start,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 100);
  const port = await redis.listenForTls(makeCertificates(folder));
  await redis.client.acl('SETUSER', 'keyless', 'on', `>${REDIS_PASSWORD}`, '+@all', '&*');
  const host = `127.0.0.1:${port}`;
  const mistakes = [
    [`rediss://${LOGIN}127.0.0.1:${redis.port}`, 3, /does not speak TLS.*write redis:\/\//],
    [`redis://${LOGIN}${host}`, 3, /write rediss:\/\//],
    [`rediss://${LOGIN}${host}`, 3, /is not trusted.*tlsCAFile=PATH/],
    [`rediss://${LOGIN}localhost:${port}?${BOTH}`, 3, /is for another host.*a name that the certificate has/],
    [`rediss://${LOGIN}${host}?${TRUST}`, 3, /client certificate.*tlsCertificateKeyFile=PATH/],
    [`rediss://${host}?${BOTH}`, 3, /NOAUTH.*the right login/],
    [`rediss://keyless${LOGIN}${host}?${BOTH}`, 3, /NOPERM.*bull:mirror-ranges/],
    [`rediss://${LOGIN}${host}?tlsCAFile=ca.key`, 3, /tlsCAFile of --queue cannot be used.*as PEM/],
    [`redis://${LOGIN}${host}?${TRUST}`, 2, /has no TLS.*Write rediss:\/\//],
    [`rediss://me:1?${REDIS_PASSWORD}@${host}`, 2, /an option other than.*Percent-encode/],
  ];
  const expectError = async ([url, exitCode, text], ...flags) => {
    const { output } = await mirror('--once', '--queue', url, flags, { exitCode });
    expect(output).toMatch(text);
    expect(output).not.toContain(REDIS_PASSWORD);
  };
  // The first ends only by a timeout. The others take turns, so that none is starved into one.
  const [silent, ...others] = mistakes;
  const tryOthers = async () => {
    for (const mistake of others) await expectError(mistake);
  };
  await Promise.all([expectError(silent, '--bookmarkFile', 'other'), tryOthers()]);

  const queue = ['--queue', `rediss://${LOGIN}${host}/1?${BOTH}`];
  const taker = await worker(queue);
  await start('--once', queue).exit(0);
  await expectExact();
  expect((await dismiss(taker)).documents).toBe(100);
});
