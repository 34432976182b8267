import { watch } from 'node:fs';
import { expect } from 'vitest';
import { comparePositions, MIRROR } from '../support/cli.js';
import { test } from '../support/fixture.js';
import { holdInserts, moreProgress } from '../support/held-writes.js';
import { mixedWrites, whileWriting } from '../support/traffic.js';
import { fill } from '../support/writer.js';

test('a kill in the middle of a save leaves a valid bookmark', async ({
  source,
  folder,
  start,
  mirror,
  expectExact,
  readBookmark,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 100);
  await mirror('--once');
  let saved = (await readBookmark()).position;

  await whileWriting(mixedWrites(orders), async () => {
    for (let eventsBeforeKill = 0; eventsBeforeKill < 6; eventsBeforeKill++) {
      const run = start();
      let events = 0;
      const watcher = watch(folder, (_, name) => {
        if (!name.endsWith('.lock') && events++ === eventsBeforeKill) run.send('SIGKILL');
      });
      await run.exit(null).finally(() => watcher.close());
      const { position } = await readBookmark();
      expect(comparePositions(position, saved)).toBeGreaterThanOrEqual(0);
      saved = position;
    }
  });
  await mirror('--once');
  await expectExact();
});

test('a full disk stops the run and leaves the last valid bookmark', async ({
  source,
  start,
  mirror,
  expectExact,
  readBookmark,
}) => {
  await fill(source.collection('shop.orders'), 10);
  // Like a full disk, a limit on file size takes part of a write and refuses the rest; it needs no mount.
  const run = start({ command: ['sh', '-c', 'ulimit -f 8 && exec "$@"', 'sh', ...MIRROR] });
  await run.caughtUp();
  for (let index = 0; index < 25; index++) {
    await source.collection(`shop.${'long'.repeat(40)}${index}`).insertOne({ _id: index });
  }
  await run.exit(1);
  expect(run.summary.error).toContain('mirror.bookmark');
  expect((await readBookmark()).version).toBe(1);

  await mirror('--once');
  await expectExact();
});

const LOSSES = {
  'lost one collection': (dest) => dest.collection('shop.users').drop(),
  'had a collection dropped and created again': async (dest) => {
    await dest.collection('shop.users').drop();
    await dest.db('shop').createCollection('users');
  },
  'had all documents of a collection deleted': (dest) => dest.collection('shop.users').deleteMany(),
};

for (const [name, lose] of Object.entries(LOSSES)) {
  test(`a resume is refused when the destination ${name}`, async ({ source, dest, mirror }) => {
    for (const namespace of ['shop.orders', 'shop.users']) await fill(source.collection(namespace), 10);
    await mirror('--once');
    await lose(dest);
    const { summary } = await mirror('--once', { exitCode: 3 });
    expect(summary.remedy).toMatch(/--forceDump|--resync/);
  });
}

test('a namespace added to the selection is copied, also across a kill, and the rest is not', async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  const [orders, people] = ['shop.orders', 'crm.people'].map((namespace) => source.collection(namespace));
  await Promise.all([fill(orders, 500), fill(people, 100)]);
  await people.createIndex({ email: 1 }, { unique: true, sparse: true });
  await mirror('--once', '--include', 'shop');

  await orders.updateOne({ _id: 1 }, { $set: { state: 1 } });
  await people.updateOne({ _id: 1 }, { $set: { email: 'a', address: { city: 'Oslo' } } });
  await people.updateOne({ _id: 1 }, { $set: { 'address.city': 'Rome' } });
  await people.updateOne({ _id: 1 }, { $set: { email: 'b', address: null } });
  await people.updateOne({ _id: 2 }, { $set: { email: 'a' } });
  const held = await holdInserts(dest, 'crm.people');
  const run = start();
  await held.reached();
  await run.kill();
  await held.off();

  const { summary } = await mirror('--once');
  expect(summary.documents).toBeLessThanOrEqual(100);
  await expectExact();
});

test('a namespace that leaves the selection and comes back is never followed without what it missed', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  for (const namespace of ['shop.orders', 'shop.users']) await fill(source.collection(namespace), 10);
  await mirror('--once');
  await source.collection('shop.users').deleteOne({ _id: 1 });
  await mirror('--once', '--exclude', 'shop.users');
  expect(await dest.collection('shop.users').countDocuments()).toBe(10);

  const { summary } = await mirror('--once', { exitCode: 3 });
  expect(summary.error).toContain('shop.users');
  await dest.collection('shop.users').drop();
  await mirror('--once');
  await expectExact();
});

test('a run killed early in its catch-up is not ready until it is past the copy, with its indexes', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 1000);
  await orders.createIndex({ email: 1 }, { unique: true, sparse: true });
  const held = await holdInserts(dest, 'shop.orders');
  const first = start('--maxDocsPerSecond', '1000');
  await held.reached();
  for (const field of ['a', 'b', 'c']) await orders.updateMany({}, { $set: { [field]: 1 } });
  const backlogEnd = await source.position();
  await held.off();
  await first.waitFor(({ phase }) => phase === 'catch-up');
  await first.kill();

  const build = await dest.failPoint('hangAfterStartingIndexBuild');
  const second = start();
  await build.reached();
  await moreProgress(second, 5);
  expect([...first.logs, ...second.logs].filter(({ ready }) => ready)).toEqual([]);

  await build.off();
  const { position } = await second.waitFor(({ ready }) => ready);
  expect(comparePositions(position, backlogEnd)).toBeGreaterThanOrEqual(0);
  await expectExact();
});
