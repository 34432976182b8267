import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFailed, onTestFinished, test } from 'vitest';
import { comparePositions, OBSERVED, Run } from '../support/cli.js';
import { wrongIn } from '../support/faults.js';
import { assertExact } from '../support/oracle.js';
import { Arena } from './arena.js';
import { drawPlan } from './plan.js';
import { Workload } from './workload.js';

const SEEDS = (process.env.MIRROR_VERIFY_SEEDS ?? '1,2').split(',').map(Number);
const ROUND_MS = 1500;
const MAX_LAG = 2;
const MAX_UNPACED_ROUNDS = 4;
/** Only against a hang: six servers and the other tests' may share two cores. */
const PATIENT = { timeout: 420_000 };

/** Runs of `mirror verify` within which two must settle everything. */
const MAX_PASSES = 5;

/** A collection that is replaced at every look is rightly unverified. Nothing replaces those of `books`. */
function alarmsIn(summary) {
  const isUnsettled = ({ source, missing, extra, different, schema }) =>
    !source.startsWith('books.') &&
    missing + extra + different === 0 &&
    schema.every(({ kind }) => kind === 'pending' || kind === 'unverified');
  return wrongIn(summary).filter((one) => !isUnsettled(one));
}

let arena;

beforeAll(async () => {
  arena = await Arena.start();
});

afterAll(() => arena?.stop());

test.each(SEEDS)(
  "seed %i: under the chaos test's writes and a kill, verify raises no false alarm and misses no fault",
  async (seed) => {
    await arena.wipe();
    const { source, dest } = arena;
    const { flags, expectation } = drawPlan(seed);
    const cwd = await mkdtemp(join(tmpdir(), 'mirror-test-'));
    const workload = new Workload(source.uri, seed, () => {});
    const runs = [];
    const start = (...args) =>
      runs[runs.push(new Run(['--source', source.uri, '--dest', dest.uri, ...OBSERVED, ...args], { cwd, source })) - 1];
    await workload.fill();
    workload.start();
    let following;
    // Paced by the clock alone, the schema changes would bury mirror on a slow machine. A copy has no lag to go by.
    let unpaced = 0;
    const keepsUp = ({ phase, lagSeconds } = {}) =>
      phase === 'catch-up' || phase === 'follow' ? lagSeconds <= MAX_LAG : unpaced++ < MAX_UNPACED_ROUNDS;
    const rounds = setInterval(() => keepsUp(following?.progress) && workload.addRound(), ROUND_MS);
    onTestFailed(() => console.error(runs.map((run) => run.transcript()).join('\n\n')));
    onTestFinished(async () => {
      clearInterval(rounds);
      await Promise.all([...runs.map((run) => run.kill()), workload.stop()]);
      await rm(cwd, { recursive: true });
    });

    const first = start(...flags, '--verify');
    following = first;
    await first.waitFor(({ verification }) => verification.phase === 'rechecking', PATIENT);
    let settled = 0;
    for (let pass = 0; pass < MAX_PASSES && settled < 2; pass++) {
      const { summary } = await start('verify').exit();
      expect(alarmsIn(summary)).toEqual([]);
      if (wrongIn(summary).length === 0) settled++;
    }
    expect(settled).toBe(2);
    const across = start('verify', '--maxDocsPerSecond', '400');
    await across.waitFor(({ phase }) => phase === 'verify');
    await first.kill();
    const second = start(...flags);
    following = second;
    expect(alarmsIn((await across.exit()).summary)).toEqual([]);
    expect(first.warnings.filter((warning) => warning.includes('differs from the source'))).toEqual([]);

    // The ledger's pages are among the busiest documents.
    const ledger = dest.collection('books.ledger');
    const fault = { pad: 'wrong' };
    // To add a field, mirror reads the page and writes it back whole, which wipes out a fault planted in between.
    while (!(await ledger.findOne(fault))) {
      await ledger.updateOne({ _id: 1 }, { $set: fault });
      const planted = await source.position();
      await second.waitFor(({ position }) => position && comparePositions(position, planted) >= 0, PATIENT);
    }
    const { summary } = await start('verify', '--repair', '--include', 'books').exit(0);
    expect(wrongIn(summary)).toMatchObject([{ source: 'books.ledger', different: 1 }]);

    clearInterval(rounds);
    await workload.stop();
    await arena.settle();
    await second.finish();
    await assertExact(source, dest, expectation);
    expect(workload.counts.schemaChanges).toBeGreaterThan(0);
  },
  PATIENT.timeout,
);
