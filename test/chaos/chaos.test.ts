import { afterAll, beforeAll, expect, test } from 'vitest';
import { Arena } from './arena.js';
import { optionsOf } from './options.js';
import { drawPlan } from './plan.js';
import { runSeed } from './trial.js';

const SEEDS = [4, 18, 61];

let arena;

beforeAll(async () => {
  arena = await Arena.start();
});

afterAll(() => arena?.stop());

test('between them, the seeds draw every option', () => {
  expect(SEEDS.flatMap((seed) => optionsOf(drawPlan(seed)))).toEqual(
    expect.arrayContaining([
      ...['change stream', 'filters', 'renames', 'spool', '--consistent', '--verify', '--once in a loop'],
      ...['throttled tail', 'limits through the API', 'pauses', 'commit with a kill', 'reverse with a kill'],
    ]),
  );
});

test.each(SEEDS)('seed %i ends exact after random writes, schema changes, kills and elections', async (seed) => {
  const { failure, kills, writes, schemaChanges } = await runSeed(arena, seed);
  if (failure) expect.fail(failure);
  expect(kills).toBeGreaterThanOrEqual(5);
  expect(writes).toBeGreaterThan(0);
  expect(schemaChanges).toBeGreaterThan(0);
});
