import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect } from 'vitest';
import { makeCertificates, requiringTls } from '../support/certificates.js';
import { loginWith, PASSWORD, SECURED } from '../support/logins.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { fill } from '../support/writer.js';
import { seedsOf } from './lines.js';

const KEY_PASSWORD = 'key&pass=word#1';
const certificates = mkdtempSync(join(tmpdir(), 'mirror-certificates-'));
afterAll(() => rmSync(certificates, { recursive: true }));
const { authority, server, clientSubject } = makeCertificates(certificates);
const file = (name) => join(certificates, name);
const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: certificates, stdio: 'pipe' });

const key = openssl(`pkey -in client.key -aes256 -passout pass:${KEY_PASSWORD}`);
writeFileSync(file('locked client.pem'), Buffer.concat([readFileSync(file('client.crt')), key]));
writeFileSync(file('index'), '');
writeFileSync(file('ca.cnf'), '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=2\n');
const AS_AUTHORITY = 'ca -config ca.cnf -cert ca.pem -keyfile ca.key';
openssl(`${AS_AUTHORITY} -gencrl -out empty.crl`);
openssl(`${AS_AUTHORITY} -revoke server.crt`);
openssl(`${AS_AUTHORITY} -gencrl -out revoked.crl`);

const tls = requiringTls({ authority, server });
const test = testOnOwnServers({ source: { ...SECURED.source, ...tls }, dest: { ...SECURED.dest, ...tls } });

/** A destination in Atlas has a certificate that the system trusts. */
const TRUSTING = { env: { NODE_EXTRA_CA_CERTS: authority } };

test('X.509 with a locked key, a revocation list, compression and passwords from the config file work on threads', async ({
  source,
  dest,
  folder,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 2000, 10_000);
  await source.db('$external').command({ createUser: clientSubject, roles: [{ role: 'backup', db: 'admin' }] });
  await loginWith(dest, 'readWriteAnyDatabase', 'dbAdminAnyDatabase');
  const config = `sslPEMKeyPassword: "${KEY_PASSWORD}"\ndestinationPassword: ${PASSWORD}\n`;
  writeFileSync(join(folder, 'myconfig.yaml'), config);
  const line = [
    ...['--host', seedsOf(source), '--username', clientSubject, '--authenticationDatabase', '$external'],
    ...['--authenticationMechanism', 'MONGODB-X509', '--ssl', '--sslPEMKeyFile', file('locked client.pem')],
    ...['--sslCAFile', authority, '--sslCRLFile', file('empty.crl'), '--config=myconfig.yaml'],
    ...['--destination', seedsOf(dest), '--destinationUsername', 'mirror'],
    ...['--destinationAuthenticationDatabase=admin', '--destinationAuthenticationMechanism=SCRAM-SHA-1'],
    ...['--compressors=zlib', '--readPreference=nearest', '--once', '--verbosity=trace'],
  ];
  await source.db('shop').command({ profile: 2 });
  const { output } = await cli(line, '--threads=2', '--rangeSize=8MB', TRUSTING).exit(0);
  await source.db('shop').command({ profile: 0 });
  const profile = source.collection('shop.system.profile');
  const read = await profile.findOne({ appName: 'mirror worker', ns: 'shop.orders', op: 'query' });
  expect(read).toMatchObject({ user: `${clientSubject}@$external`, command: { $readPreference: { mode: 'nearest' } } });
  await profile.drop();
  await expectExact();
  const zlibOf = async (side) => (await side.admin({ serverStatus: 1 })).network.compression.zlib;
  expect((await zlibOf(source)).compressor.bytesIn).toBeGreaterThan(2000 * 10_000);
  expect((await zlibOf(dest)).decompressor.bytesOut).toBeGreaterThan(2000 * 10_000);

  const [wrongKey, revoked] = await Promise.all([
    cli(line, '--bookmarkFile=a', '--sslPEMKeyPassword=hunter2', TRUSTING).exit(3),
    cli(line, '--bookmarkFile=b', '--sslCRLFile', file('revoked.crl'), TRUSTING).exit(3),
  ]);
  expect(wrongKey.stderr).toMatch(/the source's client certificate or its key.*\n.*password/);
  expect(revoked.stderr).toMatch(/the source.*revoked/);
  for (const secret of [KEY_PASSWORD, encodeURIComponent(KEY_PASSWORD), PASSWORD, 'hunter2'])
    expect(output + wrongKey.output + revoked.output).not.toContain(secret);
});

test("an unknown authority is refused unless a flag skips the source's checks, which never skips the destination's", async ({
  source,
  dest,
  folder,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 3);
  await loginWith(source, 'backup');
  const { host } = new URL(source.uri);
  writeFileSync(join(folder, 'uri.yaml'), `uri: mongodb://mirror@${host}/?ssl=true\npassword: ${PASSWORD}\n`);
  const line = ['--config', 'uri.yaml', '--once', '--destination'];
  const [untrusted, onlySource] = await Promise.all([
    cli('check', line, dest.uri).exit(3),
    cli('check', line, dest.uri.replace(/&?tlsCAFile=[^&]*/, ''), '--tlsInsecure').exit(3),
  ]);
  expect(untrusted.stdout).toMatch(/blocker: the source .* not trusted/);
  expect(onlySource.stdout).toMatch(/blocker: the destination .* not trusted/);
  expect(onlySource.stdout).not.toMatch(/blocker: the source/);
  for (const flag of ['--tlsInsecure', '--sslAllowInvalidCertificates', '--sslAllowInvalidHostnames']) {
    const { stderr } = await cli(line, dest.uri, '--ssl', flag).exit(0);
    expect(stderr).toContain(`warning: ${flag} skips every check`);
  }
  await expectExact();
});
