import { spawnSync } from 'node:child_process';
import { cp, mkdtemp, readFile, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { jsonSchema } from '../../src/jobs/file/schema.js';
import { ROOT } from './host.js';

const read = (path) => readFile(join(ROOT, path), 'utf8');
const node = (cwd, ...args) => {
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8' });
  return { status, output: stdout + stderr };
};

test('the package exports these values and no others', () => {
  const script = `
    const names = async (path) => Object.keys(await import(path));
    const { title } = require('mirror/job.schema.json');
    Promise.all([names('mirror'), names('mirror/transform')]).then((all) => console.log(JSON.stringify([...all, title])));`;
  expect(JSON.parse(node(ROOT, '--eval', script).output)).toEqual([
    ['MirrorError', 'mirror', 'runJob', 'verify'],
    [],
    'mirror job',
  ]);
});

test('the package exports these paths and types and no others', async () => {
  const { exports } = JSON.parse(await read('package.json'));
  expect(Object.keys(exports)).toEqual(['.', './transform', './job.schema.json', './package.json']);
  const typesOf = async (path) =>
    [...(await read(exports[path].types)).matchAll(/^export (?:type \{(.*)\}|(?:type|interface) (\w+))/gm)]
      .flatMap(([, list, name]) => name ?? list.match(/\w+/g))
      .sort()
      .join(' ');
  expect(await typesOf('.')).toBe(
    'JobDefinition JobOverview JobResult LogEntry MirrorOptions MirrorResult Progress RunJobOptions RunRecord VerifyJobOptions VerifyOptions VerifyResult',
  );
  expect(await typesOf('./transform')).toBe('Context Document Init Migrations ResolveConflict Shard Transform');
});

test('the published JSON Schema is up to date', async () => {
  const published = JSON.parse(await read('schema/job.schema.json'));
  expect(published, 'schema/job.schema.json is stale: run npm run schema').toEqual(jsonSchema());
});

test('the declarations serve a strict consumer that has neither zod nor the sources', async () => {
  const folder = await mkdtemp(join(tmpdir(), 'mirror-types-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  for (const path of ['package.json', 'dist/types'])
    await cp(join(ROOT, path), join(folder, 'node_modules/mirror', path), { recursive: true });
  await symlink(join(ROOT, 'node_modules/bson'), join(folder, 'node_modules/bson'));
  await cp(join(ROOT, 'test/library/consumer.mts'), join(folder, 'consumer.mts'));
  const flags = '--noEmit --strict --exactOptionalPropertyTypes --module nodenext --target es2022'.split(' ');
  const checked = node(folder, join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags, 'consumer.mts');
  expect(checked).toEqual({ status: 0, output: '' });
});
