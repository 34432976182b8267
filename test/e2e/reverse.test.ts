import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { changeShop, measure, openShop } from '../support/shop.js';
import { readyToCommit, steered, writesSince } from '../support/steered.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

/** Several clients that write to `side` until that refuses them, and remember what was acknowledged. */
function application(side) {
  const app = { side, acknowledged: [], refusals: 0, isRunning: true };
  const client = async (name) => {
    for (let turn = 0; app.isRunning; turn++) {
      const _id = `${name} ${turn}`;
      const write = (session) =>
        session.withTransaction(async () => {
          await session.client.db('shop').collection('orders').insertOne({ _id, email: _id }, { session });
          await session.client
            .db('shop')
            .collection('totals')
            .updateOne({ _id: name }, { $inc: { n: 1 } }, { session, upsert: true });
        });
      await app.side.client.withSession(write).then(
        () => app.acknowledged.push(_id),
        (error) => (error.code === 371 ? app.refusals++ : Promise.reject(error)),
      );
    }
  };
  const clients = Promise.all(['a', 'b', 'c'].map(client));
  clients.catch(() => {});
  return Object.assign(app, {
    more(count) {
      const target = app.acknowledged.length + count;
      return waitUntil(`${count} more writes`, () => app.acknowledged.length >= target);
    },
    stop: () => Object.assign(app, { isRunning: false }) && clients,
  });
}

test('an application that is blocked, moved, and moved back loses no acknowledged write', async ({
  source,
  dest,
  start,
  cli,
  expectExact,
  onTestFinished,
}) => {
  await source.collection('shop.orders').createIndex({ email: 1 }, { unique: true });
  await source.db('shop').createCollection('totals');
  const app = application(source);
  onTestFinished(() => app.stop().catch(() => {}));
  await app.more(50);
  const { api, verb } = await readyToCommit(
    { start, cli },
    '--verify',
    '--enableUserWriteBlocking',
    'sourceAndDestination',
  );
  await app.more(50);

  await verb('commit').exit(0);
  await expectExact();
  expect(app.refusals).toBeGreaterThan(0);
  app.side = dest;
  await app.more(100);
  await verb('reverse').exit(0);
  await app.more(100);
  expect(await api.until(({ canCommit }) => canCommit)).toMatchObject({
    isReversed: true,
    source: { cluster: 'cluster1' },
  });
  await verb('commit').exit(0);
  await expectExact();
  app.side = source;
  await app.more(50);
  await app.stop();

  expect((await source.collection('shop.orders').distinct('_id')).sort()).toEqual(app.acknowledged.toSorted());
  const totals = await source.collection('shop.totals').find().toArray();
  expect(totals.reduce((sum, { n }) => sum + n, 0)).toBe(app.acknowledged.length);
  expect((await api.status()).lateWrites).toBeNull();
});

test('a reverse copies nothing and echoes nothing', async ({ source, dest, start, cli, expectExact }) => {
  await fill(source.collection('shop.orders'), 100);
  const { api, verb } = await readyToCommit({ start, cli });
  await source.collection('shop.orders').updateMany({}, { $inc: { n: 1 } });
  await verb('commit', '--blockWrites').exit(0);
  await dest.collection('shop.orders').updateOne({ _id: 1 }, { $inc: { n: 1 } });
  const before = [await source.position(), await dest.position()];

  await verb('reverse').exit(0);
  await dest.collection('shop.orders').deleteOne({ _id: 2 });
  await api.until(({ canCommit }) => canCommit);
  await verb('commit').exit(0);

  expect((await writesSince(source, before[0])).sort()).toEqual(['d shop.orders', 'u shop.orders']);
  expect(await writesSince(dest, before[1])).toEqual(['d shop.orders']);
  await expectExact();
});

