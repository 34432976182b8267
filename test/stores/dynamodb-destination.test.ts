import { Binary, Decimal128, ObjectId, UUID } from 'mongodb';
import { expect } from 'vitest';
import { useDynamo } from '../support/dynamodb.js';
import { fakeBefore, serviceError } from '../support/dynamodb-fake.js';
import { numbered, SKIPPING, test } from '../support/jobs.js';

const dynamo = useDynamo();
const transactional = useDynamo({ streams: true });
const idsIn = async (table) => (await table.items()).map(({ id }) => Number(id.N));
const nested = (depth) => (depth === 0 ? 1 : { a: nested(depth - 1) });

test('types that DynamoDB lacks become text, and verify finds what differs', async ({ from, job }) => {
  const table = await dynamo.table({ _id: 'S' });
  const [_id, uuid] = [new ObjectId(), new UUID()];
  await from.insertOne({ _id, at: new Date(1), uuid, ratio: 0.1 });
  await job.write({ destination: table.place });
  await job.run();
  const [item] = await table.items();
  expect(item).toMatchObject({
    _id: { S: _id.toHexString() },
    at: { S: '1970-01-01T00:00:00.001Z' },
    uuid: { S: uuid.toHexString() },
    ratio: { N: '0.1' },
  });
  await job.verify();
  await table.put({ ...item, ratio: { N: '0.2' } });
  await job.verify(5);
});

test('what DynamoDB cannot hold is a dead letter that says why, and retry writes it once mended', async ({
  from,
  job,
}) => {
  const table = await dynamo.table({ id: 'S' }, { indexes: { byCity: { city: 'S' } } });
  const unfit = [
    [{ text: 'x'.repeat(410_000) }, /takes 400 KB/],
    [{ n: { numberWide: '1'.repeat(39) } }, /n has 39 digits/],
    [{ n: Decimal128.fromString('1E+126') }, /n is outside/],
    [{ n: 1e-131 }, /n is outside/],
    [{ n: Number.NaN }, /n is not a finite number/],
    [{ tags: [] }, /tags is an empty set/],
    [{ tags: [1, Decimal128.fromString('1.0')] }, /has a value twice/],
    [{ tags: ['hunter2', 1] }, /only strings/],
    [{ deep: nested(33) }, /nested deeper/],
    [{ pattern: /hunter2/ }, /pattern is of the type regex/],
    [{ blob: new Binary(Buffer.from('x'), 128) }, /subtype 128/],
    [{ id: 'other' }, /the two differ/],
    [{ city: 1 }, /index byCity, must be of the type S/],
    [{ _id: 1 }, /must be of the type S, not N/],
    [{ _id: '' }, /cannot be empty/],
    [{ _id: 'k'.repeat(2049) }, /may have 2,048/],
  ];
  await from.insertMany([{ _id: 'fit', tags: ['a'] }, ...unfit.map(([fields], n) => ({ _id: `d${n}`, ...fields }))]);
  await job.write({ destination: { ...table.place, sets: ['tags', 'tgas'] }, errorHandling: SKIPPING });
  const { output } = await job.run(7);
  expect(output).not.toContain('hunter2');
  expect(output).toContain('has an array at tgas, which');
  const reasons = (await job.letters()).map(({ error }) => error);
  expect(reasons).toHaveLength(unfit.length);
  for (const [, reason] of unfit) expect(reasons).toContainEqual(expect.stringMatching(reason));
  await from.deleteMany({ _id: { $nin: ['fit', 'd0'] } });
  await from.replaceOne({ _id: 'd0' }, {});
  await job.retry();
  expect(await table.items()).toEqual([{ id: { S: 'd0' } }, { id: { S: 'fit' }, tags: { SS: ['a'] } }]);
});

test('changes arrive under a key of two attributes, across a kill', async ({ from, job }) => {
  const table = await dynamo.table({ user: 'S', id: 'N' });
  const _id = (id) => ({ user: 'ann', id });
  await from.insertMany([0, 1].map((id) => ({ _id: _id(id), note: 'x' })));
  await job.write({ mode: 'realtime', destination: table.place });
  const run = job.start();
  await run.caughtUp();
  await run.kill();
  await from.updateOne({ _id: _id(0) }, { $unset: { note: '' } });
  await from.deleteOne({ _id: _id(1) });
  // A line that is refused leaves the job its place, and so the delete.
  await job.run(3, '--once', '--forceDump', '--drop');
  await job.run('--once');
  expect(await table.items()).toEqual([{ user: { S: 'ann' }, id: { N: '0' } }]);
});

test('unprocessed items and keys are sent again, and one rejected item spares its batch', async ({ from, job }) => {
  const table = await dynamo.table();
  const fake = await fakeBefore(dynamo, table);
  fake.script.BatchWriteItem = async ({ RequestItems: { [table.name]: requests } }, next) => {
    if (fake.count('BatchWriteItem') === 1) throw serviceError('ThrottlingException');
    if (requests.some(({ PutRequest }) => PutRequest?.Item.id.N === '59'))
      throw serviceError('ValidationException', 400, 'Not this one: [hunter2]');
    await next({ RequestItems: { [table.name]: requests.slice(0, 10) } });
    return { UnprocessedItems: requests.length > 10 ? { [table.name]: requests.slice(10) } : {} };
  };
  fake.script.BatchGetItem = async ({ RequestItems: { [table.name]: request } }, next) => ({
    ...(await next({ RequestItems: { [table.name]: { ...request, Keys: request.Keys.slice(0, 20) } } })),
    UnprocessedKeys: request.Keys.length > 20 ? { [table.name]: { Keys: request.Keys.slice(20) } } : {},
  });
  await from.insertMany(numbered(60));
  await job.write({ destination: fake.place, errorHandling: SKIPPING });
  await job.run(7);
  expect(await idsIn(table)).toEqual([...Array(59).keys()]);
  expect(await job.letters()).toMatchObject([{ error: 'DynamoDB rejected it: Not this one' }]);
  await from.deleteOne({ _id: 59 });
  await job.verify();
});

test('several results of one document are written together or not at all', async ({ from, job }) => {
  const table = await transactional.table();
  const fake = await fakeBefore(transactional, table);
  fake.script.TransactWriteItems = (input, next) =>
    fake.count('TransactWriteItems') === 1 ? Promise.reject(serviceError('TransactionCanceledException')) : next(input);
  await from.insertMany([
    { parts: [1, 2] },
    { parts: [3, 'four'] },
    { parts: numbered(101).map(({ _id }) => _id + 10) },
  ]);
  await job.write(
    { destination: fake.place, errorHandling: SKIPPING },
    'export const transform = (doc) => doc.parts.map((_id) => ({ _id }))',
  );
  await job.run(7);
  expect(await idsIn(table)).toEqual([1, 2]);
  expect([fake.count('TransactWriteItems'), fake.count('BatchWriteItem')]).toEqual([2, 0]);
  expect(await job.letters()).toHaveLength(2);
});

test('a missing table is refused', async ({ from, job }) => {
  await from.insertOne({ _id: 1 });
  await job.write({ destination: { connection: dynamo.uri, table: 'absent' } });
  expect((await job.run(3)).output).toContain('has no table absent');
});
