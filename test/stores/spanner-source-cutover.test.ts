import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Long, ObjectId } from 'mongodb';
import { expect } from 'vitest';
import { OBSERVED } from '../support/cli.js';
import { all, ids } from '../support/jobs.js';
import { DIALECTS, withSpanner } from '../support/spanner.js';

const test = withSpanner();
const MAPPING = {
  version: 1,
  table: 'orders',
  key: ['id'],
  columns: { id: { field: '_id', as: 'objectId' }, city: { field: 'address.city', as: 'string' } },
  children: [{ table: 'lines', field: 'lines', position: 'place', columns: { n: { field: 'n', as: 'int' } } }],
  rest: 'rest',
};
const TABLES = {
  googlesql: [
    'CREATE TABLE orders (id STRING(24), city STRING(MAX), rest JSON) PRIMARY KEY (id)',
    'CREATE TABLE lines (id STRING(24), place INT64, n INT64) PRIMARY KEY (id, place), INTERLEAVE IN PARENT orders ON DELETE CASCADE',
  ],
  postgresql: [
    'CREATE TABLE orders (id varchar(24) PRIMARY KEY, city text, rest jsonb)',
    'CREATE TABLE lines (id varchar(24), place bigint, n bigint, PRIMARY KEY (id, place)) INTERLEAVE IN PARENT orders ON DELETE CASCADE',
  ],
};
const hex = (n) => `${n}`.padStart(24, '0');
const order = (n) => ({
  _id: new ObjectId(hex(n)),
  address: { city: `city ${n}` },
  lines: Array.from({ length: n % 3 }, (_, line) => ({ n: line })),
  other: n % 2 ? Long.fromString('9007199254740993') : new Date(n),
});
const bytesOf = (collection) => collection.find({}, { raw: true }).sort({ _id: 1 }).map(Buffer.from).toArray();
const eventually = (look) => expect.poll(look, { timeout: 60_000 });

test.for(DIALECTS)(
  'documents come back as they went in, with the changes of others and none of their own (%s)',
  async (dialect, { cli, emulator, folder, source, from, to, job }) => {
    const spanner = await emulator.database({ dialect, ddl: TABLES[dialect] });
    const table = { connection: spanner.uri, mapping: 'mapping.json' };
    const forward = {
      mode: 'realtime',
      source: { connection: source.uri, database: 'app', collection: 'items' },
      destination: table,
    };
    await writeFile(join(folder, 'mapping.json'), JSON.stringify(MAPPING));
    await writeFile(join(folder, 'forward.json'), JSON.stringify(forward));
    await from.insertMany(Array.from({ length: 30 }, (_, n) => order(n)));
    const going = cli('run', 'forward.json', OBSERVED);
    await going.caughtUp();
    await job.write({ source: table });
    await job.run();
    expect(await bytesOf(to)).toEqual(await bytesOf(from));

    await job.write({ mode: 'realtime', initialCopy: false, source: table });
    const coming = job.start('--forceDump');
    await coming.waitFor(({ ready }) => ready);
    await from.insertOne(order(50));
    await going.finish();
    await spanner.dml(`UPDATE lines SET n = 7 WHERE id = '${hex(2)}' AND place = 1`);
    await spanner.dml(
      `DELETE FROM lines WHERE id = '${hex(5)}' AND place = 1`,
      `DELETE FROM orders WHERE id = '${hex(8)}'`,
    );
    await spanner.dml(`INSERT INTO orders (id, city) VALUES ('${hex(60)}', 'new')`);
    const changed = { 2: [{ n: 0 }, { n: 7 }], 5: [{ n: 0 }] };
    await eventually(() => all(to)).toEqual([
      ...Array.from({ length: 30 }, (_, n) =>
        n === 8 ? [] : { ...order(n), lines: changed[n] ?? order(n).lines },
      ).flat(),
      { _id: new ObjectId(hex(60)), address: { city: 'new' } },
    ]);
    await coming.finish();
    expect(await spanner.query(`SELECT city FROM orders WHERE id = '${hex(50)}'`)).toEqual([{ city: 'city 50' }]);
    expect(coming.summary).toMatchObject({ written: 3, deleted: 1 });
  },
);

test('changes to rows that together outgrow a page all arrive', async ({ spanner, to, job }) => {
  await spanner.ddl('CREATE TABLE items (id INT64, n INT64, text STRING(MAX)) PRIMARY KEY (id)');
  const rows = Array.from({ length: 9 }, (_, id) => ({ id, n: 0, text: `${id}é`.repeat(700_000) }));
  for (const row of rows) await spanner.database.table('items').insert(row);
  await job.write({ mode: 'realtime', initialCopy: false, source: { connection: spanner.uri, table: 'items' } });
  await job.run('--once');
  expect(await ids(to)).toEqual([]);
  for (const { id } of rows) await spanner.database.table('items').update({ id, n: 1 });
  await job.run('--once');
  const arrived = await all(to);
  expect(arrived.map(({ id, n, text }) => [id, n, text === rows[id].text])).toEqual(
    rows.map(({ id }) => [id, 1, true]),
  );
});

test('a job without a copy does not claim to copy again, and does not empty its destination', async ({
  from,
  to,
  job,
}) => {
  for (const collection of [from, to]) await collection.insertOne({ _id: 1 });
  await job.write({ mode: 'realtime', initialCopy: false });
  await job.run('--once');
  expect((await job.run(3, '--once', '--forceDump', '--drop')).output).toContain('nothing would fill it again');
  expect((await job.run('--once', '--forceDump')).warnings).toEqual([expect.stringContaining('is not copied again')]);
  expect(await to.countDocuments()).toBe(1);
});
