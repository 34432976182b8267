import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { SLOW_COPY } from '../support/held-copy.js';
import { onTerminal, onTerminalOf } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const ESCAPE = '\u001b';
const OFTEN = ['--progressInterval', '100ms'];
const TEXT = { text: true };

// The escape sequence would set the terminal's title, and the line break would forge a line of the log.
// A bar shows only the end of a long name.
const HOSTILE_NAME = `\nerror: forged${ESCAPE}]0;\u0007<script>`;

test('without a terminal, progress is plain lines on stderr, then a summary', async ({ source, mirror }) => {
  await fill(source.collection('shop.orders'), 4000);
  const { stdout, stderr } = await mirror('--once', SLOW_COPY, OFTEN, TEXT);
  const lines = stderr.trimEnd().split('\n');
  expect(stdout).toBe('');
  expect(stderr).not.toContain(ESCAPE);
  expect(stderr).not.toContain('\r');
  expect(lines.filter((line) => /copy.*\d%/i.test(line)).length).toBeGreaterThan(2);
  expect(lines.slice(-3).join('\n')).toContain('4,000 documents');
});

test('plain lines keep coming on an idle source, with a lag of 0', async ({ start }) => {
  const run = start(OFTEN, TEXT);
  await run.waitForOutput(/(lag 0 s[\s\S]*){3}/);
  expect((await run.kill('SIGTERM')).code).toBe(0);
});

test('the lag is the age of the backlog, and 0 once it is applied', async ({ source, start, mirror }) => {
  const orders = source.collection('shop.orders');
  await fill(orders, 2000);
  await mirror('--once');
  await orders.updateMany({}, { $inc: { n: 1 } });
  const written = Number.parseInt(await source.position(), 10);
  await waitUntil('the backlog spans two seconds', async () => {
    await orders.updateOne({ _id: 0 }, { $inc: { n: 1 } });
    return Number.parseInt(await source.position(), 10) >= written + 2;
  });

  const run = start('--maxDocsPerSecond', '1000');
  const behind = await run.waitFor(({ changes }) => changes > 0);
  expect(behind.lagSeconds).toBeGreaterThanOrEqual(2);
  expect(behind.ready).toBe(false);
  await run.caughtUp();
  await run.waitFor(({ lagSeconds }) => lagSeconds === 0);
});

test('--logFormat json makes every line of stderr JSON, and --json puts one summary on stdout', async ({
  source,
  mirror,
}) => {
  await fill(source.collection('shop.orders'), 100);
  const run = await mirror('--once', '--include', 'shop', '--include', 'absent');
  expect(run.logs).toHaveLength(run.stderr.trimEnd().split('\n').length);
  for (const line of run.logs) expect(Object.keys(line)).toEqual(expect.arrayContaining(['level', 'time', 'msg']));
  expect(run.logs.find(({ msg }) => msg === 'progress').phase).toBe('copy');
  expect(run.summary).toEqual({
    outcome: 'done',
    ready: true,
    collections: 1,
    documents: 100,
    bytes: (await source.db('shop').stats()).dataSize,
    changes: 0,
    recopied: 0,
    deleted: 0,
    position: expect.stringMatching(/^\d+:\d+$/),
    seconds: expect.any(Number),
    warnings: [expect.stringContaining('absent')],
  });
});

test('a failure is one JSON log line and one JSON summary, with cause, remedy and exit code', async ({
  source,
  mirror,
}) => {
  const { logs, summary } = await mirror({ dest: source, exitCode: 3 });
  expect(summary).toEqual({ outcome: 'failed', error: expect.any(String), remedy: expect.any(String), exitCode: 3 });
  expect(logs.filter(({ level }) => level === 'error')).toMatchObject([
    { msg: summary.error, remedy: summary.remedy, exitCode: 3 },
  ]);
});

test('--quiet prints nothing on success, and still prints a failure', async ({ source, mirror, expectExact }) => {
  await fill(source.collection('shop.orders'), 100);
  expect((await mirror('--once', '--quiet', OFTEN, TEXT)).output).toBe('');
  await expectExact();
  expect((await mirror('--once', '--quiet', '--forceDump', { ...TEXT, exitCode: 3 })).stderr).toMatch(/^error: /);
});

test('--verbosity warn keeps warnings and drops the rest', async ({ source, mirror }) => {
  await fill(source.collection('shop.orders'), 1);
  const { logs } = await mirror('--once', '--verbosity', 'warn', '--include', 'shop', '--include', 'absent');
  expect(logs.map(({ level }) => level)).toEqual(['warn']);
});

test('--logPath gets the log of each run, failures included', async ({ source, folder, mirror }) => {
  await fill(source.collection('shop.orders'), 1);
  await mirror('--once', '--logPath', 'mirror.log');
  await mirror('--once', '--logPath', 'mirror.log', '--forceDump', { exitCode: 3 });
  const lines = (await readFile(join(folder, 'mirror.log'), 'utf8'))
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines).toContainEqual(expect.objectContaining({ msg: 'progress' }));
  expect(lines.at(-1)).toMatchObject({ level: 'error', exitCode: 3 });
});

