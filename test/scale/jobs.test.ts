import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { all, FROM, numbered, TO } from '../support/jobs.js';
import { testOnClusters } from '../support/own-clusters.js';

const test = testOnClusters({ east: { shards: 2 }, west: { shards: 2 } });

test.for(['overwrite', 'merge'])(
  'a realtime job between clusters follows shard keys that change on both (%s)',
  async (conflictResolution, { cli, folder, east, west }) => {
    const [from, to] = [east.collection('app.items'), west.collection('out.items')];
    await from.insertMany(numbered(200, (n) => ({ region: n % 90, live: n % 5 > 0 })));
    await from.createIndex({ region: 1 });
    await east.shard('app.items', { region: 1 }, [{ region: 45 }]);
    await west.shard('out.items', { zone: 1 }, [{ zone: 60 }]);
    const job = {
      connections: { from: east.uri, to: west.uri },
      mode: 'realtime',
      source: FROM,
      destination: TO,
      filter: { live: true },
      conflictResolution,
    };
    await writeFile(
      join(folder, 'job.json'),
      JSON.stringify({
        ...job,
        transformation: 'function transform(doc) { return { ...doc, zone: 2 * doc.region }; }',
      }),
    );
    const run = () => cli('run', 'job.json', '--once').exit(0);
    await run();
    await from.updateOne({ _id: 1, region: 1 }, { $set: { region: 80 } });
    await from.updateOne({ _id: 81, region: 81 }, { $set: { region: 2 } });
    await from.updateMany({ _id: { $gte: 150 } }, [{ $set: { live: { $not: '$live' }, n: 1 } }]);
    await from.updateMany({ _id: { $lt: 50 } }, { $set: { n: 2 } });
    await from.deleteMany({ _id: { $in: [2, 71] } });
    await run();
    expect(await all(to)).toEqual(
      (await all(from)).filter(({ live }) => live).map((doc) => ({ ...doc, zone: 2 * doc.region })),
    );
    await cli('verify', 'job.json').exit(0);
  },
);
