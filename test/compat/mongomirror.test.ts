import { readdir } from 'node:fs/promises';
import { get } from 'node:http';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';
import { asNumber, hostOf, mongomirror, seedsOf } from './lines.js';

/** Resolves to a function that reads the status, with its timestamps as BigInts. */
async function statusOf(run) {
  const [, url] = await run.waitForOutput(/status port on (http:\S+)/);
  const read = async () =>
    JSON.parse((await (await fetch(url)).text()).replace(/(?<=Timestamp":)\d+/g, '"$&"'), (key, value) =>
      key.endsWith('Timestamp') ? BigInt(value) : value,
    );
  const until = (description, check) => waitUntil(description, () => read().then((status) => check(status) && status));
  return { url, until };
}

test('a line with every flag of a run mirrors its selection, and says what has no effect', async ({
  source,
  dest,
  folder,
  cli,
  expectExact,
}) => {
  for (const name of ['shop.orders', 'crm.people', 'crm.notes']) await fill(source.collection(name), 30);
  await dest.collection('shop.orders').insertOne({ _id: 'old' });
  await dest.collection('other.kept').insertOne({ _id: 1 });
  const { stderr } = await cli(
    [`--host=${seedsOf(source)}`, `--destination=${seedsOf(dest)}`, '--destinationNoSSL', '--drop', '-j=2'],
    ['--includeDB', 'shop', '--includeNamespace=crm.people', '--oplogPath=spool', '--oplogBatchSize', '5'],
    ['--collStatsThreshold', '-1', '--removeAutoIndexId', '--writeConcern={w: 1}', '--bypassDocumentValidation'],
    ['--readPreference={mode: primary}', '--compressors=none', '--forceDump', '--once'],
  ).exit(0);
  await expectExact({ only: ['shop', 'crm.people'], ignore: ['other'] });
  expect(await dest.namespaces()).toContain('other.kept');
  for (const flag of ['drop', 'collStatsThreshold', 'removeAutoIndexId', 'writeConcern', 'bypassDocumentValidation'])
    expect(stderr).toMatch(new RegExp(`^(warning: )?--${flag} `, 'm'));
  expect(await readdir(folder)).toContain('mongomirror.bookmark');
});

test('--oplogBatchSize caps the changes that are written at once', async ({ source, dest, cli, expectExact }) => {
  await source.collection('shop.orders').insertOne({ _id: 'first' });
  const run = () => cli(mongomirror(source, dest), '--once', '--oplogBatchSize=7').exit(0);
  await run();
  await fill(source.collection('shop.orders'), 70);
  await dest.db('shop').command({ profile: 2 });
  await run();
  await dest.db('shop').command({ profile: 0 });
  const writes = await dest.collection('shop.system.profile').find({ op: 'insert' }).toArray();
  expect(Math.max(...writes.map(({ ninserted }) => ninserted))).toBe(7);
  await dest.collection('shop.system.profile').drop();
  await expectExact();
});

test('the log lines and the status port follow a run through its stages, with exact timestamps', async ({
  source,
  dest,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 6000);
  await source.collection('shop.orders').createIndex({ n: 1 });
  const building = await dest.failPoint('hangAfterStartingIndexBuildUnlocked');
  const run = cli(
    mongomirror(source, dest),
    '--httpStatusPort=0',
    '--maxDocsPerSecond=3000',
    '--progressInterval=50ms',
  );
  const { until } = await statusOf(run);

  const copying = await until('bytes are copied', ({ details }) => details?.['shop.orders']?.copiedBytes > 0);
  expect(copying).toMatchObject({ stage: 'initial sync', details: { 'shop.orders': { complete: false } } });
  expect(copying.details['shop.orders'].totalBytes).toBeGreaterThan(6000 * 200);
  const indexing = await until('indexes are built', ({ phase }) => phase === 'copying indexes');
  expect(indexing.details['shop.orders']).toMatchObject({ complete: false, createIndexes: 1 });
  await run.waitForOutput(/following: lag 0 s.*1 index to build[\s\S]*following: lag 0 s/);
  expect(run.stdout).not.toContain('Current lag from source: 0s');
  await building.off();

  const { operationTime } = await source.db('shop').command({ insert: 'orders', documents: [{ _id: 'last' }] });
  const written = asNumber(`${operationTime.t}:${operationTime.i}`);
  await source.admin({ appendOplogNote: 1, data: { note: 'no write' } });
  const following = await until(
    'the note is passed',
    ({ stage, details }) =>
      stage === 'oplog sync' && details.currentTimestamp > written && details.lastWriteOnSourceTimestamp >= written,
  );
  expect(following).toMatchObject({ phase: 'oplog sync', details: { lastWriteOnSourceTimestamp: written } });
  expect(following.details.latestTimestamp).toBeGreaterThanOrEqual(following.details.currentTimestamp);
  await run.waitForOutput(/Current lag from source: 0s/);
  expect(run.stdout).toMatch(/^\S+Z?\+0000 {2}\[#+\.+\] {2}shop\.orders {2}\d+\/6000 \(\d+\.\d%\)$/m);
  expect(run.stdout).toMatch(/\[#{21}\] {2}shop\.orders {2}6000\/6000 \(100\.0%\)/);
  run.send('SIGINT');
  await run.exit(0);
  await expectExact();
});

test('with a status port an error is reported there, and its exit code waits for a signal', async ({
  source,
  dest,
  cli,
}) => {
  await fill(source.collection('shop.orders'), 1);
  await fill(dest.collection('shop.orders'), 1);
  const run = cli(mongomirror(source, dest), '--httpStatusPort', '0');
  const { url, until } = await statusOf(run);
  const status = await until('it has failed', ({ errorMessage }) => errorMessage);
  expect(status).toMatchObject({ stage: 'initializing', errorMessage: expect.stringContaining('already holds data') });
  await run.waitForOutput(/error: the destination already holds data/);

  const codeWith = (options) =>
    new Promise((resolve) => get(url, options, (reply) => resolve(reply.resume().statusCode)));
  expect(await codeWith({ headers: { host: 'elsewhere.example' } })).toBe(403);
  expect(await codeWith({ method: 'POST' })).toBe(405);
  // The bookmark is free again, and --once ends in spite of the port.
  await cli(mongomirror(source, dest), '--httpStatusPort=0', '--drop', '--once').exit(0);
  run.send('SIGTERM');
  await run.exit(3);
  expect(run.stderr.match(/already holds data/g)).toHaveLength(1);
});

test('the status port asks for the token, and leaves loopback only with one', async ({ source, dest, cli }) => {
  const line = [...mongomirror(source, dest), '--httpStatusPort=0'];
  expect((await cli(line, '--bind=0.0.0.0').exit(2)).stderr).toContain('--token');
  const { url } = await statusOf(cli(line, '--token=letmein'));
  expect((await fetch(url)).status).toBe(401);
  expect((await fetch(url, { headers: { authorization: 'Bearer letmein' } })).status).toBe(200);
});

test('--destination means TLS, and the error says how to do without', async ({ source, dest, cli }) => {
  const { stderr } = await cli('--host', hostOf(source), '--destination', seedsOf(dest), '--once').exit(3);
  expect(stderr).toMatch(/^error: the destination [\s\S]*--destinationNoSSL/);
});

const MISTAKES = {
  '--preserveUUIDs': /cannot work.*UUID/,
  '--authenticationMechanism MONGODB-CR': /cannot work.*\n.*SCRAM/,
  '--authenticationMechanism NTLM': /must be one of/,
  '--username mirror': /without a password.*\n.*--password/,
  '--awsSessionToken hunter2': /MONGODB-IAM/,
  '--sslCAFile absent.pem': /--sslCAFile.*absent\.pem/,
  '--readPreference {mode:sideways}': /--readPreference/,
  '--compressors gzip': /--compressors/,
  '--includeNamespace shop': /database\.collection/,
  '--source elsewhere': /--source and --host/,
  '--sslCAFiel x': /Did you mean --sslCAFile/,
};

for (const [flags, message] of Object.entries(MISTAKES)) {
  test(`${flags} exits 2 with the reason`, async ({ source, dest, folder, cli }) => {
    const { stderr } = await cli(mongomirror(source, dest), flags.split(' ')).exit(2);
    expect(stderr).toMatch(message);
    expect(stderr).not.toContain('hunter2');
    expect(await readdir(folder)).toEqual([]);
  });
}
