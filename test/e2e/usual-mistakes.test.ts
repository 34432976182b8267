import { expect } from 'vitest';
import { numbered, test } from '../support/jobs.js';
import { freePort } from '../support/mongod.js';
import { readyToCommit } from '../support/steered.js';

test('a block names the other databases that it stops, and unblock says which side it leaves', async ({
  source,
  dest,
  start,
  cli,
  from,
}) => {
  await from.insertOne({ _id: 1 });
  await dest.collection('billing.invoices').insertOne({ _id: 1 });
  const { run } = await readyToCommit({ start, cli }, '--enableUserWriteBlocking', 'destinationOnly');
  run.send('SIGTERM');
  expect((await run.exit(0)).warnings.join()).toContain('also stops writes to billing on');
  expect((await cli('unblock', '--source', source.uri, '--dest', dest.uri).exit(0)).stderr).toContain(
    '--dest is left as it is',
  );
  expect(await dest.isBlocked()).toBe(true);
});

test('a command that steers refuses a dry run, and sides of its own', async ({ start, cli, source, dest }) => {
  const { api, verb } = await readyToCommit({ start, cli });
  for (const name of ['commit', 'pause']) expect((await verb(name, '--dryRun').exit(2)).stderr).toContain('no dry run');
  const { stderr } = await verb('commit', '--source', dest.uri, '--dest', source.uri).exit(2);
  expect(stderr).toContain('--source does not apply to mirror commit');
  expect((await api.until(() => true)).state).toBe('RUNNING');
});

test('a mistyped include is refused, and a mistyped exclude named', async ({ mirror, from }) => {
  await from.insertOne({ _id: 1 });
  expect((await mirror('--once', '--include', 'app,crm', { exitCode: 3 })).summary.remedy).toContain('can be repeated');
  const { summary } = await mirror('check', '--exclude', 'app.itmes', '--exclude', 'app.items', '--exclude', '*.tmp');
  expect(summary.warnings).toEqual([expect.stringContaining('--exclude app.itmes names nothing')]);
});

test('a mistyped mask writes nothing, and a rare field is not taken for one', async ({ from, to, job }) => {
  await from.insertMany(numbered(300, () => ({ contact: [{ email: 'clear' }] })));
  await job.write({ fields: { mask: ['contact.emial'], maskKey: 'secret' } });
  expect((await job.run(3)).summary.error).toContain('leaves contact.email as it is');
  expect(await to.countDocuments()).toBe(0);
  await from.insertOne({ _id: 300, contact: { emial: 'rare' } });
  await job.run();
});

test('a database in the address is said to be no filter, and a window needs its unit', async ({ source, mirror }) => {
  await source.collection('crm.people').insertOne({ _id: 1 });
  const withPath = { source: source.uri.replace('/?', '/crm?') };
  expect((await mirror('check', withPath)).summary.warnings).toEqual([expect.stringContaining('add --include crm')]);
  expect((await mirror('check', '--include', 'crm', withPath)).summary.warnings).toEqual([]);
  expect((await mirror('--window', '2', { exitCode: 2 })).stderr).toContain('with its unit');
});

test('another mask key for the _id says that the old documents stay', async ({ from, to, job }) => {
  await from.insertMany(numbered(2));
  await job.write({ fields: { mask: ['_id'], maskKey: 'first' } });
  expect((await job.run()).summary.warnings).toEqual([]);
  await job.write({ fields: { mask: ['_id'], maskKey: 'second' } });
  expect((await job.run()).summary.warnings).toEqual([expect.stringContaining('--forceDump --drop removes it')]);
  expect(await to.countDocuments()).toBe(4);
});

test('a wrong set name, a missing certificate or package, an empty variable and a job file without its command are each named', async ({
  source,
  dest,
  cli,
  mirror,
}) => {
  const wrongSet = `${source.uri.replace(/replicaSet=\w+/, 'replicaSet=other')}&serverSelectionTimeoutMS=2000`;
  expect((await mirror({ source: wrongSet, exitCode: 3 })).summary.error).toContain(
    'not as a member of the replica set other',
  );
  const noFile = `${source.uri}&tls=true&tlsCAFile=missing.pem`;
  expect((await mirror({ source: noFile, exitCode: 3 })).summary.error).toMatch(/TLS file .*missing\.pem/);
  const lacking = {
    source: `${source.uri}&compressors=snappy`,
    dest: `${dest.uri}&proxyHost=127.0.0.1&proxyPort=${await freePort()}`,
  };
  const { summary } = await mirror({ ...lacking, exitCode: 3 });
  expect(summary.remedy).toMatch(/^Install with: npm install .* snappy\nAlso, .*\. Install with: .* socks$/);
  expect((await cli('--source', '--dest', dest.uri).exit(2)).stderr).toContain('--source has no value');
  expect((await cli('staging.yaml').exit(2)).stderr).toContain('mirror run JOB.yaml');
});
