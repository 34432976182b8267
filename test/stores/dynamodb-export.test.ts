import { appendFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Binary } from 'mongodb';
import { expect } from 'vitest';
import { numberedItems, useDynamo } from '../support/dynamodb.js';
import { writeNativeExport, writePipelineExport } from '../support/dynamodb-exports.js';
import { fakeBefore } from '../support/dynamodb-fake.js';
import { hasCopyProgress } from '../support/job-bookmark.js';
import { all, ids, SKIPPING, test } from '../support/jobs.js';
import { waitUntil } from '../support/wait.js';

const dynamo = useDynamo();
const HOUR = 3_600_000;
const alone = () => ({ connection: dynamo.uri, export: 'export', key: ['id'] });
const ago = (milliseconds) => new Date(Date.now() - milliseconds).toISOString();

test('a native export that is killed goes on within its file', async ({ cli, folder, to, job }) => {
  const items = numberedItems(600);
  await writeNativeExport(join(folder, 'export/AWSDynamoDB/01-abc'), [items.slice(0, 500), [], items.slice(500)]);
  await job.write({ source: alone() });
  const run = job.start('-j', 1, '--maxDocsPerSecond', 50);
  await waitUntil('the bookmark is within a file', () => hasCopyProgress(folder));
  await run.kill();
  expect((await job.run()).summary.read).toBeLessThan(600);
  expect(await ids(to)).toEqual([...items.keys()]);
  // The size is that of 600 documents of 22 bytes, and not that of the compressed files.
  expect((await cli('verify', 'job.json').exit(0)).stderr).toContain('of 12.9 KB');
});

test('a forgotten range key stops the job, also between two batches', async ({ folder, job }) => {
  const items = ['a', 'b'].map((S) => ({ id: { N: '1' }, range: { S } }));
  await writeNativeExport(join(folder, 'AWSDynamoDB/01-abc'), [items]);
  await job.write({ source: { ...alone(), export: 'AWSDynamoDB' }, batchSize: 1 });
  expect((await job.run(1)).output).toContain('several items of the export have the same id');
});

test('sets that the destination lacks are named however many it has, and so is a path with lists too', async ({
  folder,
  job,
}) => {
  const sets = Array.from({ length: 20 }, (_, n) => `known${n}`);
  const item = Object.fromEntries([...sets, 'other'].map((name) => [name, { SS: ['a'] }]));
  await writeNativeExport(join(folder, 'export'), [
    numberedItems(2, (n) => (n ? { known0: { L: [{ S: 'a' }] } } : item)),
  ]);
  await job.write({ source: alone(), destination: { ...(await dynamo.table()).place, sets } });
  expect((await job.run()).warnings).toEqual([
    expect.stringContaining('other is a set'),
    expect.stringContaining('known0 holds both sets and lists'),
  ]);
});

test("Data Pipeline's export arrives whole, and retry finds a dead letter in it", async ({ folder, to, job }) => {
  const item = {
    id: { n: '1' },
    b: { b: 'AP8=' },
    l: { l: [{ bOOL: true }, { nULLValue: true }, { m: { s: { s: 'é\u2028' } } }] },
    sets: { m: { b: { bS: ['AP8='] }, n: { nS: ['2', '1'] }, s: { sS: ['b', 'a'] } } },
  };
  await writePipelineExport(join(folder, 'export'), [[{ id: { n: '0' } }], [item]]);
  const keys = { source: alone(), errorHandling: SKIPPING };
  await job.write(keys, 'export const transform = (doc) => { if (doc.b) throw new Error("no"); return doc; }');
  await job.run(7);
  await job.write(keys, 'export const transform = (doc) => doc');
  await job.retry();
  const b = new Binary(Buffer.from([0, 255]));
  expect(await all(to)).toEqual([
    { _id: 0, id: 0 },
    { _id: 1, id: 1, b, l: [true, null, { s: 'é\u2028' }], sets: { b: [b], n: [1, 2], s: ['a', 'b'] } },
  ]);
});

test.for([
  ['lacks a file', 3, /0.json.gz is in the manifest, and cannot be read/, {}, (at) => rm(at('data/0.json.gz'))],
  ['is not there', 3, /a folder on this machine/, {}, (at) => rm(at(''), { recursive: true })],
  ['has a changed file', 1, /checksum in the manifest/, {}, (at) => appendFile(at('data/0.json.gz'), '\0')],
  [
    'has a changed manifest',
    3,
    /checksum in manifest-files.md5/,
    {},
    (at) => appendFile(at('manifest-files.json'), ' '),
  ],
  [
    'counts other items in a file',
    1,
    /has 2 items, and the manifest counts 3/,
    { itemCount: 3, entry: { itemCount: 3 } },
  ],
  ['counts other items in all', 3, /counts 2 items/, { itemCount: 3 }],
  ['is incremental', 3, /is incremental/, { exportType: 'INCREMENTAL_EXPORT' }],
])('an export that %s is not read', async ([, code, message, manifest, damage], { folder, to, job }) => {
  await writeNativeExport(join(folder, 'export'), [numberedItems(2)], manifest);
  await damage?.((name) => join(folder, 'export', name));
  await job.write({ source: alone() });
  expect((await job.run(code)).output).toMatch(message);
  expect(await ids(to)).toEqual([]);
});

test('a line that is no item is named, and not quoted', async ({ folder, job }) => {
  await writeNativeExport(join(folder, 'export'), [[{ id: { N: '0' } }, { id: { N: '1' }, pin: { N: 'hunter2' } }]]);
  await job.write({ source: alone() });
  const { output } = await job.run(1);
  expect(output).toMatch(/line 2 of .*0.json.gz has no valid value in the attribute pin/);
  expect(output).not.toContain('hunter2');
});

test("the stream follows an export from the export's time, through closed shards", async ({ folder, to, job }) => {
  const fake = await fakeBefore(dynamo, await dynamo.table());
  fake.createdAt = Date.now() - HOUR;
  const parent = fake.shard();
  parent.put({ id: { N: '7' } }, HOUR / 2);
  parent.put({ id: { N: '0' }, v: { N: '1' } }, HOUR / 10);
  // Its time is before the export's, and its place after a record that is not.
  fake.shard(parent.close()).put({ id: { N: '0' }, v: { N: '2' } }, HOUR / 2);
  await writeNativeExport(join(folder, 'export'), [numberedItems(2)], { exportTime: ago(HOUR / 5) });
  await job.write({ mode: 'realtime', source: { ...fake.place, export: 'export' } });
  await job.run('--once');
  expect(await all(to)).toEqual([
    { _id: 0, id: 0, v: 2 },
    { _id: 1, id: 1 },
  ]);
  expect(fake.count('Scan')).toBe(0);
});

test.for([
  ['is older than the stream', HOUR, { exportTime: ago(2 * HOUR) }, /reaches back only to/],
  ['is older than a day', 90 * HOUR, { exportTime: ago(25 * HOUR) }, /reaches back only to/],
  ['has no time', HOUR, { exportTime: null }, /does not say when/],
  ['is of another table', HOUR, { tableArn: 'arn:aws:dynamodb:us-east-1:0:table/other' }, /another table/],
])('an export that %s is not followed', async ([, age, manifest, message], { folder, to, job }) => {
  const fake = await fakeBefore(dynamo, await dynamo.table());
  fake.createdAt = Date.now() - age;
  await writeNativeExport(join(folder, 'export'), [numberedItems(1)], manifest);
  await job.write({ mode: 'realtime', source: { ...fake.place, export: 'export' } });
  expect((await job.run(3)).output).toMatch(message);
  expect(await ids(to)).toEqual([]);
});
