import { Double } from 'mongodb';
import { expect } from 'vitest';
import { OBSERVED } from '../support/cli.js';
import { numbered, test } from '../support/jobs.js';

test('verify finds missing, different and extra documents through the filter and the transform', async ({
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(200, (n) => ({ n })));
  const keys = { filter: { n: { $gte: 10 } }, fields: { set: { syncedAt: '{{now}}' } }, verify: { ignore: ['salt'] } };
  await job.write(
    keys,
    'export const transform = ({ _id, ...doc }) => (doc.n === 50 ? null : { _id: "k" + _id, ...doc, salt: Math.random() })',
  );
  await job.run();
  expect((await job.verify()).summary).toMatchObject({ outcome: 'equal', documents: 190 });
  await to.deleteOne({ _id: 'k11' });
  await to.updateOne({ _id: 'k12' }, [{ $set: { n: new Double(12.5) } }]);
  await to.insertMany([{ _id: 'k1' }, { _id: 'k50' }]);
  const [report] = (await job.verify(5)).summary.namespaces;
  expect(report).toMatchObject({ missing: 1, different: 1, extra: 2, unverified: 0 });
  expect(report.examples).toContainEqual({
    id: '{"$numberInt":"12"}',
    kind: 'different',
    paths: [{ path: 'n', source: 'int', destination: 'double' }],
  });
});

test('verify finds one extra among more keys than it holds in memory', async ({ from, to, job }) => {
  await from.insertMany(numbered(60_000));
  await job.write();
  await job.run();
  await to.insertOne({ _id: -1 });
  expect((await job.verify(5)).summary).toMatchObject({ documents: 60_000, differences: 1 });
});

test("a merge is wrong only in the source's fields, and a document that the transform fails on is unverified", async ({
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(3, (n) => ({ n })));
  await job.write({ conflictResolution: 'merge' }, 'export const transform = (doc) => (doc.bad ? undefined : doc)');
  await job.run();
  await to.updateOne({ _id: 0 }, { $set: { own: true } });
  await to.updateOne({ _id: 1 }, { $set: { n: 9 } });
  await from.updateOne({ _id: 2 }, { $set: { bad: true } });
  expect((await job.verify(5)).summary).toMatchObject({ differences: 1, unverified: 1 });
});

test('beside a realtime job, changes on their way are no differences, and a real one is', async ({
  cli,
  from,
  to,
  job,
}) => {
  await from.insertMany(numbered(100));
  await job.write({ mode: 'realtime' }, 'export const transform = (doc) => ({ ...doc, _id: "k" + doc._id })');
  const run = job.start();
  await run.caughtUp();
  await to.deleteOne({ _id: 'k99' });
  let verify;
  await run.frozen(async () => {
    await from.updateMany({ _id: { $lt: 50 } }, { $set: { n: 1 } });
    await from.deleteOne({ _id: 60 });
    await from.insertOne({ _id: 100 });
    verify = cli('verify', 'job.json', OBSERVED);
    await verify.waitForLog(({ msg }) => msg.startsWith('waiting for the job'));
  });
  expect((await verify.exit(5)).summary.namespaces).toMatchObject([
    { missing: 1, different: 0, extra: 0, unverified: 0 },
  ]);
});
