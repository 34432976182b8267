import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { declarations, licences, textImports } from './scripts/build-plugins.js';

const read = (path) => JSON.parse(readFileSync(path, 'utf8'));
const { dependencies, peerDependencies } = read('package.json');
const ofDriver = read('node_modules/mongodb/package.json').peerDependencies;
const PACKAGES = [...Object.keys({ ...dependencies, ...peerDependencies, ...ofDriver }), 'google-auth-library'];

/** Loaded file by file, these take longer than a small run itself. */
const ON_EVERY_RUN = ['bson', 'commander', 'mongodb', 'mongodb-connection-string-url', 'p-limit'];

const PUBLIC = ['src/index.ts', 'src/transform.ts'];

const bundle = (name, input, { bundled = [], plugins = [], output, ...rest } = {}) => ({
  input,
  platform: 'node',
  external: (id) => PACKAGES.some((one) => !bundled.includes(one) && (id === one || id.startsWith(`${one}/`))),
  plugins: [textImports, licences, ...plugins],
  output: { dir: `dist/${name}`, cleanDir: true, chunkFileNames: '[name].js', ...output },
  ...rest,
});

export default [
  bundle('loader', ['src/cli/loader.ts']),
  // CommonJS, since only a script can be given its bytecode.
  bundle('cli', ['src/cli/main.ts'], {
    bundled: ON_EVERY_RUN,
    // Else there would be two: one that the driver requires, and one that mirror imports.
    resolve: { alias: { bson: createRequire(import.meta.url).resolve('bson') } },
    output: {
      format: 'cjs',
      strict: true,
      dynamicImportInCjs: false,
      entryFileNames: '[name].cjs',
      chunkFileNames: '[name].cjs',
      comments: false,
    },
  }),
  bundle('library', PUBLIC, { plugins: [declarations(...PUBLIC)], checks: { ineffectiveDynamicImport: false } }),
  bundle('threads', ['src/mongodb/threads/worker.ts', 'src/jobs/transform/transform-worker.ts']),
];
