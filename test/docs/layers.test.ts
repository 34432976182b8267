import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';

const ROOT = join(import.meta.dirname, '../..');
const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const LAYERS = [...read('docs/architecture.md').matchAll(/^\d\. (.*)/gm)].map(([, line]) =>
  [...line.matchAll(/`(\w+)`/g)].map(([, folder]) => folder),
);

test('all of the source but its two entries is in a layer', () => {
  expect(readdirSync(join(ROOT, 'src')).sort()).toEqual([...LAYERS.flat(), 'index.ts', 'transform.ts'].sort());
});

test('the linter refuses every import that points up the layers', () => {
  const project = mkdtempSync(join(tmpdir(), 'mirror-layers-'));
  onTestFinished(() => rmSync(project, { recursive: true }));
  writeFileSync(join(project, 'biome.json'), JSON.stringify({ ...JSON.parse(read('biome.json')), vcs: undefined }));
  const probes = LAYERS.slice(1).flatMap((layer, depth) =>
    layer.flatMap((folder) => {
      mkdirSync(join(project, 'src', folder), { recursive: true });
      const above = LAYERS.slice(0, depth + 1).flat();
      return ['index', ...above.map((other) => `${other}/any`)].map((target) => {
        const probe = `src/${folder}/imports-${target.split('/')[0]}.ts`;
        writeFileSync(join(project, probe), `import { any } from '../${target}.js';\n\nany();\n`);
        return probe;
      });
    }),
  );
  const flags = ['--only=style/noRestrictedImports', '--reporter=github', '--max-diagnostics=none'];
  const { stdout } = spawnSync(join(ROOT, 'node_modules/.bin/biome'), ['lint', ...flags], {
    cwd: project,
    encoding: 'utf8',
  });
  expect(probes.length).toBeGreaterThan(100);
  expect(probes.filter((probe) => !stdout.includes(`${probe},`))).toEqual([]);
});