test('a terminal gets a bar per collection with rate and ETA, then a lag line; Ctrl-C ends it cleanly', async ({
  source,
  dest,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 3000);
  await fill(source.collection(`shop.${'注文'.repeat(10)}🛒items`), 3000);
  const run = onTerminal(cli, source, dest, SLOW_COPY);
  await run.waitForOutput(/lag 0 s/);
  run.stdin.write('\u0003');
  const { stdout } = await run.exit(0);

  const frames = stdout.split(/[\r\n]/);
  for (const namespace of ['shop.orders ', '…注文注文注文注文🛒items ']) {
    expect(frames.filter((frame) => frame.includes(namespace)).join('\n')).toMatch(/\d%.*\/s.*ETA/);
  }
  expect(stdout, 'a wide name takes 24 columns too').not.toContain('注文'.repeat(5));
  expect(stdout).toContain('6,000 documents');
  expect(stdout.lastIndexOf(`${ESCAPE}[?25h`), 'the cursor is left visible').toBeGreaterThanOrEqual(
    stdout.lastIndexOf(`${ESCAPE}[?25l`),
  );
  await expectExact();
});

test('a terminal gets errors, warnings and blockers wrapped between words; a pipe, a log file and JSON do not', async ({
  source,
  dest,
  folder,
  cli,
}) => {
  await Promise.all([source, dest].map((side) => fill(side.collection('shop.orders'), 1)));
  const line = ['--source', source.uri, '--dest', dest.uri, '--include', 'shop', '--include', 'absent'];
  const run = (name: string) => [...line, '--verbosity', 'warn', '--bookmarkFile', name];
  const [piped, shown, json, checked] = await Promise.all([
    cli(run('piped')).exit(3),
    onTerminalOf('cols 50 rows 40', cli, run('shown'), '--logPath', 'shown.log').exit(3),
    onTerminalOf('cols 50 rows 40', cli, run('json'), '--logFormat', 'json').exit(3),
    onTerminalOf('cols 50 rows 40', cli, 'check', run('checked')).exit(3),
  ]);
  const linesOf = (text: string) => text.trimEnd().split(/\r?\n/);
  const remedy = linesOf(piped.stderr).at(-1);
  expect(remedy).toMatch(/^ {2}First check .* --bookmarkFile\.$/);
  expect(shown.stdout.split(/\s+/)).toEqual(piped.stderr.split(/\s+/));
  for (const one of linesOf(shown.stdout)) expect(one).toMatch(/^(?=.{1,50}$)(error: |warning: | {2}\S)/);
  expect(await readFile(join(folder, 'shown.log'), 'utf8')).toContain(remedy);
  expect(JSON.parse(linesOf(json.stdout).at(-1)).remedy).toBe(remedy.trim());
  expect(checked.stdout).toContain(linesOf(shown.stdout).slice(-3).join('\r\n'));
});

test('a low and narrow terminal gets no more bars than it has rows, and none wider than it is', async ({
  source,
  dest,
  cli,
}) => {
  await Promise.all(['一', '二', '三', '四'].map((name) => fill(source.collection(`shop.${name.repeat(8)}`), 2000)));
  const sides = ['--source', source.uri, '--dest', dest.uri];
  const run = onTerminalOf('cols 40 rows 4', cli, sides, '--numParallelCollections', '4', '--maxDocsPerSecond', '10');
  // Three whole frames of two bars.
  await run.waitForOutput(/(░.*\r\n.*░.*\r\n.*copying: [\s\S]*?){3}/);
  // A terminal may drop output at Ctrl-C, in the middle of a bar.
  const stdout = run.stdout.slice(0, run.stdout.lastIndexOf('\n'));
  run.stdin.write('\u0003');
  await run.exit(0);
  const rises = [...stdout.matchAll(/\[(\d+)A/g)].map(([, rows]) => Number(rows));
  expect(Math.max(...rises)).toBeLessThan(4);
  // 24 columns of name, a space and 12 of bar leave room for an echoed ^C.
  expect(new Set(stdout.match(/[█░]+/g).map((bar) => bar.length))).toEqual(new Set([12]));
});

test('a collection name with control characters stays text, on a terminal and off it', async ({
  source,
  dest,
  cli,
  mirror,
  expectExact,
}) => {
  await fill(source.db('shop').collection(HOSTILE_NAME), 3000);
  const bars = await onTerminal(cli, source, dest, '--once', SLOW_COPY).exit(0);
  await expectExact();
  const refusal = await mirror('--once', '--forceDump', '--verbosity', 'trace', { ...TEXT, exitCode: 3 });

  for (const { output } of [bars, refusal]) {
    expect(output).toContain('<script>');
    expect(output).not.toContain(`${ESCAPE}]0;`);
    expect(output).not.toContain('\u0007');
    expect(output).not.toMatch(/^\s*error: forged/m);
  }
});
