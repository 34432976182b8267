import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { test as base } from '../support/jobs.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const test = base.extend({
  /** Aborted after the test, so that no call outlives it. */
  stopper: async ({ source: _source, dest: _dest }, use) => {
    const controller = new AbortController();
    await use(controller);
    controller.abort();
  },

  sides: ({ source, dest, folder, stopper }, use) =>
    use({
      source: source.uri,
      dest: dest.uri,
      bookmarkFile: join(folder, 'mirror.bookmark'),
      signal: stopper.signal,
      progressInterval: '20ms',
    }),

  /** Starts a program that has the package installed, and finds the two addresses in `sides`. */
  host: async ({ cli, folder, source, dest }, use) => {
    await mkdir(join(folder, 'node_modules'));
    await symlink(ROOT, join(folder, 'node_modules/mirror'));
    await symlink(join(ROOT, 'node_modules/mongodb'), join(folder, 'node_modules/mongodb'));
    await use(async (body, { isInline = false, env = {} } = {}) => {
      const sides = JSON.stringify({ source: source.uri, dest: dest.uri });
      const text = `import assert from 'node:assert/strict';\nconst sides = ${sides};\n${body}`;
      await writeFile(join(folder, 'host.mjs'), text);
      const args = isInline ? ['--max-old-space-size=1000', '--input-type=module', '--eval', text] : ['host.mjs'];
      return cli(args, { command: [process.execPath], env }).exit(0);
    });
  },
});
