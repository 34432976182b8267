import { expect } from 'vitest';
import { auditBank, openBank, transfer } from '../support/bank.js';
import { holdInserts } from '../support/held-writes.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { changeShop, measure, openShop } from '../support/shop.js';
import { whileWriting } from '../support/traffic.js';
import { waitUntil } from '../support/wait.js';

// A transfer then spans two oplog entries.
const test = testOnOwnServers({ source: { parameters: { maxNumberOfTransactionOperationsInSingleOplogEntry: 4 } } });

const UNACKNOWLEDGED_COMMIT = {
  failCommands: ['commitTransaction'],
  writeConcernError: { code: 91, errmsg: 'shutting down' },
};

/** Audits the destination again and again, until it has that many transfers. */
async function auditTransfers(dest, run, target) {
  for (let seen = 0; seen < target; ) {
    const { transfers, problems } = await auditBank(dest);
    expect(problems).toEqual([]);
    expect(transfers).toBeGreaterThanOrEqual(seen);
    expect(run.running).toBe(true);
    seen = transfers;
  }
}

test('snapshot reads see only states that the source had, across kills', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  await openBank(source);
  let run = start('--consistent');
  await whileWriting(
    (step) => transfer(source, step),
    async () => {
      await run.caughtUp();
      for (let kills = 0; kills < 4; kills++) {
        if (kills > 0) {
          await run.kill();
          run = start('--consistent');
        }
        await auditTransfers(dest, run, (await auditBank(dest)).transfers + 10);
      }
    },
  );
  await run.finish();
  await expectExact();
});

test('changes replayed after a kill never show as a mix of old and new', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  await openBank(source);
  const first = start('--consistent');
  await first.caughtUp();
  // The commit takes effect but is never acknowledged, so the bookmark stays behind it.
  const unacknowledged = await dest.failPoint('failCommand', { ...UNACKNOWLEDGED_COMMIT, appName: 'mirror' });
  await first.frozen(async () => {
    for (let step = 0; step < 5; step++) await transfer(source, step);
  });
  await waitUntil('a transfer is committed', async () => (await auditBank(dest)).transfers > 0);
  await first.kill();
  await unacknowledged.off();

  // The throttle spreads the replay over several batches.
  const second = start('--consistent', '--maxDocsPerSecond', '20');
  await auditTransfers(dest, second, 5);
  await second.finish();
  await expectExact();
});

const BLOCKS = { '': [], ', under a write block': ['--port', 0, '--enableUserWriteBlocking', 'destinationOnly'] };

for (const [condition, flags] of Object.entries(BLOCKS)) {
  test(`a kill inside a destination transaction shows none of it and does not block the next run${condition}`, async ({
    source,
    dest,
    start,
    expectExact,
  }) => {
    await dest.admin({ setParameter: 1, transactionLifetimeLimitSeconds: 3600 });
    await openBank(source);
    const run = start('--consistent', flags);
    await run.caughtUp();

    const held = await holdInserts(dest, 'audit.ledger');
    await transfer(source, 0);
    await held.reached();
    await run.kill();
    await held.off();
    expect(await auditBank(dest)).toEqual({ transfers: 0, problems: [] });

    await start('--consistent', flags).finish();
    await expectExact();
  });
}

const FAILURES = {
  'a commit whose connection closes': { failCommands: ['commitTransaction'], closeConnection: true },
  'a commit whose acknowledgement fails': UNACKNOWLEDGED_COMMIT,
  'a write conflict': { failCommands: ['update'], errorCode: 112 },
};

for (const [name, data] of Object.entries(FAILURES)) {
  test(`${name} is retried without showing half a transaction`, async ({ source, dest, start, expectExact }) => {
    await openBank(source);
    const run = start('--consistent');
    await run.caughtUp();
    // The audit is a transaction too, so only the run's connections may fail.
    const failure = await dest.failPoint('failCommand', { ...data, appName: 'mirror' }, { times: 2 });
    await whileWriting(
      (step) => transfer(source, step),
      () => auditTransfers(dest, run, 5),
    );
    await failure.reached();
    await run.finish();
    await expectExact();
  });
}

test('a transaction that is too large for the destination stops the run, and none of it shows', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  await openBank(source);
  const run = start('--consistent');
  await run.caughtUp();

  const tooLarge = { failCommands: ['insert', 'update'], namespace: 'audit.ledger', errorCode: 257 };
  const failure = await dest.failPoint('failCommand', tooLarge);
  await transfer(source, 0);
  await run.exit(1);
  expect(run.summary.remedy).toContain('--consistent');
  expect(await auditBank(dest)).toEqual({ transfers: 0, problems: [] });

  await failure.off();
  await mirror('--once');
  await expectExact();
});

test('capped and time series collections are named as outside the guarantee, and still end exact', async ({
  source,
  start,
  expectExact,
}) => {
  await openShop(source);
  await measure(source, 'takings');
  const run = start('--consistent');
  await run.caughtUp();
  await changeShop(source);
  await measure(source, 'takings', 4);
  await run.finish();
  await expectExact();
  for (const namespace of ['shop.events', 'shop.takings']) expect(run.warnings.join('\n')).toContain(namespace);
});
