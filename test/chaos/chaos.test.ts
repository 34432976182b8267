import { afterAll, beforeAll, expect, test } from 'vitest';
import { Arena } from './arena.js';
import { runSeed } from './trial.js';

let arena;

beforeAll(async () => {
  arena = await Arena.start();
});

afterAll(() => arena?.stop());

test.each([1, 2, 3])('seed %i ends exact after random writes, schema changes, kills and elections', async (seed) => {
  const { failure, kills, writes, schemaChanges } = await runSeed(arena, seed);
  if (failure) expect.fail(failure);
  expect(kills).toBeGreaterThanOrEqual(5);
  expect(writes).toBeGreaterThan(0);
  expect(schemaChanges).toBeGreaterThan(0);
});
