import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { mixedWrites, whileWriting } from '../support/traffic.js';
import { fill } from '../support/writer.js';

const STREAM = ['--changes', 'stream'];

test('a change stream carries documents and collections, and says what it leaves out', async ({
  source,
  start,
  mirror,
  cli,
  dest,
  expectExact,
}) => {
  const shop = source.db('shop');
  const orders = shop.collection('orders');
  await fill(orders, 300);
  await shop.createCollection('log', { capped: true, size: 100_000, max: 5 });
  const run = start(STREAM);
  await whileWriting(mixedWrites(orders), async () => {
    await run.caughtUp();
    await shop.createCollection('empty', { validator: { n: { $gte: 0 } } });
    for (const name of ['new', 'replaced', 'dropped']) await fill(shop.collection(name), 5);
    await fill(shop.collection('log'), 8);
    await run.caughtUp();
    await shop.collection('log').updateOne({ _id: 7 }, { $set: { n: 70 } });
    await shop.collection('new').updateOne({ _id: 1 }, { $set: { z: 1, a: 2 } });
    await shop.collection('new').rename('replaced', { dropTarget: true });
    await shop.collection('dropped').drop();
    await run.kill();
  });
  await mirror('--once', STREAM);
  await expectExact();

  await orders.createIndex({ n: 1 });
  await shop.createCollection('all', { viewOn: 'orders', pipeline: [] });
  const { warnings } = await mirror('--once', STREAM);
  const isOld = (await source.admin({ buildInfo: 1 })).versionArray[0] < 6;
  expect(warnings.some((warning) => warning.includes('leaves out changes to indexes'))).toBe(isOld);
  if (isOld)
    await cli('verify', '--repair', '--source', source.uri, '--dest', dest.uri, '--maxLag', '0s', STREAM).exit(0);
  await expectExact();
});
