import { describe, expect } from 'vitest';
import { test } from '../support/fixture.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { readyToCommit, steered } from '../support/steered.js';
import { fill } from '../support/writer.js';

const BLOCKING = ['--enableUserWriteBlocking', 'sourceAndDestination'];

/** Kills a commit that has drained the source, as it opens the destination. */
async function killAtLastStep({ source, dest, start, cli, readBookmark }, bookmark) {
  await fill(source.collection('shop.orders'), 10);
  const { run, api } = await readyToCommit({ start, cli }, BLOCKING, '--bookmarkFile', bookmark);
  const data = { failCommands: ['setUserWriteBlockMode'], errorCode: 91, appName: 'mirror' };
  const failing = await dest.failPoint('failCommand', data);
  await api.post('commit');
  await failing.reached();
  expect(await api.status()).toMatchObject({ state: 'COMMITTING', canWrite: false });
  await run.kill();
  await failing.off();
  expect((await readBookmark(bookmark)).control.commit.end).toBeDefined();
}

for (const bookmark of ['mirror.bookmark', 'mongomirror.bookmark']) {
  test(`mirror unblock calls a commit off up to its last step, in ${bookmark}`, async ({
    source,
    dest,
    start,
    cli,
    readBookmark,
    expectExact,
  }) => {
    await killAtLastStep({ source, dest, start, cli, readBookmark }, bookmark);
    expect((await cli('unblock', '--source', source.uri).exit(0)).stderr).toContain('called off');
    await source.collection('shop.orders').insertOne({ _id: 'afterwards' });

    const { verb } = await readyToCommit({ start, cli }, BLOCKING, '--bookmarkFile', bookmark);
    expect([await source.isBlocked(), await dest.isBlocked()]).toEqual([false, true]);
    await verb('commit').exit(0);
    await expectExact();
  });
}

test('a resumed commit drains again what was written while mirror was down', async ({
  source,
  dest,
  start,
  cli,
  readBookmark,
  expectExact,
}) => {
  await killAtLastStep({ source, dest, start, cli, readBookmark }, 'mirror.bookmark');
  await source.unblock();
  await source.collection('shop.orders').insertOne({ _id: 'afterwards' });
  const { verb } = await steered({ start, cli }, BLOCKING);
  await verb('commit').exit(0);
  await expectExact();
  expect([await source.isBlocked(), await dest.isBlocked()]).toEqual([true, false]);
});

test('a commit that an open transaction holds up says so', async ({ source, start, cli }) => {
  await fill(source.collection('shop.orders'), 10);
  const { verb } = await readyToCommit({ start, cli });
  await source.client.withSession(async (session) => {
    session.startTransaction();
    await source.collection('shop.orders').insertOne({ _id: 'open' }, { session });
    const { summary } = await verb('commit', '--blockWrites', '--commitTimeout', '1s').exit(1);
    expect(summary.remedy).toContain('transactions that are open');
  });
  expect(await source.isBlocked()).toBe(false);
});

describe('after an election that the same member wins', () => {
  const test = testOnOwnServers({ dest: {} });

  test('a commit opens a destination whose block is lifted already', async ({
    source,
    dest,
    start,
    cli,
    expectExact,
  }) => {
    await fill(source.collection('shop.orders'), 10);
    const { verb } = await readyToCommit({ start, cli }, BLOCKING);
    await dest.unblock();
    await dest.stepDown();
    await verb('commit').exit(0);
    await expectExact();
    expect([await source.isBlocked(), await dest.isBlocked()]).toEqual([true, false]);
  });
});
