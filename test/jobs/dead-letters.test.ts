import { appendFile, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Long } from 'mongodb';
import { expect } from 'vitest';
import { all, ids, numbered, SKIPPING, TO, test } from '../support/jobs.js';
import { waitUntil } from '../support/wait.js';

const PICKY = 'export function transform(doc) { if (doc.bad) throw new Error("bad one"); return doc; }';
const byKey = (letters) => letters.toSorted((a, b) => a.key._id - b.key._id);

test('a transform that throws, hangs, dies or gives something unwritable makes a dead letter, and the rest arrive', async ({
  from,
  to,
  job,
}) => {
  const ways = [
    ['throw new TypeError("no")', 2, 'TypeError: no (module.mjs:'],
    ['throw Object.assign(new Error("final"), { retryable: false })', 1, 'final'],
    ['for (;;);', 2, 'timed out'],
    ['return new Promise(() => {})', 2, 'timed out'],
    ['process.exit(0)', 2, 'ended its thread'],
    ['return', 1, 'undefined'],
    ['return "text"', 1, 'not a document'],
    ['return { a: [{ b() {} }] }', 1, 'a.0.b is a function'],
    ['doc.self = doc; return doc', 1, 'contains itself'],
    ['return { at: new Date("never") }', 1, 'invalid date'],
    ['return { pad: "x".repeat(17e6) }', 1, '16 MB'],
    ['return { "a\\0": 1 }', 1, 'zero byte'],
  ];
  await from.insertMany(numbered(2 * ways.length));
  const cases = ways.map(([code], n) => `case ${2 * n}: ${code};`).join('\n');
  const errorHandling = { ...SKIPPING, retryAttempts: 1, retryDelay: '1ms', transformTimeout: '1s' };
  await job.write({ errorHandling }, `export function transform(doc) { switch (doc._id) { ${cases} } return doc; }`);
  expect((await job.run(7)).summary).toMatchObject({
    status: 'incomplete',
    written: ways.length,
    failed: ways.length,
    deadLetters: ways.length,
  });
  expect(await ids(to)).toEqual(ways.map((_, n) => 2 * n + 1));
  expect(byKey(await job.letters())).toMatchObject(
    ways.map(([, attempts, error], n) => ({
      key: { _id: 2 * n },
      stage: 'transform',
      attempts,
      error: expect.stringContaining(error),
    })),
  );
});

test('by default the first failure ends the run, and the next run does not pass that document', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(50, (n) => ({ bad: n === 30 })));
  await job.write({ batchSize: 10, errorHandling: { retryAttempts: 0 } }, PICKY);
  for (const _ of [1, 2])
    expect((await job.run(1)).summary.error).toMatch(/\{"_id":30\} of app.items failed .*bad one/);
  await from.updateOne({ _id: 30 }, { $set: { bad: false } });
  expect((await job.run()).summary.read).toBe(20);
  expect(await all(to)).toEqual(await all(from));
  expect(await job.letters()).toEqual([]);
});

test('a failure that passes is retried by the run itself, with longer waits each time', async ({
  folder,
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(3));
  const module = `import { appendFileSync } from 'node:fs';
    let tries = 0;
    export function transform(doc) {
      if (doc._id !== 1) return doc;
      appendFileSync('tries', Date.now() + '\\n');
      if (++tries < 4) throw Object.assign(new Error('no parent yet'), { code: 'ETIMEDOUT' });
      return doc;
    }`;
  await job.write(
    {
      parallel: false,
      errorHandling: { ...SKIPPING, retryAttempts: 3, retryBackoff: 'exponential', retryDelay: '50ms' },
    },
    module,
  );
  expect((await job.run()).summary).toMatchObject({ written: 3, failed: 0 });
  expect(await ids(to)).toEqual([0, 1, 2]);
  const times = (await readFile(join(folder, 'tries'), 'utf8')).trim().split('\n').map(Number);
  for (const [index, least] of [49, 99, 199].entries())
    expect(times[index + 1] - times[index]).toBeGreaterThanOrEqual(least);
});

test("a server's time-outs cost no document an attempt", async ({ dest, from, to, job }) => {
  await from.insertMany(numbered(100));
  await job.write({ errorHandling: SKIPPING });
  await dest.failPoint('failCommand', { failCommands: ['insert'], errorCode: 50, appName: 'mirror' }, { times: 5 });
  expect((await job.run()).summary.failed).toBe(0);
  expect(await to.countDocuments()).toBe(100);
});

