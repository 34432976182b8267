import { defineConfig } from 'vitest/config';

// These need other servers or a browser, so each has a script of its own, which gives its `--mode`.
const SEPARATE_TESTS = {
  versions: 'test/versions/**/*.test.ts',
  dashboard: 'test/http/dashboard-browser-*.test.ts',
  scale: 'test/scale/**/*.test.ts',
};

export default defineConfig(({ mode }) => ({
  test: {
    include: [SEPARATE_TESTS[mode] ?? 'test/**/*.test.ts'],
    exclude: mode in SEPARATE_TESTS ? [] : Object.values(SEPARATE_TESTS),
    provide: { reader: mode === 'stream' ? ['--changes', 'stream'] : [] },
    globalSetup: 'test/support/global-setup.js',
    maxWorkers: 3,
    testTimeout: 180_000,
    hookTimeout: 120_000,
  },
}));
