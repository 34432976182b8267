import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { OBSERVED } from '../support/cli.js';
import { useDynamo } from '../support/dynamodb.js';
import { SKIPPING } from '../support/jobs.js';
import { useMysql } from '../support/mysql.js';
import { DIALECTS, withSpanner } from '../support/spanner.js';

const test = withSpanner();
const dynamo = useDynamo({ streams: true });
const mysql = useMysql();
const eventually = (look) => expect.poll(look, { timeout: 60_000, interval: 200 });
const isReady = ({ ready }) => ready;

const WIDE = '12345678901234567890123456789012345678';
const order = (n) => ({
  customer: { S: `c${n % 3}` },
  number: { N: `${n}` },
  total: { N: `${n}.25` },
  wide: { N: n % 2 ? WIDE : '1' },
  placed: { S: `2026-03-0${1 + (n % 9)}T10:00:00Z` },
  photo: { B: Uint8Array.from([0, n]) },
  tags: { SS: ['a', `b${n}`] },
  address: { M: { city: { S: 'Oslo' }, codes: { L: [{ N: WIDE }, { NULL: true }, { N: '0.1' }] } } },
  lines: { L: Array.from({ length: n % 3 }, (_, line) => ({ M: { sku: { S: `s${line}` }, count: { N: `${n}` } } })) },
});

test.for(DIALECTS)(
  'items go to a proposed schema and, after a cutover, its changes come back (%s)',
  async (dialect, { cli, emulator, folder, job }) => {
    const table = await dynamo.table(
      { customer: 'S', number: 'N' },
      { name: `orders_${dialect}`, indexes: { byPlaced: { placed: 'S' } } },
    );
    const spanner = await emulator.database({ dialect });
    const tables = { connection: spanner.uri, mapping: 'orders.mapping.yaml' };
    const forward = { mode: 'realtime', source: table.place, destination: { ...tables, table: 'orders' } };
    await writeFile(join(folder, 'forward.json'), JSON.stringify(forward));
    await table.put(Array.from({ length: 12 }, (_, n) => order(n)));
    await cli('schema', 'forward.json', '--apply').exit(0);
    const going = cli('run', 'forward.json', OBSERVED);
    await going.waitFor(isReady);
    expect((await spanner.schema()).join()).toMatch(/CREATE INDEX orders_by_placed/);

    await job.write({ mode: 'realtime', initialCopy: false, source: tables, destination: table.place });
    const coming = job.start();
    await coming.waitFor(isReady);
    await table.put(order(20));
    await eventually(() => spanner.query('SELECT count(*) AS n FROM orders')).toEqual([{ n: 13 }]);
    await going.kill();
    await coming.kill();

    // A forward write that came back would undo this.
    await table.delete({ customer: { S: 'c2' }, number: { N: '20' } });
    await spanner.dml('UPDATE orders SET total = total + 1 WHERE number = 1', 'DELETE FROM orders WHERE number = 2');
    await spanner.dml("UPDATE orders_lines SET sku = 'other' WHERE number = 5 AND sku = 's1'");
    await job.run('--once');

    const expected = Array.from({ length: 12 }, (_, n) => order(n));
    expected[1].total = { N: '2.25' };
    expected[5].lines.L[1].M.sku = { S: 'other' };
    expected.splice(2, 1);
    expect((await table.items()).sort((a, b) => a.number.N - b.number.N)).toEqual(expected);
  },
);

test('related tables go back to two MySQL shards, with their deletes, through a kill', async ({ spanner, job }) => {
  await spanner.ddl(
    'CREATE TABLE customers (home STRING(4), id INT64, name STRING(MAX)) PRIMARY KEY (home, id)',
    'CREATE TABLE orders (home STRING(4), id INT64, number INT64, total NUMERIC) PRIMARY KEY (home, id, number), INTERLEAVE IN PARENT customers ON DELETE CASCADE',
  );
  const tables = [
    'CREATE TABLE customers (id INT PRIMARY KEY, name TEXT)',
    'CREATE TABLE orders (id INT, number INT, total DECIMAL(38, 9), PRIMARY KEY (id, number), FOREIGN KEY (id) REFERENCES customers (id))',
  ];
  const unrelated = ['CREATE TABLE unrelated (id INT PRIMARY KEY)', 'INSERT INTO unrelated VALUES (1)'];
  const [east, west] = [await mysql.database(...tables, ...unrelated), await mysql.database(...tables)];
  const customer = (home, id, name) => [
    `INSERT INTO customers (home, id, name) VALUES ('${home}', ${id}, "${name}")`,
    `INSERT INTO orders (home, id, number, total) VALUES ('${home}', ${id}, 1, NUMERIC '12345678901234567890123456789.123456789')`,
  ];
  await spanner.dml(customer('east', 1, 'first'), customer('west', 1, 'second'));
  await job.write({
    mode: 'realtime',
    source: { connection: spanner.uri, tables: ['customers', 'orders'] },
    destination: { shards: { east: east.uri, west: west.uri }, shardColumn: 'home' },
    errorHandling: SKIPPING,
  });
  const run = job.start();
  await run.waitFor(isReady);
  await spanner.dml(customer('east', 2, "'); DROP TABLE orders; --"));
  await eventually(() => east.rows('orders')).toHaveLength(2);
  await run.kill();
  await spanner.dml("DELETE FROM customers WHERE home = 'east' AND id = 1", ...customer('west', 3, 'third'));
  await job.run('--once');

  const orders = (...ids) => ids.map((id) => ({ id, number: 1, total: '12345678901234567890123456789.123456789' }));
  expect(await east.rows('customers')).toEqual([{ id: 2, name: "'); DROP TABLE orders; --" }]);
  expect(await west.rows('customers')).toEqual([
    { id: 1, name: 'second' },
    { id: 3, name: 'third' },
  ]);
  expect([await east.rows('orders'), await west.rows('orders')]).toEqual([orders(2), orders(1, 3)]);
  await job.verify();
});
