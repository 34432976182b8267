import { once } from 'node:events';
import { readdir, readFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { writesSince } from '../support/steered.js';
import { test as base } from './fixture.js';
import '../support/spanner-emulator.js';
import { identityOf, onServers, verificationName } from './rebind.js';
import { documentsIn, textOf } from './samples.js';
import { ITEMS, LINE, liveJob, nightlyJob } from './world.js';

const NEWER = 99;
const newer = (sample, field = 'version') =>
  textOf(`v1/${sample}`).replace(new RegExp(`(\\b${field}\\\\?"?: ?(?:\\{"\\$numberInt":")?)1\\b`), `$1${NEWER}`);

const test = base.extend({
  /** Each line is refused for that reason, and changes no file and nothing on either server. */
  expectRefused: async ({ folder, source, dest }, use) => {
    const files = async () => {
      const entries = await readdir(folder, { recursive: true, withFileTypes: true });
      const paths = entries.filter((entry) => entry.isFile()).map(({ parentPath, name }) => join(parentPath, name));
      return Object.fromEntries(await Promise.all(paths.map(async (path) => [path, await readFile(path, 'latin1')])));
    };
    await source.collection('shop.orders').insertOne({ _id: 1 });
    await source.collection('app.items').insertMany(ITEMS);
    await use(async (subject, ...lines) => {
      const [before, from, to] = await Promise.all([files(), source.position(), dest.position()]);
      for (const line of lines) {
        const { summary } = await line().exit(2);
        expect(summary.error).toContain(`${subject} has format version ${NEWER}, and this mirror reads version `);
        expect(summary.remedy).toMatch(/newer mirror.*Upgrade/);
      }
      expect(await files()).toEqual(before);
      expect([...(await writesSince(source, from)), ...(await writesSince(dest, to))]).toEqual([]);
    });
  },
});

test('a newer bookmark is refused, whatever the flags', async ({ put, cli, start, expectRefused }) => {
  await put('mirror.bookmark', newer('committed.bookmark'));
  await expectRefused(
    'the bookmark mirror.bookmark',
    () => start('--forceDump', '--drop', '--once'),
    () => start('--resync', '--once'),
    () => start('serve', '--port', 0),
    () => start('--bookmarkFile', 'mirror.bookmark', '--segment', 0, '--totalSegments', 2),
    () => start('verify', '--repair'),
    () => cli('status', '--json'),
  );
  const { blockers } = (await start('check', '--forceDump').exit(3)).summary;
  expect(blockers).toMatchObject([{ cause: expect.stringContaining(`has format version ${NEWER}`) }]);
});

test('a newer bookmark in MongoDB is not even locked', async ({ dest, start, expectRefused }) => {
  await dest.collection('ops.mirror').insertMany(documentsIn(newer('bookmark.collection.jsonl')));
  const place = ['--bookmarkFile', dest.uri.replace('/?', '/ops.mirror?')];
  await expectRefused('/ops.mirror', () => start(place, '--forceDump', '--once'));
});

test('a newer spool is neither passed over nor removed', async ({
  folder,
  source,
  dest,
  put,
  start,
  expectRefused,
}) => {
  const text = textOf('v1/mid-copy.bookmark');
  const old = JSON.parse(text);
  await put('mirror.bookmark', await onServers(text, old, { source, dest, folder }));
  await put(`spool/${old.id}/0000000000000001.v${NEWER}.spool`, 'records');
  await expectRefused(
    `/spool/${old.id}`,
    () => start(LINE, '--once'),
    () => start(LINE, '--forceDump', '--drop', '--once'),
  );
});

test('a newer mismatches file is neither repaired from nor overwritten', async ({ put, start, expectRefused }) => {
  await put('found.jsonl', newer('mismatches.jsonl'));
  const line = [...LINE, '--mismatchesFile', 'found.jsonl'];
  await expectRefused('found.jsonl, line 1', () => start('repair', line));
  await expectRefused(
    'the mismatches file found.jsonl',
    () => start('verify', line),
    () => start(line, '--verify', '--once'),
  );
});

test('a newer interrupted verification is not started again', async ({ source, dest, put, start, expectRefused }) => {
  const name = verificationName([await identityOf(source), await identityOf(dest)]);
  await put(name, { version: NEWER });
  await expectRefused(name, () => start('verify', LINE, '--showValues', '--restart'));
});

test.for([
  ['the bookmark', 'job.bookmark', 'nightly.bookmark', 'jobVersion', ['verify', 'history']],
  ['the bookmark', 'job.bookmark', 'live.bookmark', 'version', []],
  ['the history', 'job.history.jsonl', 'nightly.history.jsonl', 'version', ['history']],
  ['the dead-letter queue', 'job.dead-letters.jsonl', 'nightly.dead-letters.jsonl', 'version', ['retry']],
])(
  '%s %s is refused if %s has a newer %s',
  async ([, name, sample, field, others], { source, dest, put, job, expectRefused }) => {
    await put('job.json', nightlyJob(source, dest));
    await put(name, newer(sample, field));
    await expectRefused(
      name,
      () => job('run', '--forceDump', '--drop'),
      ...others.map((command) => () => job(command)),
    );
  },
);

test('a killed run is not added to a newer history', async ({ source, dest, put, job, expectRefused }) => {
  await put('job.json', liveJob(source, dest));
  await put('job.bookmark', textOf('v1/live.bookmark'));
  await put('job.history.jsonl', newer('nightly.history.jsonl'));
  await expectRefused('job.history.jsonl', () => job('run'));
});

test('a schedule with newer dead letters is refused before its first tick', async ({
  source,
  dest,
  put,
  job,
  expectRefused,
}) => {
  await put('job.json', { ...nightlyJob(source, dest), schedule: '0 0 1 1 *' });
  await put('job.dead-letters.jsonl', newer('nightly.dead-letters.jsonl'));
  await expectRefused('job.dead-letters.jsonl', () => job('run'));
});

test.for(['letters', 'tracking'])(
  "a job's newer collection of %s is refused",
  async (name, { source, dest, put, job, expectRefused }) => {
    await put('job.json', { ...liveJob(source, dest), name: 'live' });
    await dest.collection(`out.${name}`).insertMany(documentsIn(newer(`live.${name}.collection.jsonl`)));
    await expectRefused(`out.${name}`, () => job('run', '--once', '--drop'));
  },
);

test('a newer Spanner mapping is refused', async ({ source, put, job, expectRefused }) => {
  const spanner = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  onTestFinished(() => void spanner.close());
  await once(spanner, 'listening');
  const connection = `spanner://projects/test/instances/test/databases/test?emulator=127.0.0.1:${spanner.address().port}`;
  await put('map.yaml', newer('orders.mapping.yaml'));
  await put('job.json', {
    source: { connection: source.uri, database: 'shop', collection: 'orders' },
    destination: { connection, mapping: './map.yaml' },
  });
  await expectRefused('map.yaml', () => job('run'));
});
