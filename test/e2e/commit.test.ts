import { describe, expect } from 'vitest';
import { test } from '../support/fixture.js';
import { holdInserts } from '../support/held-writes.js';
import { loginWith, SECURED } from '../support/logins.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { changeShop, measure, openShop } from '../support/shop.js';
import { readyToCommit, steered } from '../support/steered.js';
import { waitUntil } from '../support/wait.js';
import { fill, keepWriting } from '../support/writer.js';

test("a commit leaves every document, index and expiry time the source's, and blocks nothing unasked", async ({
  source,
  dest,
  start,
  cli,
  expectExact,
}) => {
  await openShop(source);
  await measure(source, 'sales');
  const { run, api } = await readyToCommit({ start, cli }, '--verify');
  await changeShop(source);
  await api.until(({ canCommit }) => canCommit);

  const { stdout } = await cli('commit').exit(0);

  expect(stdout).toMatch(/Writes were stopped for [\d.]+ s/);
  await expectExact();
  expect(await api.status()).toMatchObject({ state: 'COMMITTED', canWrite: true, lagSeconds: 0, lateWrites: null });
  run.send('SIGTERM');
  await run.exit(0);
  expect([await source.isBlocked(), await dest.isBlocked()]).toEqual([false, false]);
});

test('a transaction that is open at a commit delays the block, and arrives', async ({
  source,
  start,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const { api, verb } = await readyToCommit({ start, cli }, '--blockWrites');
  const session = source.client.startSession();
  session.startTransaction();
  await source.collection('shop.orders').insertOne({ _id: 'open' }, { session });

  const commit = verb('commit');
  await api.until(({ state }) => state === 'COMMITTING');
  await waitUntil(
    'the block waits',
    async () => (await source.admin({ currentOp: 1, 'command.setUserWriteBlockMode': 1 })).inprog.length,
  );
  await session.commitTransaction();
  await commit.exit(0);

  await expectExact();
  expect(await source.isBlocked()).toBe(true);
});

test('a kill while COMMITTING is resumed in that state, with the source still blocked', async ({
  source,
  dest,
  start,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const line = ['--enableUserWriteBlocking', 'sourceAndDestination'];
  const first = await readyToCommit({ start, cli }, line);
  expect(await dest.isBlocked()).toBe(true);
  const held = await holdInserts(dest, 'shop.orders');
  await source.collection('shop.orders').insertOne({ _id: 'last' });
  await held.reached();
  const waiting = first.verb('commit');
  await waitUntil(
    'the source is blocked',
    async () => (await source.admin({ serverStatus: 1 })).repl.userWriteBlockMode === 2,
  );
  await first.run.kill();

  expect((await waiting.exit(1)).summary.remedy).toMatch(/Do not move the application/);
  const { summary } = await cli('status', '--json').exit(0);
  expect(summary).toMatchObject({ state: 'COMMITTING', canWrite: false, source: { isBlocked: true } });
  const second = await steered({ start, cli }, line);
  expect((await second.api.status()).state).toBe('COMMITTING');
  await held.off();
  await second.verb('commit').exit(0);

  await expectExact();
  expect([await source.isBlocked(), await dest.isBlocked()]).toEqual([true, false]);
});

describe('a commit that cannot finish says why, and leaves the source writable', () => {
  test('a destination that hangs', async ({ source, dest, start, cli, expectExact }) => {
    await fill(source.collection('shop.orders'), 10);
    const { api, verb } = await readyToCommit({ start, cli });
    const held = await holdInserts(dest, 'shop.orders');
    await source.collection('shop.orders').insertOne({ _id: 'last' });
    await held.reached();

    const { summary } = await verb('commit', '--blockWrites', '--commitTimeout', '1s').exit(1);

    expect(summary.error).toMatch(/still applying the last writes after 1 s/);
    await source.collection('shop.orders').insertOne({ _id: 'afterwards' });
    expect(await api.status()).toMatchObject({ state: 'RUNNING', canWrite: false, source: { isBlocked: false } });
    await held.off();
    await api.until(({ canCommit }) => canCommit);
    await verb('commit', '--blockWrites').exit(0);
    await expectExact();
  });

  test("the verifier's verdict", async ({ source, dest, start, cli, mirror, expectExact }) => {
    await openShop(source);
    const { api, verb } = await readyToCommit({ start, cli }, '--verify');
    await dest.collection('shop.users').dropIndex('email_1');

    const { summary } = await verb('commit', '--blockWrites').exit(5);

    expect(summary.error).toMatch(/the verifier found 1 difference/);
    await source.collection('shop.orders').insertOne({ _id: 'afterwards' });
    expect((await api.status()).commitBlockers.join()).toMatch(/1 difference/);
    await mirror('verify', '--repair');
    await api.until(({ canCommit }) => canCommit);
    await verb('commit', '--blockWrites').exit(0);
    await expectExact();
  });

  test('a source that is still being written', async ({ source, start, cli }) => {
    await fill(source.collection('shop.orders'), 100);
    const { verb } = await readyToCommit({ start, cli });
    let isWriting = true;
    // Each batch keeps the server writing by itself, however slow this process is.
    const writing = (async () => {
      while (isWriting)
        await source
          .collection('shop.orders')
          .updateMany({ $where: 'sleep(5) || true' }, { $inc: { n: 1 } }, { writeConcern: { w: 1 } });
    })();
    await waitUntil('it writes', () => source.collection('shop.orders').findOne({ _id: 0, n: { $gt: 0 } }));

    const { summary } = await verb('commit')
      .exit(1)
      .finally(() => {
        isWriting = false;
      });

    await writing;
    expect(summary.error).toMatch(/still being written, last in shop\.orders/);
  });

  test('a restart that cannot reach the destination', async ({ source, dest, servers, start, cli, mirror }) => {
    await fill(source.collection('shop.orders'), 10);
    const proxy = await servers.proxy(dest);
    const { run, api } = await readyToCommit({ start, cli }, { dest: proxy });
    const held = await holdInserts(dest, 'shop.orders');
    await source.collection('shop.orders').insertOne({ _id: 'last' });
    await held.reached();
    await api.post('commit', { blockWrites: true });
    await waitUntil(
      'the source is blocked',
      async () => (await source.admin({ serverStatus: 1 })).repl.userWriteBlockMode === 2,
    );
    await run.kill();
    await proxy.stop();

    await mirror({ dest: `${proxy.uri}&serverSelectionTimeoutMS=200`, exitCode: 3 });

    expect(await source.isBlocked()).toBe(false);
    expect((await cli('status', '--json').exit(0)).summary).toMatchObject({
      state: 'RUNNING',
      source: { isBlocked: false },
    });
  });
});

test('blocking a filtered source is refused with the reason, at the start and at the commit', async ({
  source,
  start,
  cli,
  mirror,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const refused = await mirror('--port', 0, '--include', 'shop', '--blockWrites', { exitCode: 3 });
  expect(refused.summary.error).toMatch(/cluster-wide/);

  const { api, verb } = await readyToCommit({ start, cli }, '--include', 'shop');
  expect((await verb('commit', '--blockWrites').exit(3)).summary.error).toMatch(/cluster-wide/);
  expect((await api.status()).state).toBe('RUNNING');
  expect(await source.isBlocked()).toBe(false);
  await verb('commit').exit(0);
});

test('a block outlives the process, shows in the status, and is lifted by mirror unblock', async ({
  source,
  dest,
  start,
  cli,
  mirror,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const { run, verb } = await readyToCommit({ start, cli });
  await verb('commit', '--blockWrites').exit(0);
  run.send('SIGTERM');
  expect((await run.exit(0)).warnings.join()).toMatch(/source stay blocked.*mirror unblock/);
  expect((await cli('status').exit(0)).stdout).toMatch(/Source:.*WRITES ARE BLOCKED/);
  const back = await mirror('--once', '--resync', '--bookmarkFile', 'back', {
    source: dest,
    dest: source,
    exitCode: 3,
  });
  expect(back.summary.remedy).toMatch(/mirror unblock/);

  await cli('unblock', '--source', source.uri).exit(0);

  expect(await source.isBlocked()).toBe(false);
  expect((await cli('status', '--json').exit(0)).summary).toMatchObject({
    state: 'COMMITTED',
    source: { isBlocked: false },
  });
});

test('a write to the source after a commit is reported loudly, also one made while mirror was down', async ({
  source,
  dest,
  start,
  cli,
  mirror,
}) => {
  await openShop(source);
  const { run, api, verb } = await readyToCommit({ start, cli }, '--include', 'shop');
  await verb('commit').exit(0);
  await source.collection('scratch.notes').insertOne({ _id: 'not selected' });
  await source.collection('shop.sessions').deleteOne({ _id: 1 });
  await source.collection('shop.orders').insertOne({ _id: 'late' });

  await run.waitForLog(
    ({ level, msg }) => level === 'error' && /WRITTEN AFTER THE COMMIT: 1 write to shop\.orders/.test(msg),
  );
  expect((await api.status()).lateWrites).toMatchObject({ count: 1, expiries: 1, namespaces: ['shop.orders'] });
  await verb('commit').exit(5);
  run.send('SIGTERM');
  await run.exit(5);
  await source.collection('shop.users').createIndex({ name: 1 });

  const again = await mirror('--once', '--include', 'shop', { exitCode: 5 });
  expect(again.summary.error).toMatch(/2 writes to shop\.orders.*shop\.users/);
  expect(await dest.collection('shop.orders').findOne({ _id: 'late' })).toBeNull();
});

test("after a commit, nothing in the line or in a repair overwrites the destination's own writes", async ({
  source,
  dest,
  start,
  cli,
  mirror,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const { run, verb } = await readyToCommit({ start, cli });
  await verb('commit').exit(0);
  await run.kill();
  await dest.collection('shop.orders').insertOne({ _id: 'new' });

  await mirror('--once', '--forceDump', '--drop');
  await mirror('--once', '--resync');
  expect((await mirror('verify', '--repair', { exitCode: 3 })).summary.error).toMatch(/is committed/);

  expect(await dest.collection('shop.orders').countDocuments()).toBe(11);
  expect((await (await steered({ start, cli })).api.status()).canWrite).toBe(true);
});

test('a committed bookmark does not answer for another selection', async ({ source, dest, start, cli, mirror }) => {
  for (const namespace of ['shop.orders', 'crm.people', 'logs.lines']) await fill(source.collection(namespace), 10);
  const { run } = await readyToCommit({ start, cli }, '--include', 'shop', '--include', 'crm');
  expect((await cli('commit').exit(0)).stdout).toMatch(/^Committed\. /);
  expect((await cli('commit').exit(0)).stdout).toMatch(/^Committed already, at 20/);
  await run.kill();

  const others = [
    '--include logs',
    '--include shop',
    '--exclude logs',
    '--include shop --include crm --rename crm=old',
  ];
  for (const flags of others) {
    const { summary } = await mirror('--once', flags.split(' '), { exitCode: 3 });
    expect(summary.error).toContain('committed with --include crm --include shop, and this command line has --');
  }
  const { summary } = await mirror('check', '--include', 'logs', { exitCode: 3 });
  expect(summary.blockers).toMatchObject([{ cause: expect.stringContaining('was committed with') }]);

  await mirror('--once', '--include', 'crm', '--include', 'shop');
  expect(await dest.namespaces()).toEqual(['crm.people', 'shop.orders']);
});

test('a bookmark on the blocked destination is still saved', async ({ source, dest, start, cli, expectExact }) => {
  await fill(source.collection('shop.orders'), 100);
  const bookmark = Object.assign(new URL(dest.uri), { pathname: '/ops.bookmark' }).href;
  const { verb } = await readyToCommit(
    { start, cli },
    '--bookmarkFile',
    bookmark,
    '--enableUserWriteBlocking',
    'sourceAndDestination',
  );
  const writer = keepWriting(source.collection('shop.orders'), 100);
  await waitUntil('it writes', () => writer.writes > 50);

  await verb('commit').exit(0);

  await expect(writer.stop()).rejects.toMatchObject({ code: 371 });
  await expectExact({ ignore: ['ops'] });
});

describe('with access control', () => {
  const test = testOnOwnServers(SECURED);

  test('backup and restore are enough to block both sides, and root writes through and is reported', async ({
    source,
    dest,
    start,
    cli,
    expectExact,
  }) => {
    await openShop(source);
    const sides = {
      source: await loginWith(source, 'backup'),
      dest: await loginWith(dest, 'restore', 'readWriteAnyDatabase'),
    };
    const { api, verb } = await readyToCommit(
      { start, cli },
      '--enableUserWriteBlocking',
      'sourceAndDestination',
      sides,
    );
    await changeShop(source);
    await api.until(({ canCommit }) => canCommit);
    await verb('commit').exit(0);
    await expectExact();

    expect((await verb('reverse').exit(3)).summary.error).toMatch(/reverse.*may not (read|write)/);
    await source.collection('shop.orders').insertOne({ _id: 'by root' });
    const status = await api.until(({ lateWrites }) => lateWrites?.count === 1);
    expect(status).toMatchObject({ state: 'COMMITTED', source: { isBlocked: true } });
  });

  test('a login that may not block is refused before anything is written', async ({ source, dest, mirror }) => {
    await openShop(source);
    const sides = { dest: await loginWith(dest, 'readWriteAnyDatabase') };

    const { summary } = await mirror('--port', 0, '--enableUserWriteBlocking', 'destinationOnly', {
      ...sides,
      exitCode: 3,
    });

    expect(summary.remedy).toMatch(/role restore/);
    expect(await dest.databases()).toEqual([]);
  });

  test('a login that may not unblock is told the role for that', async ({ source, cli }) => {
    const { stderr } = await cli('unblock', '--source', await loginWith(source, 'readAnyDatabase')).exit(3);
    expect(stderr).toMatch(/cannot be unblocked.*role backup/s);
  });
});
