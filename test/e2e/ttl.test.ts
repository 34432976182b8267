import { expect } from 'vitest';
import { testOnOwnServers } from '../support/own-servers.js';
import { waitUntil } from '../support/wait.js';

// Each test decides when a side's TTL monitor runs, so dates can simply lie in the past.
const parameters = { ttlMonitorEnabled: false, ttlMonitorSleepSecs: 1 };
const test = testOnOwnServers({ source: { parameters }, dest: { parameters } });

const HOUR = 3600;
const hoursAgo = (hours) => new Date(Date.now() - hours * HOUR * 1000);

async function runTtlPass(side) {
  const passes = async () => (await side.admin({ serverStatus: 1 })).metrics.ttl.passes;
  const before = await passes();
  await side.admin({ setParameter: 1, ttlMonitorEnabled: true });
  // A pass is counted when it begins on some releases, so only the second count proves that one has ended.
  await waitUntil('a TTL pass has run', async () => (await passes()) >= before + 2);
  await side.admin({ setParameter: 1, ttlMonitorEnabled: false });
}

async function createSessions(source) {
  const sessions = source.collection('shop.sessions');
  await sessions.createIndex({ at: 1 }, { expireAfterSeconds: HOUR });
  await sessions.insertMany([2, 3, 0].map((hours) => ({ _id: hours, at: hoursAgo(hours), pad: 'x'.repeat(500) })));
  return sessions;
}

/** A TTL index, and the two kinds of collection that expire by themselves. Each holds something that is overdue. */
async function createExpiring(source) {
  const db = source.db('shop');
  await createSessions(source);
  await db.createCollection('visits', { clusteredIndex: { key: { _id: 1 }, unique: true }, expireAfterSeconds: HOUR });
  await db.collection('visits').insertMany([{ _id: hoursAgo(5) }, { _id: hoursAgo(0) }]);
  await db.createCollection('readings', { timeseries: { timeField: 'at' }, expireAfterSeconds: HOUR });
  await db.collection('readings').insertMany([{ at: hoursAgo(5) }, { at: hoursAgo(0) }]);
}

const setTtl = async (db, expireAfterSeconds) => {
  await db.command({ collMod: 'sessions', index: { name: 'at_1', expireAfterSeconds } });
  for (const collMod of ['visits', 'readings']) await db.command({ collMod, expireAfterSeconds });
};

test('nothing expires on the destination while mirror runs or lies killed, and the real TTL follows a clean end', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  await createExpiring(source);
  // A clean end arms the TTLs, so the next run has to disarm them again.
  await start().finish();
  const run = start();
  await run.caughtUp();
  await source.collection('shop.later').insertOne({ at: hoursAgo(9) });
  await source.collection('shop.later').createIndex({ at: 1 }, { expireAfterSeconds: 0 });
  await setTtl(source.db('shop'), HOUR / 2);
  await run.caughtUp();
  await run.kill();
  await source.collection('shop.sessions').updateOne({ _id: 2 }, { $set: { at: hoursAgo(0) } });
  await runTtlPass(dest);

  const { summary } = await start().finish();
  expect(summary).toMatchObject({ documents: 0, recopied: 0 });
  await expectExact();
  await runTtlPass(dest);
  expect(await dest.collection('shop.sessions').distinct('_id')).toEqual([0, 2]);
});

test('a document that expired on the destination after a clean end returns when the source renews it', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  const sessions = await createSessions(source);
  await mirror('--once');
  await sessions.updateOne({ _id: 2 }, { $set: { at: hoursAgo(0) } });
  await Promise.all([runTtlPass(source), runTtlPass(dest)]);
  expect(await dest.collection('shop.sessions').distinct('_id')).toEqual([0]);
  await mirror('--once');
  await expectExact();
  expect(await dest.collection('shop.sessions').distinct('_id')).toEqual([0, 2]);
});

const RELAXATIONS = {
  lengthened: (db) => setTtl(db, 100 * HOUR),
  async removed(db) {
    await db.collection('sessions').dropIndex('at_1');
    for (const collMod of ['visits', 'readings']) await db.command({ collMod, expireAfterSeconds: 'off' });
  },
};

for (const [name, relax] of Object.entries(RELAXATIONS)) {
  test(`what expired on the destination returns if the source's TTL was ${name} while mirror was stopped`, async ({
    source,
    dest,
    mirror,
    expectExact,
  }) => {
    await createExpiring(source);
    await mirror('--once');
    await relax(source.db('shop'));
    await runTtlPass(dest);
    for (const name of ['sessions', 'visits', 'readings']) {
      expect(await dest.db('shop').collection(name).countDocuments()).toBe(1);
    }
    await mirror('--once');
    await expectExact();
  });
}

test("the source's own expiries arrive as deletes", async ({ source, dest, start, expectExact }) => {
  await createExpiring(source);
  const run = start();
  await run.caughtUp();
  await runTtlPass(source);
  await run.finish();
  await expectExact();
  expect(await dest.collection('shop.sessions').distinct('_id')).toEqual([0]);
});
