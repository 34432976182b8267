import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Decimal128, Long, ObjectId, UUID } from 'mongodb';
import { expect } from 'vitest';
import { parse } from 'yaml';
import { numbered } from '../support/jobs.js';
import { DIALECTS, withSpanner } from '../support/spanner.js';

const test = withSpanner();

const into = (database) => ({ destination: { connection: database.uri, mapping: './map.yaml' } });

const order = (n) => ({
  _id: new ObjectId(),
  'e-mail': n % 10 === 0 ? undefined : `${n}@example.com`,
  order: n,
  Order: Long.fromNumber(n),
  total: Decimal128.fromString(`${n}.50`),
  weight: n / 2,
  wide: Long.fromNumber(2 ** 40 + n),
  token: new UUID(),
  placed: new Date(n),
  day: '2024-02-29',
  shipped: new Date(1e12 + n).toISOString(),
  local: '2024-02-29T12:00:00+02:00',
  createdAt: 1_700_000_000 + n,
  amount: 1_700_000_000 + n,
  note: n % 2 ? 'text' : null,
  tags: ['a', 'b'].slice(n % 3),
  mixed: n % 2 ? 'one' : 1,
  address: { city: `city ${n % 3}`, zip: '1' },
  lines: [{ sku: 'a', parts: [{ n }] }, { sku: 'b' }].slice(n % 3),
  rare: n === 7 ? { deep: [1] } : undefined,
});

test.for(DIALECTS)(
  'a proposed schema is created, takes every document, and gets its indexes after the copy (%s)',
  async (dialect, { emulator, cli, folder, from, job }) => {
    const database = await emulator.database({ dialect });
    const orders = Array.from({ length: 40 }, (_, n) => order(n));
    await from.insertMany(orders, { ignoreUndefined: true });
    await from.createIndexes([
      { key: { 'e-mail': 1 }, unique: true, sparse: true },
      { key: { 'address.city': 1, order: -1 } },
      { key: { 'lines.sku': 1 } },
      { key: { tags: 1 } },
    ]);
    await job.write(into(database));

    const proposal = await cli('schema', 'job.json').exit(0);
    expect(proposal.stdout).toMatch(/^CREATE TABLE .items_lines. \($/m);
    expect(proposal.stderr).toContain('the index tags_1 is left out');
    expect(await database.schema()).toEqual([]);
    const mapping = parse(await readFile(join(folder, 'map.yaml'), 'utf8'));
    const columns = Object.entries(mapping.columns).map(([name, { type, as }]) => `${name} ${type} ${as}`);
    expect(columns.toSorted()).toEqual([
      'Order_2 INT64 long',
      'address_city STRING(MAX) string',
      'address_zip STRING(MAX) string',
      'amount INT64 int',
      'createdAt TIMESTAMP epochSeconds',
      'day DATE dateText',
      'e_mail STRING(MAX) string',
      'id STRING(24) objectId',
      'local STRING(MAX) string',
      'mixed JSON json',
      'note STRING(MAX) string',
      'order INT64 int',
      'placed TIMESTAMP date',
      'shipped TIMESTAMP timestampText',
      'tags ARRAY<STRING(MAX)> string',
      'token STRING(36) uuid',
      'total NUMERIC decimal',
      'weight FLOAT64 intOrDouble',
      'wide INT64 long',
    ]);

    const apply = async () => (await cli('schema', 'job.json', '--apply', '--json').exit(0)).summary.stages[0].tables;
    expect(await apply()).toHaveLength(3);
    expect(await apply()).toEqual([]);
    const indexes = async () => (await database.schema()).filter((statement) => /^CREATE.* INDEX/.test(statement));
    expect(await indexes()).toEqual([]);
    await job.run();
    expect(await indexes()).toHaveLength(3);
    const [{ rest }] = await database.query("SELECT rest FROM items WHERE e_mail = '7@example.com'");
    expect(rest.value ?? rest).toEqual({ rare: { deep: [1] } });
    expect(await database.query('SELECT COUNT(*) AS n FROM items_lines_parts')).toEqual([{ n: 14 }]);
    expect((await job.verify()).summary).toMatchObject({ documents: 40, differences: 0 });
  },
);

test('an edited mapping is applied as it is, and a mistake in it is told with its key and line', async ({
  spanner,
  cli,
  folder,
  from,
  job,
}) => {
  await from.insertMany(numbered(3, (n) => ({ name: `name ${n}`, twin: 's3cret' })));
  await from.createIndex({ twin: 1 });
  await job.write(into(spanner));
  await cli('schema', 'job.json').exit(0);
  const path = join(folder, 'map.yaml');
  const proposed = await readFile(path, 'utf8');
  const line = proposed.split('\n').findIndex((text) => text.includes('field: name')) + 1;
  for (const [mistake, told] of [
    [['as: string', 'as: text'], `line ${line}: columns.name.as must be one of`],
    [['field: name', 'feild: name'], `line ${line}: columns.name.feild is not a key`],
    [['version: 1', 'version: 0'], 'version must be 1'],
    [['version: 1', 'version: 2'], 'has format version 2'],
  ]) {
    await writeFile(path, proposed.replace(...mistake));
    expect((await cli('schema', 'job.json', '--apply').exit(2)).stderr).toContain(told);
  }

  const edited = `${proposed.replace('  name:', '  FullName:')}    unique: true\n`;
  await writeFile(path, edited);
  await cli('schema', 'job.json', '--apply').exit(0);
  expect(await readFile(path, 'utf8')).toBe(edited);
  const run = await job.run(1);
  expect(run.summary.error).toContain('items_by_twin cannot be built: several rows have the same values');
  expect(run.output).not.toContain('s3cret');
  expect(await spanner.query('SELECT FullName FROM items WHERE id = 2')).toEqual([{ FullName: 'name 2' }]);
});
