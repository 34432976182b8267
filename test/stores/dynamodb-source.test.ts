import { Binary, Decimal128, Long } from 'mongodb';
import { expect } from 'vitest';
import { numberedItems, uriOf, useDynamo } from '../support/dynamodb.js';
import { fakeBefore, serviceError } from '../support/dynamodb-fake.js';
import { hasCopyProgress } from '../support/job-bookmark.js';
import { all, ids, numbered, SKIPPING, test } from '../support/jobs.js';
import { freePort } from '../support/mongod.js';
import { waitUntil } from '../support/wait.js';

const dynamo = useDynamo();
const WIDE = '1234567890123456789012345678901234567.8';
const bytes = (...values) => Uint8Array.from(values);
const upTo = (count) => [...Array(count).keys()];

test('every type arrives whole, in a stable order, and comes back the same', async ({ to, job }) => {
  const key = { user: 'S', at: 'N' };
  const [table, back] = [await dynamo.table(key), await dynamo.table(key)];
  await table.put({
    user: { S: 'ann' },
    at: { N: WIDE },
    numbers: { L: ['7', '9007199254740993', '0.1', '1E-130', '-9E+125'].map((N) => ({ N })) },
    blob: { B: bytes(0, 255) },
    map: { M: { z: { NULL: true }, a: { BOOL: false }, empty: { S: '' }, in: { L: [{ SS: ['x'] }, { M: {} }] } } },
    ss: { SS: ['a', 'b'] },
    ns: { NS: ['10', '9'] },
    bs: { BS: [bytes(2), bytes(1)] },
    _id: { S: 'its own' },
    _id_: { S: 'next to it' },
    'a\0b': { S: 'zero' },
    'a%00b': { S: 'percent' },
    disguised: { M: { numberWide: { S: WIDE } } },
  });
  await job.write({ source: table.place });
  expect((await job.run()).stderr).toContain('map.in is a set');
  const [document] = await all(to);
  const expected = {
    _id: { user: 'ann', at: { numberWide: WIDE } },
    _id_: 'its own',
    _id__: 'next to it',
    'a%00b': 'zero',
    'a%2500b': 'percent',
    at: { numberWide: WIDE },
    blob: new Binary(Buffer.from([0, 255])),
    bs: [new Binary(Buffer.from([1])), new Binary(Buffer.from([2]))],
    disguised: { numberWide_: WIDE },
    map: { a: false, empty: '', in: [['x'], {}], z: null },
    ns: [9, 10],
    numbers: [7, Long.fromString('9007199254740993'), ...['0.1', '1E-130', '-9E+125'].map(Decimal128.fromString)],
    ss: ['a', 'b'],
    user: 'ann',
  };
  expect(document).toEqual(expected);
  expect(JSON.stringify(document)).toBe(JSON.stringify(expected));
  await job.verify();

  await job.write({
    source: { database: 'out', connection: 'to' },
    destination: { ...back.place, sets: ['ss', 'ns', 'bs', 'map.in'] },
  });
  await job.run('--forceDump');
  const [[original], [returned]] = [await table.items(), await back.items()];
  for (const item of [original, returned]) for (const set of [item.ns.NS, item.bs.BS]) set.sort();
  expect(returned).toEqual(original);
});

test('a scan that is killed goes on from where it was', async ({ to, job, folder }) => {
  const table = await dynamo.table({ id: 'B' });
  await table.put(upTo(200).map((n) => ({ id: { B: bytes(n, 0) } })));
  const fake = await fakeBefore(dynamo, table);
  await job.write({ source: { ...fake.place, maxReadCapacity: 4 } });
  const run = job.start('--parallel', 2);
  await waitUntil('the bookmark is within a segment', () => hasCopyProgress(folder));
  await run.kill();
  await job.write({ source: fake.place });
  const { summary } = await job.run('--parallel', 2);
  expect(summary.read).toBeLessThan(200);
  expect(await to.countDocuments()).toBe(200);
  const scans = fake.requests.filter(({ action }) => action === 'Scan');
  expect(scans.every(({ input }) => input.ConsistentRead && input.TotalSegments === 2)).toBe(true);
});

test('segments share a table out exactly, however parallel each is', async ({ to, job }) => {
  const table = await dynamo.table();
  await table.put(numberedItems(100));
  await job.write({ source: table.place });
  const runs = await Promise.all([0, 1].map((n) => job.run('--segment', n, '--totalSegments', 2, '--parallel', n + 2)));
  const [first, second] = runs.map(({ summary }) => summary.read);
  expect([first > 0, second > 0, first + second]).toEqual([true, true, 100]);
  expect(await ids(to)).toEqual(upTo(100));
});

test('a scan keeps to maxReadCapacity, and backs off when throttled', async ({ to, job }) => {
  const table = await dynamo.table();
  await table.put(numberedItems(100, () => ({ text: { S: 'x'.repeat(4000) } })));
  const fake = await fakeBefore(dynamo, table);
  const times = [];
  fake.script.Scan = (input, next) => {
    if (fake.count('Scan') <= 3) throw serviceError('ProvisionedThroughputExceededException');
    times.push(performance.now());
    return next(input);
  };
  await job.write({ source: { ...fake.place, maxReadCapacity: 40 } });
  expect((await job.run('--parallel', 1)).stderr).toContain('back off');
  expect(await ids(to)).toEqual(upTo(100));
  // A hundred units, less those of the last page.
  expect(times.at(-1) - times[0]).toBeGreaterThan(2000);
});

test('retry takes a dead letter as the table has it now, and verify finds what differs', async ({ to, job }) => {
  const table = await dynamo.table();
  await table.put(numberedItems(3, (id) => (id === 1 ? { bad: { BOOL: true } } : {})));
  await job.write(
    { source: table.place, errorHandling: SKIPPING },
    'export const transform = (doc) => { if (doc.bad) throw new Error("bad"); return doc; }',
  );
  await job.run(7);
  await table.put({ id: { N: '1' } });
  await job.retry();
  expect(await all(to)).toEqual(numbered(3, (id) => ({ id })));
  await job.verify();
  await to.updateOne({ _id: 2 }, { $set: { extra: 1 } });
  await job.verify(5);
});

test.for([
  ['an address with a secret', 2, /other than a region/, { connection: 'dynamodb://key:hunter2@us-east-1' }],
  ['a key beside a table', 2, /only for an export/, { key: ['id'] }],
  ['a missing table', 3, /has no table absent/, { table: 'absent' }],
  ['a table without a stream', 3, /has no stream/, {}, 'realtime'],
])('%s is refused', async ([, code, message, keys, mode], { job }) => {
  await job.write({ mode, source: { ...(await dynamo.table()).place, ...keys } });
  const { output } = await job.run(code);
  expect(output).toMatch(message);
  expect(output).not.toContain('hunter2');
});

test('a server that is not there, or denies the login, is a refusal', async ({ job }) => {
  await job.write({ source: { connection: uriOf(`http://127.0.0.1:${await freePort()}`), table: 'items' } });
  expect((await job.run(3)).output).toContain('cannot be reached (ECONNREFUSED)');
  const fake = await fakeBefore(dynamo, await dynamo.table());
  fake.script.DescribeTable = () => Promise.reject(serviceError('UnrecognizedClientException'));
  await job.write({ source: fake.place });
  expect((await job.run(3)).output).toContain('allows dynamodb:DescribeTable');
});
