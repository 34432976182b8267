import { expect } from 'vitest';
import { NO_LAG, plantMany, stockShop } from '../support/faults.js';
import { dismiss, test } from '../support/redis.js';
import { fill, keepWriting } from '../support/writer.js';

test('a verification through workers reports what one without them does', async ({
  source,
  dest,
  redis,
  worker,
  mirror,
}) => {
  await stockShop(source);
  const [helper] = await Promise.all([worker(), mirror('--once')]);
  await plantMany(dest);
  const line = ['verify', '--rangeSize', '20KB', ...NO_LAG];
  const verdictOf = async (...flags) => {
    const { namespaces, documents, differences } = (await mirror(line, flags, { exitCode: 5 })).summary;
    return { documents, differences, namespaces: namespaces.map((one) => ({ ...one, examples: one.examples.length })) };
  };
  expect(await verdictOf('--queue', redis.url)).toEqual(await verdictOf());
  expect((await dismiss(helper)).ranges).toBeGreaterThan(4);
});

test("a killed worker's range is verified by another, each document once, beside a live mirror", async ({
  source,
  dest,
  redis,
  worker,
  start,
}) => {
  await fill(source.collection('shop.still'), 3000);
  await fill(source.collection('shop.busy'), 300);
  const [killed, run] = await Promise.all([worker(), start()]);
  await run.caughtUp();
  await dest.collection('shop.still').deleteOne({ _id: 2999 });
  const writer = keepWriting(source.collection('shop.busy'), 300);
  const verifying = start('verify', '--queue', redis.url, '--workerTimeout', '2s', '--maxDocsPerSecond', '1500');
  await verifying.waitFor(({ verification }) => verification?.documents > 0);
  await killed.kill();
  await Promise.all([writer.stop(), worker()]);
  const { summary, output } = await verifying.exit(5);
  expect(output).toMatch(/a range of shop\.still is taken from the worker/);
  expect(summary).toMatchObject({ differences: 1, unverified: 0, namespaces: [{}, { documents: 3000, missing: 1 }] });
});