test('every kind of change goes back, and forth again after a second reverse', async ({
  source,
  dest,
  start,
  cli,
  expectExact,
}) => {
  await openShop(source);
  await measure(source, 'sales');
  const { api, verb } = await readyToCommit({ start, cli }, '--verify', '--enableUserWriteBlocking', 'destinationOnly');
  const turn = async (change) => {
    await verb('commit').exit(0);
    await expectExact();
    await change();
    await verb('reverse').exit(0);
    await api.until(({ canCommit }) => canCommit);
  };

  await turn(() => changeShop(dest).then(() => measure(dest, 'sales', 10)));
  await turn(() => source.collection('shop.letters').insertOne({ _id: 'again' }));
  await verb('commit').exit(0);

  await expectExact();
  expect(await dest.collection('shop.letters').countDocuments()).toBe(3);
  expect(await api.status()).toMatchObject({ isReversed: false, source: { cluster: 'cluster0' } });
});

test('filters and renames are undone on the way back, and what was never mirrored stays where it is', async ({
  source,
  dest,
  start,
  cli,
  mirror,
}) => {
  for (const namespace of ['shop.orders', 'shop.logs', 'shop.users', 'crm.leads', 'other.data'])
    await fill(source.collection(namespace), 3);
  await source.db('shop').createCollection('everyone', { viewOn: 'users', pipeline: [] });
  await fill(dest.collection('store.native'), 3);
  const line = [
    '--include',
    'shop',
    '--include',
    '/^crm\\./',
    '--exclude',
    'shop.logs',
    '--rename',
    'shop=store',
    '--rename',
    'crm=store',
    '--rename',
    'shop.users=store.people',
  ];
  const first = await readyToCommit({ start, cli }, line);
  await first.verb('commit').exit(0);
  const written = [
    'store.orders',
    'store.people',
    'store.leads',
    'store.fresh',
    'store.native',
    'other.data',
    'shop.orders',
  ];
  for (const namespace of written) await dest.collection(namespace).insertOne({ _id: namespace });
  await dest.db('store').command({ collMod: 'everyone', viewOn: 'people', pipeline: [{ $limit: 9 }] });

  await first.verb('reverse').exit(0);
  await first.run.kill();
  const second = await readyToCommit({ start, cli }, line);
  await mirror('verify', line);
  await second.verb('commit').exit(0);

  const arrived = {};
  for (const namespace of await source.namespaces())
    arrived[namespace] = await source.collection(namespace).distinct('_id', { _id: { $type: 'string' } });
  expect(arrived).toEqual({
    'shop.orders': ['store.orders'],
    'shop.users': ['store.people'],
    'shop.everyone': ['store.people'],
    'crm.leads': ['store.leads'],
    'shop.fresh': ['store.fresh'],
    'shop.logs': [],
    'other.data': [],
  });
  expect(await source.db('shop').listCollections({ name: 'everyone' }).next()).toMatchObject({
    options: { viewOn: 'users', pipeline: [{ $limit: 9 }] },
  });
  expect(first.run.warnings.join()).toMatch(/store\.native never came from the other side/);
});

test('a kill while REVERSING is resumed in that state by the original line', async ({
  source,
  dest,
  start,
  cli,
  expectExact,
}) => {
  await openShop(source);
  const line = ['--drop', '--forceDump', '--blockWrites'];
  const first = await readyToCommit({ start, cli }, line);
  await first.verb('commit').exit(0);
  await dest.collection('shop.orders').insertOne({ _id: 'new' });
  const held = await source.failPoint('failCommand', { failCommands: ['collMod'], errorCode: 91, appName: 'mirror' });
  await first.api.post('reverse');
  await held.reached();
  await first.run.kill();

  expect((await cli('status', '--json').exit(0)).summary).toMatchObject({
    state: 'REVERSING',
    isReversed: true,
    canWrite: false,
  });
  const second = await steered({ start, cli }, line);
  expect((await second.api.status()).state).toBe('REVERSING');
  await held.off();
  await second.api.until(({ canCommit }) => canCommit);
  expect(await source.isBlocked()).toBe(true);
  await second.verb('commit').exit(0);

  await expectExact();
  expect(await source.collection('shop.orders').countDocuments({ _id: 'new' })).toBe(1);
  expect([await source.isBlocked(), await dest.isBlocked()]).toEqual([false, true]);
});

