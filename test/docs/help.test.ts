import { expect, test } from 'vitest';
import { COMMANDS, JOB_COMMANDS } from '../../src/settings/command-list.js';
import { FLAGS } from '../../src/settings/flags.js';
import { MIRROR, Run } from '../support/cli.js';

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

test('the help loads neither a driver nor a connector', async () => {
  const hook = `import { writeSync } from 'node:fs';
    export const load = (url, context, next) => (writeSync(2, url + '\\n'), next(url, context));`;
  const asModule = (text) => `data:text/javascript,${encodeURIComponent(text)}`;
  const register = `import { register } from 'node:module'; register(${JSON.stringify(asModule(hook))});`;
  const command = [MIRROR[0], '--import', asModule(register), MIRROR[1]];
  const { stderr } = await new Run(['--help'], { command }).exit(0);
  const packages = [...stderr.matchAll(/node_modules\/((?:@[^/]+\/)?[^/]+)/g)].map(([, name]) => name);
  expect([...new Set(packages)]).toEqual(['commander']);
  expect(stderr).not.toMatch(/\/(connector|feed|receiver)\d*\.js/);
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
  [['--count', '5'], /belongs to mirror preview/],
])('%s is told apart from what was meant', async ([words, message]) => {
  expect((await mirror(...words, '--source', '127.0.0.1:1', '--dest', '127.0.0.1:2').exit(2)).stderr).toMatch(message);
});