test('more errors than the limit end the run, and the documents past it are still to come', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(40, (n) => ({ bad: n % 4 === 0 })));
  await job.write({ errorHandling: { ...SKIPPING, maxErrorsBeforeAbort: 9 } }, PICKY);
  expect((await job.run(1)).summary.error).toContain('more than 9 documents failed');
  await job.write({ errorHandling: { ...SKIPPING, maxErrorsBeforeAbort: 10 } }, PICKY);
  await job.run(7);
  expect([await to.countDocuments(), (await job.letters()).length]).toEqual([30, 10]);
});

test('a document whose dead letter cannot be stored is not passed', async ({ dest, from, to, job }) => {
  await dest.db('out').createCollection('failed', { validator: { never: true } });
  await from.insertMany(numbered(3, (n) => ({ bad: n === 1 })));
  await job.write({ errorHandling: { ...SKIPPING, deadLetterQueue: { ...TO, collection: 'failed' } } }, PICKY);
  await job.run(1);
  await dest.db('out').command({ collMod: 'failed', validator: {} });
  await job.run(7);
  expect([await ids(to), await dest.collection('out.failed').countDocuments()]).toEqual([[0, 2], 1]);
});

test('after kills, each document is written or a dead letter, and none is both or twice', async ({ from, to, job }) => {
  await from.insertMany(numbered(3000, (n) => ({ bad: n % 7 === 0 })));
  await job.write({ errorHandling: SKIPPING, batchSize: 50 }, PICKY);
  for (const _ of [1, 2]) {
    const run = job.start('--maxDocsPerSecond', 700);
    await run.waitFor(({ counts }) => counts?.read > 900);
    await run.kill();
  }
  expect((await job.run(7)).summary.read).toBeLessThan(3000);
  const lettered = (await job.letters()).map(({ key }) => key._id);
  expect([...(await ids(to)), ...lettered].sort((a, b) => a - b)).toEqual(await ids(from));
  expect(lettered).toHaveLength(429);
});

test.for([
  ['a file', { path: 'letters/failed.jsonl' }],
  ['a collection', { ...TO, collection: 'failed' }],
])(
  'a retry from %s writes the present state, and successes leave the queue',
  async ([, deadLetterQueue], { dest, from, to, job }) => {
    const letters = () =>
      deadLetterQueue.path ? job.letters(deadLetterQueue.path) : dest.collection('out.failed').find().toArray();
    const huge = Long.fromBigInt(2n ** 60n + 1n);
    await from.insertMany([...numbered(4, () => ({ n: 'first' })), { _id: huge }]);
    await job.write({ filter: { hidden: null }, errorHandling: { ...SKIPPING, deadLetterQueue } }, PICKY);
    await job.run();
    await from.updateMany({}, { $set: { bad: true, n: 'stale' } });
    await job.run(7);
    await from.updateMany({ _id: { $in: [0, huge] } }, { $set: { bad: false, n: 'present' } });
    await from.deleteOne({ _id: 1 });
    await from.updateOne({ _id: 2 }, { $set: { hidden: true } });
    expect((await job.retry(7)).summary).toMatchObject({ command: 'retry', written: 2, deleted: 2, deadLetters: 1 });
    expect((await all(to)).map(({ _id, n }) => [String(_id), n])).toEqual([
      ['0', 'present'],
      ['3', 'first'],
      [String(huge), 'present'],
    ]);
    expect(await letters()).toMatchObject([{ key: { _id: 3 }, attempts: 2, stage: 'transform' }]);
    await from.updateMany({}, { $set: { bad: false } });
    await job.run();
    expect(await letters()).toEqual([]);
  },
);

test('a retry deletes nothing if the source collection is missing, or the destination is merged into', async ({
  from,
  to,
  job,
}) => {
  await to.insertOne({ _id: 1, own: true });
  await from.insertMany([{ _id: 0 }, { _id: 1, bad: true }]);
  await job.write({ conflictResolution: 'merge', errorHandling: SKIPPING }, PICKY);
  await job.run(7);
  await from.drop();
  await job.retry(3);
  await from.insertOne({ _id: 0 });
  await job.retry();
  expect(await all(to)).toEqual([{ _id: 0 }, { _id: 1, own: true }]);
});

