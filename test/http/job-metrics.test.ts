import { appendFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { numbered, SKIPPING, test } from '../support/jobs.js';
import { curl, post } from './curl.js';
import { jobApiOf } from './job-api.js';
import { expectDocumented, scrape } from './prometheus.js';

const TOKEN = 'the-token-of-this-test';
const YEARLY = '0 0 1 7 *';
const PICKY = `export async function transform(doc) {
  if (doc.isBad) throw new Error('no price\\u001b[2J');
  if (doc.isSlow) await new Promise((resolve) => setTimeout(resolve, 20));
  return doc.isHidden ? null : doc;
}`;

test('metrics and mirror status tell what a realtime job did with each document', async ({ from, job, cli }) => {
  await from.insertMany(numbered(9, (id) => ({ isHidden: id > 6, isSlow: id === 5 })));
  await job.write({ name: 'orders', mode: 'realtime', errorHandling: SKIPPING }, PICKY);
  const api = await jobApiOf(job.start('--port', 0));
  await api.until(({ phase }) => phase === 'follow');
  await from.insertOne({ _id: 30, isBad: true });
  await from.deleteOne({ _id: 0 });
  const { totals } = await api.until(
    ({ totals, lagSeconds }) => totals.deleted + totals.failed === 2 && lagSeconds === 0,
  );

  const { text, samples } = await scrape(api);
  expect(samples).toMatchObject({
    'mirror_job_phase{phase="follow"}': 1,
    'mirror_job_phase{phase="copy"}': 0,
    mirror_job_lag_seconds: expect.any(Number),
    mirror_job_read_documents_total: 11,
    mirror_job_written_documents_total: 7,
    mirror_job_skipped_documents_total: 0,
    mirror_job_filtered_documents_total: 2,
    mirror_job_deleted_documents_total: 1,
    mirror_job_failed_documents_total: 1,
    mirror_job_written_bytes_total: totals.bytes,
    mirror_job_dead_letters: 1,
    mirror_job_transform_exceptions_total: 1,
  });
  expect(text).not.toMatch(/^mirror_job_(next_run|last_)|orders|items/m);

  const latency = 'mirror_job_transform_duration_seconds';
  const buckets = Object.keys(samples).flatMap((name) => (name.startsWith(`${latency}_bucket`) ? samples[name] : []));
  expect(text).toContain(`# TYPE ${latency} histogram`);
  expect(buckets).toEqual(buckets.toSorted((a, b) => a - b));
  expect(samples[`${latency}_count`]).toBeGreaterThanOrEqual(10);
  expect(samples[`${latency}_bucket{le="+Inf"}`]).toBe(samples[`${latency}_count`]);
  expect(samples[`${latency}_bucket{le="0.01"}`]).toBeLessThan(samples[`${latency}_count`]);
  expect(samples[`${latency}_sum`]).toBeGreaterThan(0.01);

  const { stdout } = await cli('status', '--port', api.port).exit(0);
  expect(stdout).toMatch(/^Job: +orders \(realtime\)\nState: +RUNNING: follow\nSyncs: +app\.items to out\.items/);
  expect(stdout).toMatch(/11 read, 7 written .* 2 filtered, 1 deleted, 1 failed/);
  expect(stdout).toMatch(/^Error: .*"_id": ?30.* at transform: .*no price\\u001b/m);
  expect(stdout.match(/no price/g)).toHaveLength(1);
  const { summary } = await cli('status', '--port', api.port, '--json').exit(0);
  expect(summary).toMatchObject({ name: 'orders', isRunning: true, deadLetters: 1, totals });
});

test('a job that waits tells its last run and its next, only for the token, and cannot be steered', async ({
  from,
  job,
  cli,
}) => {
  await from.insertMany(numbered(3));
  await job.write({ schedule: YEARLY });
  const { start, end } = (await job.run('--once')).summary;
  const api = await jobApiOf(job.start('--port', 0, '--token', TOKEN), { token: TOKEN });
  const { nextRun } = await api.until(({ phase }) => phase === 'waiting');
  const bearer = ['-H', `Authorization: Bearer ${TOKEN}`];

  for (const path of ['/metrics', '/api/v1/status']) expect((await curl(api, path)).httpStatus).toBe(401);
  for (const path of ['/', '/healthz']) expect((await curl(api, path)).httpStatus).toBe(200);
  const scraped = await scrape(api, bearer);
  expect(scraped.samples).toMatchObject({
    'mirror_job_phase{phase="waiting"}': 1,
    'mirror_job_last_run_status{status="done"}': 1,
    mirror_job_last_run_end_timestamp_seconds: Date.parse(end) / 1000,
    mirror_job_last_run_duration_seconds: (Date.parse(end) - Date.parse(start)) / 1000,
    mirror_job_last_success_timestamp_seconds: Date.parse(end) / 1000,
    mirror_job_next_run_timestamp_seconds: Date.parse(nextRun) / 1000,
    mirror_job_runs_total: 0,
  });
  expect(scraped.text).not.toMatch(/^mirror_job_(lag|copy)_/m);
  expectDocumented(scraped, { isJob: true });

  const call = (...args) => cli(...args, '--port', api.port, '--token', TOKEN);
  expect((await call('status').exit(0)).stdout).toMatch(/Last run: +done at .*3 read.*\nNext run: +at \d{4}-/);
  for (const verb of [['pause'], ['resume'], ['commit'], ['reverse'], ['limit', '--loadLevel', 1]])
    expect((await call(...verb).exit(3)).stderr).toContain('a job cannot be steered');
  expect(await post(api, 'pause', '{}', ...bearer)).toMatchObject({ httpStatus: 409, error: 'InvalidState' });
  expect((await curl(api, '/nowhere', bearer)).remedy).toBe('Call one of /api/v1/status, /metrics.');
});

test('the last success is still told once failed runs have pushed it out of the recent ones', async ({
  from,
  job,
  folder,
}) => {
  await from.insertOne({ _id: 1 });
  await job.write({ schedule: '* * * * * *', errorHandling: { retryAttempts: 0 } }, PICKY);
  const { end } = (await job.run('--once')).summary;
  const [line] = await job.lines('job.history.jsonl');
  const failures = numbered(19).map(({ _id }) => `${JSON.stringify({ ...line, id: `${_id}`, status: 'failed' })}\n`);
  await appendFile(join(folder, 'job.history.jsonl'), failures.join(''));
  await from.insertOne({ _id: 2, isBad: true });
  const api = await jobApiOf(job.start('--port', 0));
  await api.until(({ history }) => history.every(({ status }) => status === 'failed'));

  const { samples } = await scrape(api);
  expect(samples['mirror_job_last_run_status{status="failed"}']).toBe(1);
  expect(samples.mirror_job_failed_runs_total).toBeGreaterThan(0);
  expect(samples.mirror_job_last_success_timestamp_seconds).toBe(Date.parse(end) / 1000);
});
