import { defineConfig } from 'vitest/config';

// Version pairs need other servers, so `npm run test:versions` runs them, with `--mode versions`.
const VERSION_TESTS = 'test/versions/**/*.test.ts';

export default defineConfig(({ mode }) => ({
  test: {
    include: [mode === 'versions' ? VERSION_TESTS : 'test/**/*.test.ts'],
    exclude: mode === 'versions' ? [] : [VERSION_TESTS],
    globalSetup: 'test/support/global-setup.js',
    maxWorkers: 3,
    testTimeout: 180_000,
    hookTimeout: 120_000,
  },
}));
