import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect } from 'vitest';
import { makeCertificates, requiringTls } from '../support/certificates.js';
import { loginWith, SECURED } from '../support/logins.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { changeShop, openShop } from '../support/shop.js';
import { fill } from '../support/writer.js';

const certificateFolder = mkdtempSync(join(tmpdir(), 'mirror-certificates-'));
afterAll(() => rmSync(certificateFolder, { recursive: true }));
const { authority, server, client, clientSubject } = makeCertificates(certificateFolder);

const tls = requiringTls({ authority, server });
const test = testOnOwnServers({ source: { ...SECURED.source, ...tls }, dest: { ...SECURED.dest, ...tls } });

async function loginByCertificate(deployment, ...roles) {
  await deployment
    .db('$external')
    .command({ createUser: clientSubject, roles: roles.map((role) => ({ role, db: 'admin' })) });
  const uri = Object.assign(new URL(deployment.uri), { username: '', password: '' });
  return `${uri}&authMechanism=MONGODB-X509&tlsCertificateKeyFile=${encodeURIComponent(client)}`;
}

const LOGINS = {
  'SCRAM-SHA-1': async (...args) => `${await loginWith(...args)}&authMechanism=SCRAM-SHA-1`,
  'SCRAM-SHA-256': async (...args) => `${await loginWith(...args)}&authMechanism=SCRAM-SHA-256`,
  'X.509': loginByCertificate,
};

for (const [name, login] of Object.entries(LOGINS)) {
  test(`${name} over TLS works on both sides with the least roles`, async ({ source, dest, start, expectExact }) => {
    await openShop(source);
    const run = start({
      source: await login(source, 'backup'),
      dest: await login(dest, 'readWriteAnyDatabase', 'dbAdminAnyDatabase'),
    });
    await run.caughtUp();
    await changeShop(source);
    await run.finish();
    await expectExact();
  });
}

test('a server whose certificate is not trusted is refused, with the option that trusts it', async ({
  dest,
  mirror,
}) => {
  const uri = new URL(dest.uri);
  uri.searchParams.delete('tlsCAFile');
  const { summary } = await mirror('--once', { dest: uri.href, exitCode: 3 });
  expect(summary.error).toMatch(/destination.*certificate/s);
  expect(summary.remedy).toContain('tlsCAFile');
});

test('a certificate for another host is named as that', async ({ dest, mirror }) => {
  const { summary } = await mirror('--once', { dest: dest.uri.replace('127.0.0.1', 'localhost'), exitCode: 3 });
  expect(summary.error).toContain('shows a certificate that is for another host');
  expect(summary.remedy).toContain('a name that the certificate has');
});

test('large batches cross TLS whole, on the main thread and on workers', async ({ source, mirror, expectExact }) => {
  await fill(source.collection('shop.orders'), 2000, 10_000);
  for (const threads of ['0', '2']) {
    await mirror('--once', '--forceDump', '--drop', '--threads', threads, '--rangeSize', '8MB');
    await expectExact();
  }
});
