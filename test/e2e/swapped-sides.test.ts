import { expect } from 'vitest';
import { numbered, test } from '../support/jobs.js';
import { onTerminal } from '../support/terminal.js';

test('swapped sides never replace the original with its copy, beside the bookmark', async ({
  source,
  dest,
  mirror,
  from,
}) => {
  await from.insertMany(numbered(3));
  await mirror('--once');
  await from.insertOne({ _id: 3 });
  const swapped = { source: dest, dest: source };
  for (const flags of [[], ['--forceDump', '--drop'], ['--resync']]) {
    const { summary } = await mirror('--once', flags, { ...swapped, exitCode: 3 });
    expect(summary.error).toContain('the other way round');
    expect(summary.remedy).not.toContain('--drop');
  }
  const { summary } = await mirror('check', '--drop', '--bookmarkFile', 'other', swapped);
  expect(summary.warnings).toEqual([expect.stringMatching(/app.items \(1 document more\).*not swapped/)]);
  expect(await from.countDocuments()).toBe(4);
});

test('an empty source does not get the side with the data blocked', async ({ source, dest, mirror, from }) => {
  await from.insertOne({ _id: 1 });
  const swapped = { source: dest, dest: source };
  const blocking = ['--port', 0, '--enableUserWriteBlocking', 'sourceAndDestination'];
  expect((await mirror(blocking, { ...swapped, exitCode: 3 })).summary.remedy).toContain('not swapped');
  expect(await source.isBlocked()).toBe(false);
  expect((await mirror('--once', swapped)).warnings).toEqual([expect.stringContaining('not swapped')]);
});

test('a source without documents wipes out only what its bookmark has mirrored', async ({
  source,
  dest,
  mirror,
  from,
}) => {
  await from.insertMany(numbered(3));
  const to = await dest.db('app').createCollection('items');
  const swapped = { source: dest, dest: source };
  const expectRefused = async (...flags) => {
    const { summary } = await mirror(flags, { ...swapped, exitCode: 3 });
    expect(summary.error).toContain('would wipe out app.items');
    expect(summary.remedy).toContain('not swapped');
  };
  await expectRefused('--once', '--drop');
  await expectRefused('--once', '--resync');
  await expectRefused('verify', '--repair', '--maxLag', '0s');
  await to.rename('others');
  await expectRefused('--once', '--resync', '--dropExtras');
  await mirror('--once', '--bookmarkFile', 'swapped', swapped);
  await expectRefused('verify', '--repair', '--dropExtras', '--maxLag', '0s', '--bookmarkFile', 'swapped');
  expect(await from.countDocuments()).toBe(3);

  await mirror('--once');
  await from.deleteMany();
  await mirror('--once', '--resync');
  expect(await to.countDocuments()).toBe(0);
});

test("a job's source without documents does not wipe out another's collection", async ({ source, from, to, job }) => {
  await source.db('app').createCollection('items');
  await to.insertMany(numbered(3));
  await job.write({});
  expect((await job.run(3, '--drop')).summary.error).toContain('would wipe out out.items');
  expect(await to.countDocuments()).toBe(3);
  await from.insertOne({ _id: 1 });
  await job.run(0, '--drop');
  await from.deleteMany();
  await job.run(0, '--drop');
  expect(await to.countDocuments()).toBe(0);
});

test('a terminal gives time to stop before what only the destination has is removed', async ({
  source,
  dest,
  cli,
  mirror,
  from,
}) => {
  await from.insertOne({ _id: 'old' });
  await mirror('--once');
  const written = [dest.collection('app.items'), dest.collection('app.others')];
  for (const collection of written) await collection.insertMany(numbered(2));
  for (const [flags, loss] of [
    [['--forceDump', '--drop'], /2 documents more/],
    [['--resync', '--dropExtras'], /app.others\s+\(all\s+of\s+it/],
    [['verify', '--repair', '--maxLag', '0s'], /2 documents more/],
  ]) {
    const run = onTerminal(cli, source, dest, flags);
    await run.waitForOutput(/Ctrl-C stops/);
    run.stdin.write('\u0003');
    const { stdout } = await run.exit();
    expect(stdout).toMatch(loss);
    expect(stdout).toContain('nothing was changed');
    expect(stdout).not.toContain('resumes');
    expect(await Promise.all(written.map((collection) => collection.countDocuments()))).toEqual([3, 2]);
  }
});
