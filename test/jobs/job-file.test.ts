import { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ObjectId } from 'mongodb';
import { expect, test as plain } from 'vitest';
import { loadJob } from '../../src/jobs/file/load.js';
import { all, test } from '../support/jobs.js';

const HEAD = `connections: {db: "mongodb://user:SECRET@127.0.0.1:1"}
source: {connection: db, database: app, collection: items}
destination: {connection: db, database: out, collection: items}
`;
const within = (keys) => HEAD.replace('collection: items}', `collection: items, ${keys}}`);

async function load(text) {
  const folder = await mkdtemp(join(tmpdir(), 'mirror-job-'));
  await writeFile(join(folder, 'job.yaml'), text);
  return loadJob(join(folder, 'job.yaml'), {}).finally(() => rm(folder, { recursive: true }));
}

plain.for([
  [`${HEAD}mode: realtim`, 'line 4: mode must be one of one_time, scheduled, realtime.'],
  [
    `${HEAD}errorHandling:\n  retryAtempts: 3`,
    'line 5: errorHandling.retryAtempts is not a key of a job. Did you mean "retryAttempts"?',
  ],
  [
    `${HEAD}limits:\n  throttle:\n    maxDocsPerSecond: fast`,
    'line 6: limits.throttle.maxDocsPerSecond must be a whole number from 1',
  ],
  [`${HEAD}limits: {maxExecutionTime: soon}`, 'line 4: limits.maxExecutionTime must be a duration'],
  [`${HEAD}limits: {maxMemoryUsage: 10MB}`, 'line 4: limits.maxMemoryUsage must be at least'],
  [`${HEAD}schedule: {frequency: hourly, minute: 60}`, 'line 4: schedule.minute must be a whole number from 0 to 59.'],
  [`${HEAD}schedule: {frequency: hourly, hour: 3}`, 'line 4: schedule.hour does not go with'],
  [`${HEAD}schedule: "61 * * * *"`, 'line 4: schedule must be a cron line'],
  [`${HEAD}schedule: "0 0 31 2 *"`, 'that time never comes'],
  [`${HEAD}schedule: "0 * * * *"\ntimezone: Mars/Olympus`, "line 5: timezone must be a time zone's name."],
  [`${HEAD}mode: scheduled`, 'line 4: mode is scheduled, and there is no schedule.'],
  [`${HEAD}bidirectional: true`, 'line 4: bidirectional must be false'],
  [`${HEAD}filter:\n  at: {$gte: {{now-30d}}}`, 'line 5 has a {{…}} without quotes.'],
  [`${HEAD}filter:\n  at: {$gte: "{{yesterday}}"}`, 'line 5: filter.at.$gte is not a time'],
  [`${HEAD}filter:\n  a: 1\n  id: {$oid: nope}`, 'line 6: filter.id is not valid Extended JSON'],
  [`${HEAD}filter: {at: {$date: "2026-03-02T10:00"}}`, 'a time with its zone'],
  [`${HEAD}fields: {mask: [email]}`, 'line 4: fields.mask needs a key'],
  [`${HEAD}fields:\n  drop:\n    - a\n    - _id`, 'line 7: fields.drop[1] is the _id'],
  [`${HEAD}fields: {drop: ssn}`, 'line 4: fields.drop must be a list.'],
  [`${HEAD}incrementalSync: true`, 'line 4: incrementalSync needs incrementalField.'],
  [`${HEAD}conflictResolution: custom`, 'line 4: conflictResolution needs a module.'],
  [`${HEAD}duplicateDetection: {method: custom_field}`, 'line 4: duplicateDetection.field is missing'],
  [`${HEAD}name: \${UNSET}`, 'line 4: name uses the environment variable UNSET'],
  [`${HEAD}name: a\nname: b`, 'line 5 is not valid YAML or JSON (duplicate key).'],
  [`${HEAD}params: &a [*a]`, 'nested too deeply'],
  [`${HEAD}"mongodb://user:SECRET@host": 1`, 'line 4: … is not a key'],
  [`${HEAD}#${'x'.repeat(1_100_000)}`, 'larger than 1 MB'],
  [within('aggregation: [{$out: x}]'), 'line 2: source.aggregation[0] would write to the source.'],
  [`${within('aggregation: [{$group: {_id: 1}}]')}incrementalField: at`, 'is incremental, and does not say where'],
  [
    `${within('changeStream: {pipeline: [{$project: {a: 1}}]}')}mode: realtime`,
    'source.changeStream.pipeline[0] must be a $match',
  ],
  [
    HEAD.replace('connection: db', 'connection: bd'),
    'line 2: source.connection must be a connection string, or one of the connections (db).',
  ],
  [HEAD.replace('database: out, ', ''), 'line 3: destination.database is missing: it must be a text.'],
  ['stages:\n  - name: a\n    type: aggregation\n    input: x\n    output: y', 'line 2: stages[0].pipeline is missing'],
  ['stages:\n  - name: a\n    type: other', 'line 3: stages[0].type must be sync or aggregation.'],
  ['', 'the job must be a map'],
])('wrong job file %# is refused with its key and line', async ([text, message]) => {
  const error = await load(text).then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toMatchObject({ exitCode: 2, message: expect.stringContaining(message) });
  expect(error.message + error.remedy).not.toContain('SECRET');
});

