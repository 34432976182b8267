import { cp } from 'node:fs/promises';
import { expect } from 'vitest';
import { OBSERVED } from '../support/cli.js';
import { all, test as base } from '../support/jobs.js';

const test = base.extend({
  example: async ({ cli, folder, source, dest }, use) => {
    await cp(new URL('../../examples/jobs', import.meta.url), folder, { recursive: true });
    const elsewhere = Object.fromEntries(
      ['STAGING_URI', 'ANALYTICS_URI', 'ARCHIVE_URI'].map((name) => [name, dest.uri]),
    );
    const env = { PROD_URI: source.uri, DB_URI: source.uri, MIRROR_MASK_KEY: 'key', ...elsewhere };
    await use((...args) => cli(args, OBSERVED, { env }));
  },
});

const daysAgo = (days) => new Date(Date.now() - days * 86_400_000);

test('masked staging has no personal data, and its orders still find their customers', async ({
  source,
  dest,
  example,
}) => {
  const customer = {
    _id: 1,
    email: 'ann@x',
    name: 'ann',
    addresses: [{ street: 'ann road', city: 'Bern' }],
    passwordHash: 'ann',
    cards: ['ann'],
  };
  await source.collection('shop.customers').insertOne(customer);
  await source
    .collection('shop.orders')
    .insertMany([1, 100].map((age) => ({ _id: age, customerEmail: 'ann@x', createdAt: daysAgo(age) })));
  await dest.collection('shop.customers').insertOne({ _id: 'left from last week' });
  expect((await example('run', 'masked-staging.yaml', '--drop').exit(0)).warnings).toEqual([]);
  const [customers, orders] = [await all(dest.collection('shop.customers')), await all(dest.collection('shop.orders'))];
  expect(customers).toMatchObject([{ _id: 1, addresses: [{ city: 'Bern' }], newsletter: false }]);
  expect(orders).toMatchObject([{ _id: 1, customerEmail: customers[0].email }]);
  expect(JSON.stringify([customers, orders])).not.toContain('ann');
  await example('verify', 'masked-staging.yaml').exit(0);
});

test('the hourly feed sends what has changed since its last tick', async ({ source, dest, example }) => {
  const orders = source.collection('shop.orders');
  const order = (_id, status) => ({
    _id,
    status,
    updatedAt: daysAgo(10 - _id),
    items: [{ price: 2.5, quantity: _id }],
  });
  await orders.insertMany([order(1, 'paid'), order(2, 'new'), order(3, 'paid')]);
  expect((await example('run', 'hourly-feed.yaml', '--once').exit(0)).summary.read).toBe(2);
  await orders.updateOne({ _id: 2 }, { $set: { status: 'paid' }, $currentDate: { updatedAt: true } });
  // The last document of the run before is within the overlap.
  expect((await example('run', 'hourly-feed.yaml', '--once').exit(0)).summary.read).toBe(2);
  expect(await all(dest.collection('analytics.orders'))).toMatchObject(
    [2.5, 5, 7.5].map((total) => ({ total, currency: 'EUR' })),
  );
  expect((await example('history', 'hourly-feed.yaml').exit(0)).summary.nextRun).toMatch(/:15:00.000Z$/);
});

test('the schema migration brings every version to the newest', async ({ source, example }) => {
  await source.collection('shop.users').insertMany([
    { _id: 1, name: 'Ann van Dam', email: 'a@x' },
    { _id: 2, version: 2, firstName: 'Bo' },
    { _id: 3, version: 3, emails: [] },
  ]);
  await example('run', 'schema-migration.yaml').exit(0);
  expect(await all(source.collection('shop.users_v3'))).toEqual([
    { _id: 1, version: 3, firstName: 'Ann', lastName: 'van Dam', emails: ['a@x'] },
    { _id: 2, version: 3, firstName: 'Bo', emails: [] },
    { _id: 3, version: 3, emails: [] },
  ]);
});

test('the realtime archive keeps the last state of deleted documents', async ({ source, dest, example }) => {
  const orders = source.collection('shop.orders');
  await orders.insertOne({ _id: 1, status: 'new' });
  const run = example('run', 'realtime-archive.yaml');
  await run.caughtUp();
  await orders.insertOne({ _id: 2, status: 'new' });
  await orders.updateOne({ _id: 1 }, { $set: { status: 'shipped' } });
  await orders.deleteMany({});
  await run.finish();
  expect(await all(dest.collection('archive.orders'))).toEqual([
    { _id: 1, status: 'shipped' },
    { _id: 2, status: 'new' },
  ]);
});
