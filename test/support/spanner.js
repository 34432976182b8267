import { afterAll } from 'vitest';
import { test as base } from './jobs.js';
import { EMULATOR, startSpanner } from './spanner-emulator.js';

export const DIALECTS = ['googlesql', 'postgresql'];

const ABSENT =
  'THE SPANNER EMULATOR IS NOT INSTALLED, SO ITS TESTS ARE SKIPPED. Install google-cloud-cli-spanner-emulator, or set SPANNER_EMULATOR_BINARY to an emulator_main.';
if (!EMULATOR) process.stderr.write(`\n${'!'.repeat(100)}\n${ABSENT}\n${'!'.repeat(100)}\n\n`);

/**
 * Adds `emulator`, one for the file, and `spanner`, an empty GoogleSQL database for the test. A test that takes either is
 * skipped where the emulator is absent. Call it at the top of a test file.
 */
export function withSpanner(test = base, flags = []) {
  let started;
  afterAll(async () => (await started)?.stop());
  return test.extend({
    emulator: async ({ skip }, use) => {
      if (!EMULATOR) skip(ABSENT);
      started ??= startSpanner(flags);
      await use(await started);
    },
    spanner: async ({ emulator }, use) => use(await emulator.database()),
  });
}