test('a Windows path between double quotes is refused, with the way to write it', async () => {
  await expect(load(`${HEAD}transformation: "C:\\jobs\\orders.mjs"`)).rejects.toMatchObject({
    message: expect.stringContaining('line 4 is not valid YAML'),
    remedy: expect.stringContaining('use single quotes'),
  });
});

test('every key of another tool is accepted, in a file saved on Windows, and those without effect get a notice', async ({
  cli,
  folder,
  source,
  dest,
  from,
  to,
}) => {
  const id = new ObjectId();
  await from.insertMany([
    { _id: 1, id, name: 'Ünal', big: 2n ** 60n + 1n },
    { _id: 2, id, name: 'Ünal', big: 2n ** 60n },
    { _id: 3, id, name: 'Üx', big: 2n ** 60n + 1n },
  ]);
  const text = `name: all
description: Every key
connections:
  prod: \${FROM}
source: &place {connection: prod, database: app, collection: items}
destination: {<<: *place, connection: "\${TO}", database: out}
filter: {id: {$oid: "${id}"}, name: {$regex: "^Ü", $ne: Üx}, big: 1152921504606846977}
batchSize: \${BATCH}
maxConcurrency: 2
parallel: true
latencyTarget: 5s
bufferSize: 1000
trackingCollection: sync_state
bidirectional: false
errorHandling: {onDocumentError: skip_and_log, retryFailedDocuments: true, deadLetterQueue: {enabled: true, collection: failed}}
performance: {bulkWriteOrdered: true, useCompression: true}
limits: {maxMemoryUsage: 2GB, maxExecutionTime: 3600s, throttle: {enabled: true, maxDocsPerSecond: 500}}
network: {compression: snappy, connectionPoolSize: 10, socketTimeout: 30000}
`;
  await writeFile(join(folder, 'job.yaml'), `\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const { stderr } = await cli('run', 'job.yaml', { env: { FROM: source.uri, TO: dest.uri, BATCH: '10' } }).exit(0);
  expect(stderr.match(/\w+(?= has no effect)/g).sort()).toEqual([
    'bufferSize',
    'bulkWriteOrdered',
    'latencyTarget',
    'trackingCollection',
  ]);
  expect(await all(to)).toMatchObject([{ _id: 1 }]);
  expect((await cli('history', 'job.yaml').exit(0)).stdout).toContain('done');
});

test('a wrong file or flag exits 2, with every problem, and leaves nothing behind', async ({ cli, folder }) => {
  await writeFile(join(folder, 'job.yaml'), `${HEAD}mode: later\nbatchSize: 0`);
  expect((await cli('run', 'job.yaml').exit(2)).stderr).toMatch(
    /^error: job.yaml, line 4: mode must be .*\n {2}Also, job.yaml, line 5: batchSize must be/,
  );
  expect((await cli('run', 'job.yaml', '--include', 'a').exit(2)).stderr).toContain('--include does not apply');
  expect((await cli('run').exit(2)).stderr).toContain('needs a job file');
  expect((await cli('verify', 'missing.yaml').exit(2)).stderr).toContain('missing.yaml cannot be read');
  expect(await readdir(folder)).toEqual(['job.yaml']);
});
