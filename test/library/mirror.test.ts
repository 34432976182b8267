import { join } from 'node:path';
import { expect } from 'vitest';
import { MirrorError, mirror, verify } from '../../dist/library/index.js';
import { numbered } from '../support/jobs.js';
import { waitUntil } from '../support/wait.js';
import { test } from './host.js';

test('a mirror follows until it is aborted, holds its bookmark meanwhile, and resumes from it', async ({
  from,
  sides,
  stopper,
  readBookmark,
  expectExact,
}) => {
  await from.insertMany(numbered(100));
  const events = [];
  const running = mirror({ ...sides, progressInterval: '24h', onProgress: (event) => events.push(event) });
  await waitUntil('it is ready', () => events.at(-1)?.ready);
  expect(events.map(({ phase }) => phase)).toEqual(expect.arrayContaining(['plan', 'copy', 'follow']));
  const second = await mirror(sides).catch((error) => error);
  expect(second).toBeInstanceOf(MirrorError);
  expect(second.exitCode).toBe(6);

  await from.insertOne({ _id: 'while following' });
  stopper.abort(new Error('enough'));
  const stopped = await running;
  expect(stopped).toMatchObject({ outcome: 'stopped', documents: 100, changes: 1 });
  expect(JSON.stringify(await readBookmark())).toContain(stopped.position);

  await from.insertOne({ _id: 'while stopped' });
  const resumed = await mirror({ ...sides, signal: undefined, once: true });
  expect(resumed).toMatchObject({ outcome: 'done', documents: 0, changes: 1 });
  await expectExact();
});

test('an abort from a callback stops a copy, and a verification', async ({ from, sides, expectExact }) => {
  await from.insertMany(numbered(2000));
  const abortedWhen = (isDue) => {
    const controller = new AbortController();
    return { ...sides, signal: controller.signal, onProgress: (event) => isDue(event) && controller.abort() };
  };
  const stopped = await mirror({ ...abortedWhen(({ copy }) => copy?.documents > 0), maxDocsPerSecond: 200 });
  expect(stopped.outcome).toBe('stopped');
  expect(stopped.documents).toBeLessThan(2000);
  await mirror({ ...sides, once: true });
  await expectExact();
  const verdict = await verify({ ...abortedWhen(({ phase }) => phase === 'verify'), maxDocsPerSecond: 200 });
  expect(verdict.outcome).toBe('stopped');
});

test('a call that is aborted beforehand writes nothing', async ({ from, dest, sides }) => {
  await from.insertOne({});
  const options = { ...sides, signal: AbortSignal.abort() };
  expect(await mirror(options)).toMatchObject({ outcome: 'stopped', documents: 0 });
  expect(await verify(options)).toMatchObject({ outcome: 'stopped' });
  expect(await dest.collection('app.items').countDocuments()).toBe(0);
});

test("results are those of the commands' --json, differences included", async ({ from, dest, sides, cli }) => {
  await from.insertMany(numbered(10, () => ({ n: 1 })));
  const printed = async (code, ...args) => {
    const { summary } = await cli(args, '--source', sides.source, '--dest', sides.dest, '--json').exit(code);
    return { ...summary, seconds: expect.any(Number) };
  };
  const result = await mirror({ ...sides, once: true });
  expect(Object.keys(result).sort()).toEqual(Object.keys(await printed(0, '--once')).sort());

  await dest.collection('app.items').updateOne({ _id: 3 }, { $set: { n: 'one' } });
  const verdict = await verify({ ...sides, maxLag: '0s' });
  expect(verdict).toMatchObject({ outcome: 'different', documents: 10, differences: 1 });
  expect(verdict).toEqual(await printed(5, 'verify', '--maxLag', '0s'));
  expect(await verify({ ...sides, maxLag: '0s', repair: true })).toMatchObject({
    outcome: 'repaired',
    repair: { listed: 1, differences: 0 },
  });
});

test('calls run side by side, and callbacks that throw become warnings', async ({ source, dest, sides, folder }) => {
  for (const name of ['a', 'b']) await source.collection(`${name}.items`).insertMany(numbered(50));
  const one = (name, hooks) =>
    mirror({
      ...sides,
      ...hooks,
      once: true,
      include: name,
      rename: `${name}=${name}2`,
      bookmarkFile: join(folder, name),
    });
  const [a, b] = await Promise.all([
    one('a', { onProgress: () => JSON.parse('{'), onLog: () => Promise.reject(new Error('no log')) }),
    one('b', {}),
  ]);
  const ofCallbacks = ({ warnings }) => warnings.filter((warning) => warning.includes('threw')).sort();
  expect(ofCallbacks(a)).toEqual(['onLog threw, and the run goes on: no log', expect.stringMatching(/^onProgress/)]);
  expect(ofCallbacks(b)).toEqual([]);
  for (const result of [a, b]) expect(result).toMatchObject({ outcome: 'done', documents: 50 });
  for (const name of ['a2', 'b2']) expect(await dest.collection(`${name}.items`).countDocuments()).toBe(50);
});
