import { defineConfig } from 'vitest/config';

// These need other servers or a browser, so each has a script of its own, which gives its `--mode`.
const SEPARATE_TESTS = {
  versions: 'test/versions/**/*.test.ts',
  dashboard: 'test/http/dashboard-browser-*.test.ts',
  scale: 'test/scale/**/*.test.ts',
  stores: 'test/stores/**/*.test.ts',
};

// What either reader of changes has to do. `npm test` runs these on the oplog, and the mode `stream` on a change stream.
const READER_CONTRACT = [
  'values',
  'document-changes',
  'transactions',
  'collection-kinds',
  'capped',
  'time-series',
  'renames',
  'schema-changes-in-copy',
  'unique-indexes',
  'ttl',
  'users',
  'start-and-stop',
].map((name) => `test/e2e/${name}.test.ts`);

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === 'stream' ? READER_CONTRACT : [SEPARATE_TESTS[mode] ?? 'test/**/*.test.ts'],
    exclude: mode in SEPARATE_TESTS ? [] : Object.values(SEPARATE_TESTS),
    provide: { reader: mode === 'stream' ? ['--changes', 'stream'] : [] },
    globalSetup: 'test/support/global-setup.js',
    maxWorkers: 3,
    testTimeout: 180_000,
    hookTimeout: 120_000,
  },
}));
