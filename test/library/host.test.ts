import { expect } from 'vitest';
import { numbered } from '../support/jobs.js';
import { fill } from '../support/writer.js';
import { test } from './host.js';

test('a host is left as it was: silent, with its own V8 flags and signals, and free to exit', async ({
  from,
  job,
  host,
}) => {
  await from.insertMany(numbered(100));
  await job.write({}, 'export const transform = (doc) => ({ ...doc, seen: true })');
  const script = `
    import { cachedDataVersionTag as flags } from 'node:v8';
    import { mirror, runJob, verify } from 'mirror';
    const before = flags();
    process.exit = () => assert.fail('exit was called');
    process.on('newListener', (name) => assert.doesNotMatch(String(name), /^SIG/));
    await assert.rejects(mirror({}), /needs source and dest/);

    const controller = new AbortController();
    const onProgress = ({ ready }) => ready && controller.abort();
    assert.equal((await mirror({ ...sides, include: 'app', signal: controller.signal, onProgress })).outcome, 'stopped');
    await assert.rejects(mirror({ ...sides, bookmarkFile: 'other', onProgress }), { exitCode: 3 });
    const { signal } = new AbortController();
    const many = Array.from({ length: 11 }, () => runJob({}, { signal }).catch(() => {}));
    const [ran, verdict] = await Promise.all([runJob('job.json'), verify(sides), ...many]);
    assert.deepEqual([ran.written, verdict.outcome], [100, 'equal']);
    assert.equal((await verify({ job: 'job.json' })).outcome, 'equal');
    assert.equal(flags(), before);

    await mirror({ ...sides, include: 'app', once: true, maxMemory: '1GB' });
    assert.notEqual(flags(), before);`;
  const { output } = await host(script, {
    env: { MIRROR_SOURCE: 'mongodb://', MIRROR_DEST: 'mongodb://' },
    isInline: true,
  });
  expect(output).toBe('');
});

test('worker threads start in a host that runs with --input-type', async ({ source, dest, host, expectExact }) => {
  await fill(source.collection('shop.orders'), 2000, 10_000);
  await dest.db('shop').command({ profile: 2 });
  const script = `
    import { mirror } from 'mirror';
    await mirror({ ...sides, once: true, threads: 2, rangeSize: '8MB' });`;
  expect((await host(script, { isInline: true })).output).toBe('');
  await dest.db('shop').command({ profile: 0 });
  const profile = dest.collection('shop.system.profile');
  expect(await profile.countDocuments({ appName: 'mirror worker' })).toBeGreaterThan(0);
  await profile.drop();
  await expectExact();
});

test("a host's own use of the same driver goes on beside a mirror", async ({ source, host, expectExact }) => {
  await fill(source.collection('shop.orders'), 1000, 10_000);
  const script = `
    import { MongoClient } from 'mongodb';
    const early = await MongoClient.connect(sides.source);
    await early.db('admin').command({ ping: 1 });
    const { mirror } = await import('mirror');
    const late = await MongoClient.connect(sides.source, { compressors: ['zlib'] });
    const plain = await MongoClient.connect(sides.source);

    const kept = [];
    const work = async (client, index) => {
      const own = client.db('own').collection('c' + index);
      const documents = [0, 1, 2].map((_id) => ({ _id, bytes: Buffer.alloc(500_000, index + _id + 1) }));
      await own.insertMany(documents);
      await client.withSession((session) =>
        session.withTransaction(() => own.updateMany({}, { $set: { seen: true } }, { session })));
      kept.push([documents, await own.find({ seen: true }, { promoteBuffers: true, projection: { seen: 0 } }).toArray()]);
    };
    const clients = [early, late, plain];
    await Promise.all([mirror({ ...sides, once: true, threads: 0 }), ...clients.map(work)]);
    await mirror({ ...sides, once: true });
    for (const [written, read] of kept) assert.deepEqual(read, written);
    await Promise.all(clients.map((client) => client.close()));`;
  expect((await host(script)).output).toBe('');
  await expectExact();
});