test('of results with one _id, one that gets through does not clear the letter of one that does not', async ({
  from,
  to,
  job,
}) => {
  await from.insertOne({ _id: 1, parts: ['bad', 'good'] });
  const keys = {
    source: { aggregation: [{ $unwind: '$parts' }] },
    batchSize: 1,
    parallel: false,
    errorHandling: SKIPPING,
  };
  await job.write(keys, 'export const transform = ({ parts }) => (parts === "bad" ? undefined : { _id: parts })');
  await job.run(7);
  await job.retry(7);
  await job.write(keys, 'export const transform = ({ parts }) => ({ _id: parts })');
  await job.retry();
  expect([await ids(to), await job.letters()]).toEqual([['bad', 'good'], []]);
});

test("a job of the same name with other ends leaves this one's letters alone, and a job cannot turn away from its own", async ({
  dest,
  from,
  job,
}) => {
  const queued = (path) => ({ errorHandling: { ...SKIPPING, deadLetterQueue: { path } } });
  await from.insertOne({ _id: 1, bad: true });
  await job.write(queued('failed.jsonl'), PICKY);
  await job.run(7);
  await job.write(queued('other.jsonl'), PICKY);
  for (const _ of [1, 2]) expect((await job.run(3)).summary.error).toContain('has left 1 dead letter');
  await job.write({ ...queued('failed.jsonl'), destination: { collection: 'other' } });
  for (const command of ['run', 'retry']) await job[command]('--bookmarkFile', 'other.bookmark');
  expect([await ids(dest.collection('out.other')), (await job.letters('failed.jsonl')).length]).toEqual([[1], 1]);
});

test('a realtime job gets past a bad state that the source has since mended or deleted', async ({ from, to, job }) => {
  await from.insertOne({ _id: 0 });
  await job.write({ mode: 'realtime', batchSize: 1, errorHandling: { retryAttempts: 0 } }, PICKY);
  await job.run('--once');
  await from.insertMany([1, 2].map((_id) => ({ _id, bad: true })));
  await job.run(1, '--once');
  await from.updateOne({ _id: 1 }, { $unset: { bad: 1 } });
  await from.deleteOne({ _id: 2 });
  await job.run('--once');
  expect(await all(to)).toEqual([{ _id: 0 }, { _id: 1 }]);
});

test('a running realtime job answers a retry, and a later change also clears a letter', async ({
  folder,
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(3, (n) => ({ bad: n > 0 })));
  const module = `import { existsSync } from 'node:fs';
    export const transform = (doc) => (doc.bad && !existsSync('mended') ? undefined : doc)`;
  await job.write({ mode: 'realtime', errorHandling: SKIPPING }, module);
  const run = job.start();
  await run.caughtUp();
  await from.updateOne({ _id: 1 }, { $set: { bad: false } });
  await waitUntil('one letter is left', async () => (await job.letters()).length === 1);
  await job.retry(7);
  await writeFile(join(folder, 'mended'), '');
  await job.retry();
  expect([await ids(to), await job.letters()]).toEqual([[0, 1, 2], []]);
  await run.finish();
});

test("a shared file keeps other jobs' letters, survives half a line and an editor, and a newer one is refused", async ({
  folder,
  from,
  job,
}) => {
  const path = join(folder, 'failed.jsonl');
  const write = (name, module) =>
    job.write({ name, errorHandling: { ...SKIPPING, deadLetterQueue: { path: 'failed.jsonl' } } }, module);
  await from.insertOne({ _id: 1, bad: true });
  await write('one', PICKY);
  await job.run(7);
  await appendFile(path, '{"version":1,"jo');
  await write('two', PICKY);
  const second = ['--bookmarkFile', 'two.bookmark'];
  await job.run(7, second);
  await writeFile(path, `\ufeff${(await readFile(path, 'utf8')).replaceAll('\n', '\r\n')}`, 'utf16le');
  await write('two', 'export const transform = (doc) => doc');
  expect((await job.retry(second)).summary.written).toBe(1);
  expect(await readFile(path, 'utf8')).toMatch(/^\{"version":1,"job":"one".*\n\{"version":1,"jo\n$/);
  await appendFile(path, '{"version":2}\n');
  expect((await job.retry(2, second)).summary.remedy).toContain('newer mirror');
});
