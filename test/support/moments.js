import { describe, expect } from 'vitest';
import { test as onSharedServers } from './fixture.js';
import { holdInserts } from './held-writes.js';
import { fill } from './writer.js';

const WRITE_COMMANDS = [
  ...['insert', 'update', 'delete', 'create', 'drop', 'dropDatabase'],
  ...['renameCollection', 'collMod', 'convertToCapped', 'createIndexes', 'dropIndexes'],
];
const PRIMARY_STEPPED_DOWN = { code: 189, errmsg: 'made to fail by a test' };

/**
 * @typedef {object} Scenario Its functions get `{ source, dest, db }`, where `db` is the source's database `shop`.
 * @property {Function} [before] What the source holds when mirroring starts.
 * @property {Function[]} steps What happens to it then.
 * @property {string[]} [flags]
 * @property {object} [expectation] For the oracle.
 * @property {Function} [after] Further checks, once the two sides are known to be exact.
 * @property {Function} [test] From `testOnOwnServers`.
 */

/** Starts a run whose copy waits on the database `gate`, after its plan and before it reads anything smaller. */
export async function startHeldCopy({ source, dest, start }, ...flags) {
  await fill(source.collection('gate.largest'), 20, 100_000);
  const hold = await holdInserts(dest, 'gate.largest');
  const run = start('-j', '1', ...flags);
  await hold.reached();
  return { run, release: hold.off };
}

/**
 * Runs `--once`, and kills it when the destination has applied one more write than it acknowledged.
 * Resolves to false if the run needed no more than `acknowledged` writes, and so ended by itself.
 */
async function killAfterWrite({ dest, start }, acknowledged, ...flags) {
  const data = { failCommands: WRITE_COMMANDS, writeConcernError: PRIMARY_STEPPED_DOWN };
  const failure = await dest.failPoint('failCommand', data, acknowledged > 0 ? { skip: acknowledged } : 'alwaysOn');
  const run = start('--once', ...flags);
  await run.waitFor(({ waitingFor }) => waitingFor).catch((error) => run.code === 0 || Promise.reject(error));
  await run.kill();
  await failure.off();
  return run.code !== 0;
}

const MOMENTS = {
  // The copy then reads the final state, and every change is replayed on data that is newer than itself.
  async 'before the copy reads it'(context, steps, flags) {
    const { run, release } = await startHeldCopy(context, ...flags);
    for (const step of steps) await step();
    await release();
    await run.finish();
  },

  async 'one change at a time'({ start, expectExact }, steps, flags, expectation) {
    const run = start(...flags);
    await run.caughtUp();
    for (const step of steps) {
      await step();
      await run.caughtUp();
      await expectExact({ ...expectation, indexes: false });
    }
    await run.finish();
  },

  async 'as one backlog'({ mirror }, steps, flags) {
    await mirror('--once', ...flags);
    for (const step of steps) await step();
    await mirror('--once', ...flags);
  },

  async 'replayed after crashes'(context, steps, flags) {
    await context.mirror('--once', ...flags);
    for (const step of steps) await step();
    expect(await killAfterWrite(context, 0, ...flags)).toBe(true);
    for (const acknowledged of [1, 3]) {
      if (!(await killAfterWrite(context, acknowledged, ...flags))) return;
    }
    await context.mirror('--once', ...flags);
  },
};

/**
 * Defines a test for each moment at which mirror can meet the scenario's changes. Each must end exact.
 * @param {Scenario} scenario
 */
export function testAtEachMoment(name, { before, steps, flags = [], expectation, after, test = onSharedServers }) {
  describe(name, () => {
    for (const [moment, play] of Object.entries(MOMENTS)) {
      test(moment, async ({ source, dest, start, mirror, expectExact }) => {
        const sides = { source, dest, db: source.db('shop') };
        await before?.(sides);
        const bound = steps.map((step) => () => step(sides));
        await play({ source, dest, start, mirror, expectExact }, bound, flags, expectation);
        await expectExact(expectation);
        await after?.(sides);
      });
    }
  });
}
