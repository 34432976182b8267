import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { OBSERVED } from '../support/cli.js';
import { numberedItems, useDynamo } from '../support/dynamodb.js';
import { withSpanner } from '../support/spanner.js';

const dynamo = useDynamo({ streams: true });
const FILE = 'replication_config.json';
const ITEMS = 30;
const eventually = (look) => expect.poll(look, { timeout: 60_000, interval: 200 });

/** Two pairs of tables. That file has no endpoints, so they come from the SDKs' own variables. */
const test = withSpanner().extend({
  pairs: async ({ emulator, spanner, folder }, use) => {
    const tables = [await dynamo.table(), await dynamo.table()];
    const more = (id) => ({ name: { S: `n${id}` }, details: { M: { sizes: { L: [{ N: `${id}` }, { S: 'x' }] } } } });
    for (const table of tables) await table.put(numberedItems(ITEMS, more));
    await spanner.ddl(
      tables.map(
        ({ name }) => `CREATE TABLE ${name} (id INT64, name STRING(MAX), details STRING(MAX)) PRIMARY KEY (id)`,
      ),
    );
    const databasePairs = tables.map(({ name: tableName }) => ({
      source: { region: 'us-east-1', tableName },
      target: { projectId: 'test', instanceId: 'test', databaseId: spanner.name, tableName },
    }));
    const config = { databasePairs, batchSize: 1000, checkpointFrequency: 100, maxRetries: 0, retryDelayMs: 1000 };
    await writeFile(join(folder, FILE), JSON.stringify(config, null, 2));
    vi.stubEnv('AWS_ENDPOINT_URL', dynamo.endpoint);
    vi.stubEnv('SPANNER_EMULATOR_HOST', `127.0.0.1:${emulator.port}`);
    await use(tables.map((table) => ({ table, rows: () => spanner.query(`SELECT * FROM ${table.name} ORDER BY id`) })));
    vi.unstubAllEnvs();
  },
});

const ROWS = Array.from({ length: ITEMS }, (_, id) => ({ id, name: `n${id}`, details: `{"sizes":[${id},"x"]}` }));

test('the file copies every pair once, with maps as JSON text and a misfit as a dead letter', async ({
  cli,
  pairs,
  job,
}) => {
  await pairs[0].table.put({ id: { N: '99' }, surprise: { S: 'no column' } });
  await cli('run', FILE).exit(7);
  for (const { rows } of pairs) expect(await rows()).toEqual(ROWS);
  expect(JSON.stringify(await job.letters('replication_config.dead-letters.jsonl'))).toContain('surprise');
});

test('segments of it share the copy out', async ({ cli, pairs }) => {
  const share = (n) => cli('run', FILE, OBSERVED, '--mode', 'migrate', '--segment', n, '--totalSegments', 2).exit(0);
  const [first, second] = (await Promise.all([0, 1].map(share))).map(({ summary }) => summary.written);
  expect([first > 0, second > 0, first + second]).toEqual([true, true, 2 * ITEMS]);
  for (const { rows } of pairs) expect(await rows()).toEqual(ROWS);
  await pairs[0].table.put({ id: { N: '99' }, surprise: { S: 'no column' } });
  expect((await cli('run', FILE, '--segment', 0, '--totalSegments', 1).exit(7)).stderr).toContain(
    `mirror retry ${FILE} --segment 0 --totalSegments 1`,
  );
  expect((await cli('run', FILE, '--mode', 'live', '--segment', 0, '--totalSegments', 2).exit(2)).output).toMatch(
    /--segment/,
  );
});

test('live, it follows every pair, and resumes after a kill', async ({ cli, pairs }) => {
  const live = () => cli('run', FILE, OBSERVED, '--mode', 'live');
  const first = live();
  await first.waitFor(({ ready }) => ready);
  await first.kill();
  for (const { table } of pairs) await table.delete({ id: { N: '0' } });
  const second = live();
  for (const { table } of pairs) await table.put({ id: { N: '1' }, name: { S: 'changed' } });
  for (const { rows } of pairs)
    await eventually(rows).toEqual([{ id: 1, name: 'changed', details: null }, ...ROWS.slice(2)]);
  expect((await second.kill('SIGTERM')).code).toBe(0);
});