test('a reverse over late writes is refused until it is forced, and a repair then makes the sides equal', async ({
  source,
  dest,
  start,
  cli,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const { api, verb } = await readyToCommit({ start, cli });
  await verb('commit').exit(0);
  await dest.collection('shop.orders').insertOne({ _id: 'new' });
  await source.collection('shop.orders').insertOne({ _id: 'late' });

  expect((await verb('reverse').exit(3)).summary.error).toMatch(/1 write to shop\.orders/);
  await source.collection('shop.orders').insertOne({ _id: 'later' });
  expect(await api.until(({ lateWrites }) => lateWrites.count === 2)).toMatchObject({
    state: 'COMMITTED',
    canWrite: true,
  });
  await verb('reverse', '--force').exit(0);
  await mirror('verify', '--repair');

  await expectExact();
  expect(await dest.collection('shop.orders').distinct('_id', { _id: { $type: 'string' } })).toEqual(['new']);
});

test('a new side that held other data is left without a block, which is said at the reverse', async ({
  source,
  dest,
  start,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  await fill(dest.collection('sample.films'), 1);
  const { api, verb } = await readyToCommit({ start, cli }, '--blockWrites');
  await api.post('commit');
  await api.until(({ canWrite }) => canWrite, { interval: 1 });
  expect(await api.post('reverse')).toMatchObject({ success: true });
  await dest.collection('shop.orders').insertOne({ _id: 'new' });

  expect((await api.until(({ canCommit }) => canCommit)).warnings.join()).toContain('needs --noBlockWrites');
  expect((await verb('commit').exit(3)).summary.remedy).toContain('mirror commit --noBlockWrites');
  await verb('commit', '--noBlockWrites').exit(0);
  await expectExact({ ignore: ['sample'] });
  expect([await source.isBlocked(), await dest.isBlocked()]).toEqual([false, false]);
});

test('after a reverse, the line may change only its excludes', async ({ source, dest, start, cli, mirror }) => {
  for (const namespace of ['shop.orders', 'shop.logs', 'crm.people']) await fill(source.collection(namespace), 3);
  const line = '--include shop --include crm --rename shop=store';
  const { run, verb } = await readyToCommit({ start, cli }, line.split(' '));
  await verb('commit').exit(0);
  await verb('reverse').exit(0);
  await run.kill();
  for (const namespace of ['store.fresh', 'store.logs', 'crm.people'])
    await dest.collection(namespace).insertOne({ _id: 'new' });

  const others = [line.replace('crm', 'cmr'), '--include shop --include crm', `${line} --rename shop.fresh=shop.other`];
  for (const other of others) {
    const { summary } = await mirror('--once', other.split(' '), { exitCode: 3 });
    expect(summary.error).toContain('was reversed with --include crm --include shop --rename shop=store, and');
  }
  await mirror('--once', line.split(' '), '--exclude', 'shop.logs');

  const counts = {};
  for (const namespace of await source.namespaces())
    counts[namespace] = await source.collection(namespace).countDocuments();
  expect(counts).toEqual({ 'crm.people': 4, 'shop.fresh': 1, 'shop.logs': 3, 'shop.orders': 3 });
});

test('a reverse onto an old side that has lost a collection names a way back that works', async ({
  source,
  dest,
  start,
  cli,
  mirror,
  expectExact,
}) => {
  for (const namespace of ['shop.orders', 'shop.logs']) await fill(source.collection(namespace), 3);
  const { run, verb } = await readyToCommit({ start, cli });
  await verb('commit').exit(0);
  await source.collection('shop.logs').drop();

  const { summary } = await verb('reverse', '--force').exit(3);
  expect(summary.remedy).toContain('sides swapped, --resync and another --bookmarkFile');
  await run.kill();
  await mirror('--once', '--resync', '--bookmarkFile', 'back.bookmark', { source: dest.uri, dest: source.uri });
  await expectExact();
  expect(await source.collection('shop.logs').countDocuments()).toBe(3);
});
