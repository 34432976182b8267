import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

const yaml = (source, dest) => `source: ${source.uri}\ndest: ${dest.uri}\nonce: true\ninclude:\n  - shop\n`;
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

const files = {
  YAML: yaml,
  JSON: (source, dest) => JSON.stringify({ source: source.uri, dest: dest.uri, once: true, include: ['shop'] }),
  'YAML with a BOM and CRLF': (...sides) => `\ufeff${yaml(...sides).replaceAll('\n', '\r\n')}`,
  'UTF-16 LE': (...sides) => utf16(yaml(...sides)),
  'UTF-16 BE': (...sides) => utf16(yaml(...sides)).swap16(),
};

for (const [name, contents] of Object.entries(files)) {
  test(`a config file in ${name} is read`, async ({ source, dest, folder, cli, expectExact }) => {
    await fill(source.collection('shop.orders'), 1);
    await fill(source.collection('crm.people'), 1);
    await writeFile(join(folder, 'config'), contents(source, dest));
    await cli('--config', 'config').exit(0);
    await expectExact({ only: ['shop'] });
  });
}

test('a misspelt config key is named, with its line and the nearest right one', async ({ folder, mirror }) => {
  await writeFile(join(folder, 'config.yml'), 'once: true\n\nbookmarkFiel: x\n');
  const { stderr } = await mirror('--config', 'config.yml', { text: true, exitCode: 2 });
  expect(stderr).toContain('bookmarkFiel');
  expect(stderr).toContain('bookmarkFile');
  expect(stderr).toMatch(/line 3|config\.yml:3/);
});

test.for([
  ['include: []', /include is an empty list/],
  ['exclude: *.tmp', /begins with \*.* needs quotes/],
  ['rename: {shop: store}', /old=new/],
  ['include: shop\ninclude: crm', /line 2.*\n.*go in a list/],
])('the config file %j is refused with its remedy', async ([text, remedy], { folder, mirror }) => {
  await writeFile(join(folder, 'config.yml'), text);
  expect((await mirror('--once', '--config', 'config.yml', { text: true, exitCode: 2 })).stderr).toMatch(remedy);
});

test('variables in a config file are expanded, and an unset one is named', async ({
  source,
  dest,
  folder,
  cli,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 1);
  await writeFile(join(folder, 'config.yml'), `source: \${OLD_CLUSTER}\ndest: ${dest.uri}\nonce: true\n`);
  expect((await cli('--config', 'config.yml').exit(2)).stderr).toContain('OLD_CLUSTER');
  await cli('--config', 'config.yml', { env: { OLD_CLUSTER: source.uri } }).exit(0);
  await expectExact();
});

test('flags win over the environment, which wins over the file', async ({ source, dest, folder, cli, expectExact }) => {
  await fill(source.collection('shop.orders'), 1);
  await fill(source.collection('crm.people'), 1);
  // Any loser that won would make one deployment both sides, or select the other database.
  await writeFile(join(folder, 'config.yml'), `source: ${dest.uri}\ndest: ${source.uri}\ninclude: [crm]\nonce: true\n`);
  const env = { MIRROR_SOURCE: source.uri, MIRROR_DEST: source.uri };
  await cli('--config', 'config.yml', '--dest', dest.uri, '--include', 'shop', { env }).exit(0);
  await expectExact({ only: ['shop'] });
});

test('host:port, set/host and kebab-case flags are understood', async ({
  source,
  dest,
  folder,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 1);
  const sides = { source: new URL(source.uri).host, dest: `dest/${new URL(dest.uri).host}` };
  await mirror('--once', '--bookmark-file', 'elsewhere.json', '--num-parallel-collections', '2', sides);
  await expectExact();
  expect(await readdir(folder)).toContain('elsewhere.json');
  expect(await readdir(folder)).not.toContain('mirror.bookmark');
});

test('a database in the path of a URI is no filter', async ({ source, mirror, expectExact }) => {
  await fill(source.collection('shop.orders'), 1);
  await fill(source.collection('crm.people'), 1);
  await mirror('--once', { source: source.uri.replace('/?', '/shop?') });
  await expectExact();
});

const mistakes = {
  '--onse': '--onse',
  '-j 0': /-j|numParallelCollections/,
  '--logFormat xml': 'logFormat',
  '--maxMemory lots': 'maxMemory',
  '--include /(/': '/(/',
  '--rename shop': '--rename',
  '--config absent.yml': 'absent.yml',
};

for (const [flags, named] of Object.entries(mistakes)) {
  test(`${flags} exits 2, names the mistake and leaves no file`, async ({ folder, mirror }) => {
    const { stderr } = await mirror(flags.split(' '), { text: true, exitCode: 2 });
    expect(stderr).toMatch(/^error: /);
    expect(stderr).toMatch(named);
    expect(stderr).not.toMatch(/^\s+at /m);
    expect(await readdir(folder)).toEqual([]);
  });
}

test('a missing side exits 2 and is named', async ({ source, cli }) => {
  expect((await cli('--source', source.uri).exit(2)).stderr).toContain('--dest');
});

test('--version and --help need no server', async ({ cli }) => {
  const { version } = JSON.parse(await readFile(new URL('../../package.json', import.meta.url), 'utf8'));
  expect((await cli('--version').exit(0)).stdout).toContain(version);
  expect((await cli('--help').exit(0)).stdout).toMatch(/--source[\s\S]*--dest[\s\S]*--once/);
});
