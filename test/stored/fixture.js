import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { OBSERVED } from '../support/cli.js';
import { test as base } from '../support/fixture.js';

export const test = base.extend({
  /** Writes a file into the working folder; anything but text and bytes, as JSON. */
  put: ({ folder }, use) =>
    use(async (name, content) => {
      const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
      await mkdir(dirname(join(folder, name)), { recursive: true });
      await writeFile(join(folder, name), isRaw ? content : JSON.stringify(content));
    }),

  job: ({ cli }, use) => use((command, ...flags) => cli(command, 'job.json', OBSERVED, ...flags)),
});
