import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { all } from '../support/jobs.js';
import { DIALECTS, withSpanner } from '../support/spanner.js';
import { onTerminalOf } from '../support/terminal.js';

const ID = { id: { field: '_id', as: 'int' } };

const test = withSpanner().extend({
  mapped: async ({ spanner, folder }, use) => {
    await spanner.ddl('CREATE TABLE t (id INT64, vip BOOL, rest JSON) PRIMARY KEY (id)');
    await use(async (keys = {}) => {
      const mapping = { version: 1, table: 't', key: ['id'], columns: ID, rest: 'rest', ...keys };
      await writeFile(join(folder, 'map.json'), JSON.stringify(mapping));
      return { connection: spanner.uri, mapping: 'map.json' };
    });
  },
});

test('a field that gets a column of its own is written again for every document', async ({
  spanner,
  mapped,
  folder,
  from,
  job,
}) => {
  await from.insertOne({ _id: 1, vip: true });
  await job.write({ mode: 'realtime', destination: await mapped() });
  expect((await job.run('--once')).output).toContain('reading app.items -> spanner.t"');
  expect(await readFile(join(folder, 'job.bookmark'), 'utf8')).toContain('"namespace": "spanner.map.json"');
  await mapped({ columns: { ...ID, vip: { field: 'vip', as: 'bool' } } });
  expect((await job.run('--once')).warnings).toEqual([expect.stringContaining('is copied again')]);
  expect(await spanner.query('SELECT * FROM t')).toEqual([{ id: 1, vip: true, rest: null }]);
});

test('the way back verifies whatever the order of fields, and warns of those that it would erase', async ({
  mapped,
  from,
  job,
}) => {
  const old = { connection: 'from', database: 'app' };
  await from.insertOne({ _id: 1, address: { street: 's', city: 'c' } });
  await job.write({ destination: await mapped() });
  await job.run();
  await job.write({ source: await mapped(), destination: old });
  await job.verify();

  await from.updateOne({ _id: 1 }, { $set: { cache: 1 } });
  expect((await job.verify(5)).summary.namespaces).toMatchObject([
    { source: 'spanner.t', examples: [{ paths: [{ path: 'cache' }] }] },
  ]);
  const source = await mapped({ ignore: ['cache'] });
  await job.write({ source, destination: old, conflictResolution: 'merge' });
  expect((await job.run()).warnings).toEqual([]);
  expect(await all(from)).toMatchObject([{ cache: 1 }]);
  await job.write({ source, destination: old });
  expect((await job.run()).warnings).toEqual([expect.stringContaining('the mapping ignores cache')]);
});

test("a bar names a mapping's table, and what is stored names its file", async ({
  cli,
  dest,
  spanner,
  mapped,
  job,
}) => {
  const source = await mapped();
  await spanner.dml('INSERT t (id) VALUES (1)');
  await job.write({
    source,
    duplicateDetection: { method: 'custom_field', field: 'n' },
    fields: { set: { n: 1 } },
    trackingCollection: 'tracked',
  });
  const { stdout } = await onTerminalOf('cols 120 rows 40', cli, 'run', 'job.json').exit(0);
  expect(stdout).toMatch(/spanner\.t +█/);
  expect(stdout).not.toContain('map.json');
  expect(await dest.collection('out.tracked').distinct('_id.job')).toEqual(['spanner.map.json -> out.items']);
});

test.for(DIALECTS)(
  'without a mapping, JSON goes from table to table as it is (%s)',
  async (dialect, { emulator, job }) => {
    const isGoogle = dialect === 'googlesql';
    const ddl = (name) =>
      isGoogle
        ? `CREATE TABLE ${name} (id INT64, j JSON) PRIMARY KEY (id)`
        : `CREATE TABLE ${name} (id bigint PRIMARY KEY, j jsonb)`;
    const { uri, dml, query } = await emulator.database({ dialect, ddl: [ddl('a'), ddl('b')] });
    const texts = ['null', '{"$ref": "#/a"}', '[9007199254740993, 0.30000000000000004, 1e30, 5]'];
    const cells = ['NULL', ...texts.map((text) => (isGoogle ? `JSON '${text}'` : `'${text}'::jsonb`))];
    await dml(cells.map((cell, id) => `INSERT INTO a (id, j) VALUES (${id}, ${cell})`));
    await job.write({ source: { connection: uri, table: 'a' }, destination: { connection: uri, table: 'b' } });
    await job.run();
    const rows = (name) =>
      query(
        `SELECT id, j IS NULL AS absent, ${isGoogle ? 'TO_JSON_STRING(j)' : 'j::text'} AS shown FROM ${name} ORDER BY id`,
      );
    expect(await rows('b')).toEqual(await rows('a'));
    await job.verify();
  },
);
