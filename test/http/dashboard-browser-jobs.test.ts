import { expect } from 'vitest';
import { BROWSER, expectLegible, PHONE, posts, shows } from '../support/browser.js';
import { holdInserts } from '../support/held-writes.js';
import { test as base, FROM, numbered, SKIPPING, TO } from '../support/jobs.js';
import { jobApiOf } from './job-api.js';

const test = base.extend(BROWSER);

const TOKEN = 'the-token-of-this-test';
const MARKUP = '"><img src=x onerror=alert(1)><script>alert(2)</script>';
const MODULE = `export function transform(doc) {
  if (doc.problem) throw new Error(doc.problem);
  return doc;
}`;

test('the page follows a realtime job from its copy to its end, and keeps markup in an error as text', async ({
  from,
  job,
  dest,
  open,
}) => {
  await from.insertMany(numbered(50));
  const held = await holdInserts(dest, 'out.items');
  await job.write({ name: 'orders', mode: 'realtime', errorHandling: SKIPPING }, MODULE);
  const run = job.start('--port', 0);
  const page = await open((await jobApiOf(run)).url, PHONE);
  await shows(page, '#explanation', /\d+%: \d+ of about 50 documents/);
  await shows(page, '#summary', /Copying.*orders\s+Realtime job.*app\.items → out\.items\s+Running/s);
  await shows(page, '#lag', 'Unknown');
  expect(await page.isVisible('#copied')).toBe(true);

  await held.off();
  await shows(page, '#headline', 'Following');
  await from.insertOne({ _id: `<b>${'w'.repeat(100)}</b>`, problem: MARKUP });
  await shows(page, '#errors', /<b>w{100}<\/b>.*transform\s+1 attempt/s);
  await shows(page, '#errors', MARKUP);
  await shows(page, '#warnings', MARKUP);
  await shows(page, '#letters', /^1$/);
  await shows(page, '#counts', /Read\s+51\s+Written\s+50\s.*Failed\s+1$/s);
  await shows(page, '#transform-note', '1 exception');
  await shows(page, '#lag', /^\d+ s$/);
  await shows(page, '#throughput-note', 'documents read a second');
  for (const chart of ['lag', 'throughput']) expect(await page.getAttribute(`#${chart}-chart .line`, 'd')).toMatch('M');
  await expectLegible(page);
  expect(await page.locator('#run button').count()).toBe(0);
  expect(posts(page)).toEqual([]);

  await run.kill();
  await shows(page, '#gone', /does not answer.*What you see is from \d\d:/s);
  await shows(page, '.stale #headline', 'Last seen: Following');
});

test('with its token, the page of a scheduled job tells the next run, and why the last failed', async ({
  from,
  job,
  open,
}) => {
  const stages = [
    { name: 'gather', type: 'sync', source: FROM, destination: TO },
    { name: 'count', type: 'aggregation', input: 'gather', pipeline: [{ $group: { _id: 'all' } }], output: 'totals' },
  ];
  await from.insertMany(numbered(5));
  await job.write({ schedule: '0 0 1 7 *', stages, errorHandling: { retryAttempts: 0 } }, MODULE);
  await job.run('--once');
  await from.insertOne({ _id: 'odd', problem: MARKUP });
  await job.run(1, '--once');
  const page = await open((await jobApiOf(job.start('--port', 0, '--token', TOKEN))).url, PHONE);
  await shows(page, '#login', 'needs its token');
  expect(await page.isVisible('#run')).toBe(false);
  await page.fill('#token', TOKEN);
  await page.keyboard.press('Enter');

  await shows(page, '#headline', 'Waiting for the next run');
  await shows(page, '#next', /^In \d/);
  await shows(page, '#stages', /gather\s+app\.items → out\.items.*count\s+out\.items → out\.totals/s);
  await shows(page, '#run-failure[role=alert]', MARKUP);
  await shows(page, '#run-failure', 'stage gather');
  await shows(page, '#runs tr:first-child', /Failed.*<img/s);
  await shows(page, '#runs tr:last-child', /Done\s+6 read, 6 written/);
  expect(await page.isVisible('#lag-card')).toBe(false);
  await expectLegible(page);
});
