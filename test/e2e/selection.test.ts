import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

const NAMESPACES = ['crm.logs', 'shop.logs.2024', 'shop.orders', 'shop.orders2', 'shop2.orders'];

const selections = {
  '--include shop': ['shop.logs.2024', 'shop.orders', 'shop.orders2'],
  '--include shop.orders --include crm': ['crm.logs', 'shop.orders'],
  '--include *.logs*': ['crm.logs', 'shop.logs.2024'],
  '--include /^shop\\d?\\.orders$/': ['shop.orders', 'shop2.orders'],
  '--exclude shop --exclude crm.logs': ['shop2.orders'],
  '--exclude /\\d$/ --include shop*': ['shop.orders', 'shop2.orders'],
};

for (const [flags, selected] of Object.entries(selections)) {
  test(`${flags} selects the same in the copy and in the tail`, async ({ source, dest, start, expectExact }) => {
    for (const namespace of NAMESPACES) await fill(source.collection(namespace), 2);
    const run = start(flags.split(' '));
    await run.caughtUp();
    expect(await dest.namespaces()).toEqual(selected);

    for (const namespace of NAMESPACES) await source.collection(namespace).insertOne({ _id: 'tailed' });
    await run.finish();
    await expectExact({ only: selected });
  });
}

test('an include that matches nothing yet is warned about, and followed once it does', async ({
  source,
  start,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 1);
  const run = start('--include', 'shop', '--include', 'later');
  await run.caughtUp();
  expect(run.warnings.join('\n')).toContain('later');
  await fill(source.collection('later.things'), 1);
  await run.finish();
  await expectExact();
});

test('a database is renamed in the copy and in the tail', async ({ source, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  await fill(source.collection('shop2.orders'), 10);
  const run = start('--rename', 'shop=store');
  await run.caughtUp();
  await source.collection('shop.orders').updateOne({ _id: 1 }, { $set: { n: -1 } });
  await source.collection('shop.orders').createIndex({ n: 1 });
  await fill(source.collection('shop.later'), 1);
  await run.finish();
  await expectExact({ renames: { shop: 'store' } });
});

test("a collection's rename wins over its database's, and two names can swap", async ({
  source,
  mirror,
  expectExact,
}) => {
  const renames = { shop: 'store', 'shop.orders': 'archive.sales', 'a.x': 'a.y', 'a.y': 'a.x' };
  for (const [index, namespace] of ['shop.orders', 'shop.items', 'a.x', 'a.y'].entries()) {
    await fill(source.collection(namespace), index + 1);
  }
  await mirror(
    '--once',
    Object.entries(renames).flatMap((rule) => ['--rename', rule.join('=')]),
  );
  await expectExact({ renames });
});

test('views follow the renamed collections that they read', async ({ source, dest, start, expectExact }) => {
  const renames = { shop: 'store', 'shop.orders': 'store.sales', 'shop.items': 'store.goods' };
  const view = {
    viewOn: 'orders',
    pipeline: [
      { $lookup: { from: 'items', localField: 'n', foreignField: 'n', as: 'items' } },
      { $unionWith: 'items' },
    ],
  };
  await fill(source.collection('shop.orders'), 3);
  await fill(source.collection('shop.items'), 2);
  await source.db('shop').createCollection('copied', view);
  const run = start(Object.entries(renames).flatMap((rule) => ['--rename', rule.join('=')]));
  await run.caughtUp();
  await source.db('shop').createCollection('tailed', view);
  await run.finish();

  await expectExact({ renames });
  for (const name of ['copied', 'tailed']) {
    expect(await dest.collection(`store.${name}`).find().toArray()).toEqual(
      await source.collection(`shop.${name}`).find().toArray(),
    );
  }
});

test('one deployment can be both sides when all that is selected is renamed out of the selection', async ({
  source,
  start,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start('--include', 'shop', '--rename', 'shop=copy', { dest: source });
  await run.caughtUp();
  await source.collection('shop.orders').deleteOne({ _id: 0 });
  await run.finish();
  await expectExact({ dest: source, only: ['shop'], renames: { shop: 'copy' }, ignore: ['shop'] });
  expect(await source.collection('shop.orders').countDocuments()).toBe(9);
});
