import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { COMMANDS, JOB_COMMANDS } from '../../src/settings/command-list.js';
import { FLAGS } from '../../src/settings/flags.js';
import { Run } from '../support/cli.js';

const mirror = (...args) => new Run(args);
const printed = async (...args) => (await mirror(...args).exit(0)).stdout;

test('the help fits one screen, starts with examples, and names every command', async () => {
  const help = await printed('--help');
  const lines = help.trimEnd().split('\n');
  expect(lines.length).toBeLessThan(24);
  expect(lines.filter(({ length }) => length > 80)).toEqual([]);
  expect(lines[0]).toMatch(/^mirror --source URI --dest URI /);
  expect([...COMMANDS, ...JOB_COMMANDS].filter((name) => !new RegExp(`\\b${name}\\b`).test(help))).toEqual([]);
  expect([await printed('-h'), await printed('help')]).toEqual([help, help]);
});

/** The files that a command loads, as V8 lists them for coverage. */
async function loadedBy(...args) {
  const folder = await mkdtemp(join(tmpdir(), 'mirror-test-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  await new Run(args, { env: { NODE_V8_COVERAGE: folder } }).exit();
  const [file] = await readdir(folder);
  const { result } = JSON.parse(await readFile(join(folder, file), 'utf8'));
  return result.map(({ url }) => url.replace(/^file:\/\//, '')).filter((path) => path.startsWith('/'));
}

test('the help loads neither a driver nor a connector', async () => {
  const has = async (paths, text) =>
    (await Promise.all(paths.map((path) => readFile(decodeURI(path), 'utf8')))).some((code) => text.test(code));
  const [driver, connector] = [/class MongoClient|MongoClient = class/, /requirePackages\(/];
  const help = await loadedBy('--help');
  expect(help.filter((path) => path.includes('node_modules'))).toEqual([]);
  expect([await has(help, driver), await has(help, connector)]).toEqual([false, false]);
  const run = await loadedBy('--source', 'mongodb://', '--dest', 'mongodb://');
  expect([await has(run, driver), await has(run, connector)]).toEqual([true, false]);
});

test("a command's help has its own flags, and the list of flags has all", async () => {
  const commit = await printed('commit', '--help');
  expect(commit).toMatch(/^mirror commit\n[\s\S]*--blockWrites/);
  expect(commit).not.toContain('--rename');
  expect(await printed('help', 'verify')).toMatch(/^mirror verify --source[\s\S]*^mirror verify JOB/m);
  const all = await printed('help', 'flags');
  expect(Object.keys(FLAGS).filter((name) => !all.includes(`--${name}`))).toEqual([]);
});

test.for([
  [['verfy'], /Did you mean mirror verify\?/],
  [['--force'], /belongs to mirror reverse[\s\S]*--forceDump/],
  [['-once'], /no flag -once\.\n {2}Did you mean --once\?/],
  [['--count', '5'], /belongs to mirror preview/],
])('%s is told apart from what was meant', async ([words, message]) => {
  expect((await mirror(...words, '--source', '127.0.0.1:1', '--dest', '127.0.0.1:2').exit(2)).stderr).toMatch(message);
});
