import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { apiOf } from '../support/api.js';
import { test } from '../support/fixture.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';
import { hostOf, leaveBookmark } from './lines.js';

test("mongosync's config file waits for a start, logs to its folder, and keeps its defaults", async ({
  source,
  dest,
  folder,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 20);
  const keys = ['port: 0', 'logPath: "log/mongosync"', 'verbosity: "INFO"', 'id: shard_01', 'disableTelemetry: true'];
  const sides = [`cluster0: "${source.uri}"`, `cluster1: "${dest.uri}"`];
  await writeFile(join(folder, 'mongosync.conf'), [...sides, ...keys, 'acceptDisclaimer: true'].join('\n'));
  const run = cli('--config', 'mongosync.conf');
  const { post, progress, status, until } = await apiOf(run);
  expect(await readFile(join(folder, 'log/mongosync/mongosync.log'), 'utf8')).toContain('HTTP API on');
  expect(await progress()).toMatchObject({ state: 'IDLE', mongosyncID: 'shard_01' });
  expect(await dest.databases()).toEqual([]);
  await post('start', { source: 'cluster0', destination: 'cluster1', enableUserWriteBlocking: 'none' });
  await until(({ canCommit }) => canCommit);
  await post('commit', {});
  await until(({ state }) => state === 'COMMITTED');
  expect(await status()).toMatchObject({ limits: { loadLevel: 3 }, verification: { differences: 0 } });
  await expectExact();
});

test("mongosync's flags switch the verifier off and set the load", async ({ source, dest, cli }) => {
  await fill(source.collection('shop.orders'), 20);
  const line = ['--cluster0', source.uri, '--cluster1', dest.uri, '--port', '0', '--disableVerification'];
  const run = cli(line, '--loadLevel=1', '--verbosity', 'TRACE', '--createIndexesBatchSize', '8');
  const { post, until } = await apiOf(run);
  await post('start', { source: 'cluster0', destination: 'cluster1', enableUserWriteBlocking: 'none' });
  const status = await until(({ canCommit }) => canCommit);
  expect(status.limits.loadLevel).toBe(1);
  expect(status.verification).toBeUndefined();
  expect(run.stderr).toContain('warning: --createIndexesBatchSize has no effect');
  expect((await cli('--cluster0', source.uri, '--verbosity=PANIC').exit(2)).stderr).toMatch(/^error: --cluster1 must/);
});

test("the oplog tool's line applies what came after its resume file, ends, and runs again", async ({
  source,
  dest,
  folder,
  cli,
}) => {
  await source.collection('shop.orders').insertOne({ _id: 'before' });
  const line = [
    ...['--source', hostOf(source), '--dest', hostOf(dest), '--resume-file', 'resume.json'],
    ...['--ns', 'shop', 'crm', '-x', 'crm.notes', 'crm.logs', '--rename', 'shop=store', 'crm=people'],
  ];
  expect((await cli(line).exit(2)).stderr).toMatch(/resume\.json does not exist.*\n.*--window/);
  const original = await leaveBookmark('resumeFile', source, folder, 'resume.json');
  for (const name of ['shop.orders', 'crm.names', 'crm.notes', 'crm.logs', 'other.things'])
    await source.collection(name).insertOne({ _id: 'after' });
  await cli(line, '--dry-run').exit(0);
  expect(await dest.databases()).toEqual([]);
  await cli(line).exit(0);
  expect(await dest.namespaces()).toEqual(['people.names', 'store.orders']);
  expect(await dest.collection('store.orders').distinct('_id')).toEqual(['after']);
  expect(await readFile(join(folder, 'resume.json.original'), 'utf8')).toBe(original);

  const run = cli(line, '--follow', '--window', '3 days');
  await run.waitForOutput(/--window.*bookmark[\s\S]*ready/);
  await source.collection('shop.orders').insertOne({ _id: 'live' });
  await waitUntil('it arrives', () => dest.collection('store.orders').findOne({ _id: 'live' }));
  expect(await dest.collection('store.orders').distinct('_id')).toEqual(['after', 'live']);
});

test("the oplog tool's window works within one server", async ({ servers, cli }) => {
  const server = await servers.replicaSet();
  await fill(server.collection('shop.orders'), 5);
  const sides = ['--source', hostOf(server), '--dest', hostOf(server)];
  await cli(sides, '-s', '3600', '--ns', 'shop', '--rename', 'shop=copy').exit(0);
  expect(await server.collection('copy.orders').countDocuments()).toBe(5);
});

test("migrate-mongo-cluster's JSON selects, renames and drops", async ({ source, dest, folder, cli, expectExact }) => {
  for (const name of ['shop.orders', 'shop.log*', 'shop.logins', 'crm.people']) await fill(source.collection(name), 3);
  await dest.collection('archive.old').insertOne({ _id: 'stale' });
  const config = {
    sourceCluster: source.uri.replace('mongodb://', ''),
    targetCluster: hostOf(dest),
    oplogStore: hostOf(dest),
    dropTarget: true,
    blackListFilter: [
      { database: 'crm', collection: '{}' },
      { database: 'shop', collection: 'log*' },
    ],
    renameNamespaces: { 'shop.orders': 'archive.old' },
  };
  const run = async (changes, exitCode) => {
    await writeFile(join(folder, 'migration.conf'), JSON.stringify({ ...config, ...changes }, null, '\t'));
    return (await cli('-c', 'migration.conf', '--once').exit(exitCode)).stderr;
  };
  expect(await run({ blackListFilter: [{ database: 'crm', colection: 'a' }] }, 2)).toMatch(/line 6: blackListFilter/);
  expect(await run({}, 0)).toContain('oplogStore has no effect');
  await expectExact({ only: ['shop.orders', 'shop.logins'], renames: config.renameNamespaces });
});

test("hydra's lines copy a collection to another name, compare it, and copy the stragglers", async ({
  source,
  dest,
  cli,
  expectExact,
}) => {
  await fill(source.collection('music.albums'), 30);
  await fill(source.collection('music.songs'), 3);
  const sides = ['--source', `${hostOf(source)}/music/albums`, '--dest', `${hostOf(dest)}/archive/records`];
  await cli(sides, '--state-db', 'albums.db', '--once').exit(0);
  await dest.collection('archive.records').deleteOne({ _id: 7 });
  await cli('verify', sides, '--mismatches-file', 'albums_mismatches.txt', '--maxLag', '0').exit(5);
  await cli('repair', sides, '--mismatches-file', 'albums_mismatches.txt').exit(0);
  await expectExact({ only: ['music.albums'], renames: { 'music.albums': 'archive.records' } });
});

test("no other tool's flag is in the help", async ({ cli }) => {
  expect((await cli('help', 'flags').exit(0)).stdout).not.toMatch(
    /--(host|ssl\w*|includeDB|disableTelemetry|ns|stateDb)\b/,
  );
});
