import { expect } from 'vitest';
import { clockAt } from '../support/clock.js';
import { holdInserts } from '../support/held-writes.js';
import { ids, SKIPPING, test } from '../support/jobs.js';
import { waitUntil } from '../support/wait.js';

const EVERY_SECOND = { schedule: '* * * * * *' };
const announced = (run) => run.logs.flatMap(({ msg }) => /^the next run is at (.*):00.000Z/.exec(msg)?.[1] ?? []);
const nextRun = async (run, index) => await waitUntil(`run ${index} is announced`, () => announced(run)[index]);

test('a run that is still going at the next tick is not joined by another, from inside or outside', async ({
  dest,
  from,
  job,
}) => {
  await from.insertOne({ _id: 1 });
  await job.write(EVERY_SECOND);
  const hold = await holdInserts(dest, 'out.items');
  const run = job.start();
  await hold.reached();
  await job.run(6, '--once');
  const [{ start }] = await job.history();
  await waitUntil('two ticks have passed', () => Date.now() > Date.parse(start) + 2000);
  expect(await job.history()).toMatchObject([{ status: 'running' }]);
  await hold.off();
  await waitUntil('there are three runs', async () => (await job.lines('job.history.jsonl')).length >= 3);
  await run.kill('SIGTERM');
  expect(run.code).toBe(0);
  expect(run.warnings).toContainEqual(expect.stringContaining('still going at the next tick'));
  const runs = await job.history();
  for (const [index, later] of runs.slice(1).entries()) expect(later.start >= runs[index].end).toBe(true);
  expect(new Set(runs.map((one) => one.start.slice(0, 19))).size).toBe(runs.length);
});

test.for([
  ['an hour comes twice', '01:30', ['2026-11-01T05:30', '2026-11-02T06:30']],
  ['an hour is left out', '02:30', ['2026-03-08T07:00', '2026-03-09T06:30']],
])(
  'a daily job runs once on the night when %s, and not again if the clock is set back',
  async ([, time, [tick, next]], { folder, from, job }) => {
    await from.insertOne({ _id: 1 });
    await job.write({ schedule: { frequency: 'daily', time, timezone: 'America/New_York' } });
    const before = Date.parse(`${tick}Z`) - 3_600_000;
    const clock = await clockAt(folder, before);
    const run = job.start(clock.options);
    expect(await nextRun(run, 0)).toBe(tick);
    await clock.set(`${tick}Z`);
    expect(await nextRun(run, 1)).toBe(next);
    await run.kill();
    await clock.set(before);
    expect(await nextRun(job.start(clock.options), 0)).toBe(next);
    expect(await job.history()).toMatchObject([{ status: 'done' }]);
  },
);

test('a schedule goes on after a failed run, and answers a retry between its runs', async ({
  folder,
  from,
  to,
  job,
}) => {
  await from.insertOne({ _id: 1, bad: true });
  await job.write(
    { schedule: '@hourly', errorHandling: SKIPPING },
    'export const transform = (doc) => (doc.bad ? undefined : doc)',
  );
  const clock = await clockAt(folder, '2026-01-01T00:30Z');
  const run = job.start(clock.options);
  const tick = async (index) => {
    await clock.set(`${await nextRun(run, index)}Z`);
    await nextRun(run, index + 1);
  };
  await nextRun(run, 0);
  await from.rename('away');
  await tick(0);
  await from.db.collection('away').rename('items');
  await tick(1);
  await from.updateOne({}, { $unset: { bad: 1 } });
  await job.retry();
  expect(await ids(to)).toEqual([1]);
  expect((await job.history()).map(({ command, status }) => `${command} ${status}`)).toEqual([
    'run failed',
    'run incomplete',
    'retry done',
  ]);
});

test('a run that was killed is finished at the restart, without a wait for the next tick', async ({
  dest,
  from,
  to,
  job,
}) => {
  await from.insertOne({ _id: 1 });
  await job.write({ schedule: { frequency: 'monthly', dayOfMonth: 3 } });
  const hold = await holdInserts(dest, 'out.items');
  const killed = job.start('--once');
  await hold.reached();
  await killed.kill();
  await hold.off();
  await nextRun(job.start(), 0);
  expect(await ids(to)).toEqual([1]);
  expect((await job.history()).map(({ status }) => status)).toEqual(['killed', 'done']);
});
