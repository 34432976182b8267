import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { build } from 'rolldown';

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const zodLicence = `/*! Includes zod.\n${readFileSync('node_modules/zod/LICENSE', 'utf8')}*/`;

async function bundleForBrowser(input) {
  const { output } = await build({ input, platform: 'browser', write: false, output: { format: 'esm' } });
  return output[0].code;
}

/** Imports `FILE?raw` as its text, and `FILE?bundled&raw` as a script. Vitest knows `raw` too, so it can load the importer. */
const textImports = {
  name: 'text-imports',
  resolveId: {
    filter: { id: /[?&]raw$/ },
    handler: (id, importer) => resolve(dirname(importer), id),
  },
  load: {
    filter: { id: /[?&]raw$/ },
    async handler(id) {
      const path = id.slice(0, id.lastIndexOf('?'));
      const text = id.endsWith('?bundled&raw') ? await bundleForBrowser(path) : readFileSync(path, 'utf8');
      return { code: `export default ${JSON.stringify(text)};`, moduleType: 'js' };
    },
  },
};

// Loading the source and zod file by file would add half again to the start-up, which cron pays every time.
export default {
  input: ['src/cli/main.ts', 'src/mongodb/threads/worker.ts', 'src/jobs/transform/transform-worker.ts'],
  platform: 'node',
  external: Object.keys(dependencies),
  plugins: [textImports],
  output: {
    dir: 'dist/cli',
    cleanDir: true,
    chunkFileNames: '[name].js',
    banner: ({ moduleIds }) => (moduleIds.some((id) => id.includes('zod')) ? zodLicence : ''),
  },
};
