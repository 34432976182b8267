import { expect } from 'vitest';
import { all, numbered, SKIPPING, test } from '../support/jobs.js';

test.for(['oplog', 'stream'])(
  'a realtime job filters, merges, splits and follows, from the %s',
  async (reader, { from, to, job }) => {
    await from.insertMany(numbered(5, (n) => ({ n, live: n > 0 })));
    await to.insertOne({ _id: '1a', own: true });
    const keys = { mode: 'realtime', filter: { live: true }, conflictResolution: 'merge', errorHandling: SKIPPING };
    await job.write(
      keys,
      "export const transform = ({ _id, n }) => ['a', 'b'].map((part) => ({ _id: _id + part, n }))",
    );
    await job.run('--once', '--changes', reader);
    await from.updateMany({ _id: { $in: [0, 2] } }, [{ $set: { live: { $not: '$live' } } }]);
    await from.deleteMany({ _id: { $gt: 2 } });
    await from.updateOne({ _id: 1 }, { $inc: { n: 5 } });
    await job.run('--once', '--changes', reader);
    expect(await all(to)).toEqual([
      { _id: '0a', n: 0 },
      { _id: '0b', n: 0 },
      { _id: '1a', own: true, n: 6 },
      { _id: '1b', n: 6 },
    ]);
  },
);

test('an incremental job resumes a limited run, and keeps what another writer changes under a resolver', async ({
  dest,
  from,
  to,
  job,
}) => {
  await from.createIndex({ at: 1 });
  await from.insertMany(numbered(3, (n) => ({ at: new Date(n) })));
  await to.insertOne({ _id: 0 });
  const module = `import { MongoClient } from ${JSON.stringify(import.meta.resolve('mongodb'))};
    const items = new MongoClient(${JSON.stringify(dest.uri)}).db('out').collection('items');
    export const resolveConflict = (ours, theirs) => items.updateOne({ _id: 0 }, { $set: { own: 1 } }).then(() => ({ ...theirs, ...ours }));`;
  await job.write(
    {
      incrementalField: 'at',
      overlap: 0,
      filter: { at: { $type: 'date' } },
      conflictResolution: 'custom',
      limits: { maxDocumentsPerRun: 2 },
    },
    module,
  );
  for (const status of ['limited', 'done']) expect((await job.run()).summary.status).toBe(status);
  expect(await all(to)).toEqual((await all(from)).map((doc) => (doc._id === 0 ? { ...doc, own: 1 } : doc)));
});
