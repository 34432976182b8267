import { expect } from 'vitest';
import { auditBank, openBank, transfer } from '../support/bank.js';
import { comparePositions } from '../support/cli.js';
import { holdInserts } from '../support/held-writes.js';
import { testOnOwnServers } from '../support/own-servers.js';
import { changeShop, measure, openShop } from '../support/shop.js';
import { whileWriting } from '../support/traffic.js';
import { waitUntil } from '../support/wait.js';

// A transfer then spans two oplog entries.
const test = testOnOwnServers({ source: { parameters: { maxNumberOfTransactionOperationsInSingleOplogEntry: 4 } } });

/** Audits the destination without a pause until it has `count` more transfers. */
async function auditTransfers(dest, run, count) {
  let target;
  for (;;) {
    const { transfers, problems } = await auditBank(dest);
    expect(problems).toEqual([]);
    target ??= transfers + count;
    if (transfers >= target) return;
    expect(run.running, run.transcript()).toBe(true);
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
        await auditTransfers(dest, run, 25);
        await run.kill();
        run = start('--consistent');
      }
      await auditTransfers(dest, run, 25);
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
  readBookmark,
}) => {
  await openBank(source);
  const first = start('--consistent');
  await first.caughtUp();
  let step = 0;
  await waitUntil('the destination is well ahead of the saved bookmark', async () => {
    const earlier = await source.position();
    for (const end = step + 5; step < end; step++) await transfer(source, step);
    await first.caughtUp();
    first.send('SIGSTOP');
    if (comparePositions((await readBookmark()).position, earlier) <= 0) return true;
    first.send('SIGCONT');
  });
  await first.kill();

  // The throttle spreads the replay over several batches.
  const second = start('--consistent', '--maxDocsPerSecond', '20');
  await transfer(source, step);
  await auditTransfers(dest, second, step + 1 - (await auditBank(dest)).transfers);
  await second.finish();
  await expectExact();
});

test('a kill inside a destination transaction shows none of it and does not block the next run', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  await dest.admin({ setParameter: 1, transactionLifetimeLimitSeconds: 3600 });
  await openBank(source);
  const run = start('--consistent');
  await run.caughtUp();

  const held = await holdInserts(dest, 'audit.ledger');
  await transfer(source, 0);
  await held.reached();
  await run.kill();
  await held.off();
  expect(await auditBank(dest)).toEqual({ transfers: 0, problems: [] });

  await start('--consistent').finish();
  await expectExact();
});

const FAILURES = {
  'a commit whose connection closes': { failCommands: ['commitTransaction'], closeConnection: true },
  'a commit whose acknowledgement fails': {
    failCommands: ['commitTransaction'],
    writeConcernError: { code: 91, errmsg: 'shutting down' },
  },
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
      () => auditTransfers(dest, run, 10),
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
