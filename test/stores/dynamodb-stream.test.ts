import { describe, expect } from 'vitest';
import { numberedItems, useDynamo } from '../support/dynamodb.js';
import { fakeBefore, serviceError } from '../support/dynamodb-fake.js';
import { all, ids, test } from '../support/jobs.js';
import { waitUntil } from '../support/wait.js';

const item = (id, v = 0) => ({ id: { N: String(id) }, v: { N: String(v) } });
const versions = async (to) => Object.fromEntries((await all(to)).map(({ _id, v }) => [_id, v]));
const following = (run) => run.waitFor(({ phase }) => phase === 'follow');

describe('on a Streams server', () => {
  const dynamo = useDynamo({ streams: true });

  test('changes arrive while the job runs, and after a kill', async ({ to, job }) => {
    const table = await dynamo.table();
    await table.put(numberedItems(4, () => ({ v: { N: '0' } })));
    await job.write({ mode: 'realtime', source: table.place });
    const run = job.start();
    await following(run);
    await table.put(item(0, 1), item(4));
    await table.delete({ id: { N: '1' } });
    await expect.poll(() => versions(to), { timeout: 60_000 }).toEqual({ 0: 1, 2: 0, 3: 0, 4: 0 });
    await job.verify();
    await run.kill();
    await table.put(item(0, 2), item(1, 1), { id: { N: '3' }, blob: { B: Buffer.from('x') } });
    await table.delete({ id: { N: '2' } });
    await job.run('--once');
    expect(await versions(to)).toEqual({ 0: 2, 1: 1, 3: undefined, 4: 0 });
    await job.verify();
  });

  test('a stream without new images is refused', async ({ job }) => {
    await job.write({ mode: 'realtime', source: (await dynamo.table({ id: 'N' }, { stream: 'KEYS_ONLY' })).place });
    expect((await job.run(3)).output).toContain('KEYS_ONLY');
  });
});

describe('on a scripted stream', () => {
  const dynamo = useDynamo();

  async function scripted(job) {
    const fake = await fakeBefore(dynamo, await dynamo.table());
    await job.write({ mode: 'realtime', source: fake.place });
    return fake;
  }

  test('a change during the scan is not missed, and history from before it is not replayed', async ({ to, job }) => {
    const fake = await scripted(job);
    const closed = fake.shard({ id: 'shardId-trimmed' });
    closed.put(item(1));
    const open = fake.shard(closed.close());
    open.put(item(2), 600_000);
    fake.script.Scan = (input, next) => {
      open.put(item(3));
      return next(input);
    };
    await job.run('--once');
    expect(await ids(to)).toEqual([3]);
  });

  test('a parent is read to its end before its children, and --once waits for late ones', async ({ to, job }) => {
    const fake = await scripted(job);
    const [parent, other] = [fake.shard(), fake.shard()];
    await job.run('--once');
    parent.gap(30);
    for (let v = 1; v <= 6; v++) parent.put(item(v % 2, v));
    const [left, right] = parent.split();
    left.put(item(0, 7));
    right.remove({ id: { N: '1' } });
    fake.shard(left.close()).put(item(0, 8));
    const late = fake.shard(other.close(), { isListed: false });
    late.put(item(2));
    const run = job.start('--once');
    await waitUntil('the grandchild has arrived', async () => (await versions(to))[0] === 8);
    const polls = fake.count('GetRecords');
    await waitUntil('the listed shards are long quiet', () => !run.running || fake.count('GetRecords') > polls + 66);
    late.isListed = true;
    await run.exit(0);
    expect(await versions(to)).toEqual({ 0: 8, 2: 0 });
  });

  test('empty pages, expiry and throttling are not the end of a shard', async ({ to, job }) => {
    const fake = await scripted(job);
    const shard = fake.shard();
    for (const id of [0, 1]) shard.put(item(id));
    shard.gap(15);
    shard.put(item(2));
    fake.script.GetRecords = (input, next) => {
      if (fake.count('GetRecords') === 5) fake.expireIterators();
      if (fake.count('GetRecords') === 9) throw serviceError('LimitExceededException');
      return next(input);
    };
    expect((await job.run('--once')).summary.read).toBe(3);
    expect(await ids(to)).toEqual([0, 1, 2]);
    expect(fake.requests.findLast(({ action }) => action === 'GetShardIterator').input).toMatchObject({
      ShardIteratorType: 'AFTER_SEQUENCE_NUMBER',
      SequenceNumber: shard.entries[1].dynamodb.SequenceNumber,
    });
  });

  test('an attribute named __proto__, which the SDK drops, arrives', async ({ to, job }) => {
    const fake = await scripted(job);
    const odd = (id) => JSON.parse(`{"id": {"N": "${id}"}, "__proto__": {"M": {"__proto__": {"S": "kept"}}}}`);
    fake.script.Scan = () => ({ Items: [odd(0)] });
    fake.shard().put(odd(1));
    await job.run('--once');
    expect(await to.countDocuments({ '__proto__.__proto__': 'kept' })).toBe(2);
  });

  const LOSSES = {
    'trimmed records': (_, shard) => shard.trim(),
    'a shard that came and went': (fake, shard) => fake.shard(fake.shard(shard.close(), { isListed: false })),
    'a stream that was enabled anew': (fake) => Object.assign(fake, { arn: `${fake.arn}-again` }),
    'a disabled stream': (fake, shard) => shard.close() && Object.assign(fake, { status: 'DISABLED' }),
    'a shard that was not read for a day': (fake, shard) => {
      fake.shard(shard.close());
      fake.aheadMS = 25 * 3_600_000;
    },
  };

  test.for(Object.keys(LOSSES))('history is lost with %s', async (loss, { to, job }) => {
    const fake = await scripted(job);
    const shard = fake.shard();
    shard.put(item(0));
    const run = job.start();
    await waitUntil('the change has arrived', async () => (await ids(to)).length === 1);
    await run.kill('SIGTERM');
    shard.put(item(1));
    LOSSES[loss](fake, shard);
    expect((await job.run(4, '--once')).output).toContain('--forceDump');
  });
});
