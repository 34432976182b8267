import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { assertExact } from '../support/oracle.js';
import { commit, leaveCommitted, settleBlock } from './commit.js';
import { endCleanly, killWhileFinishing, loopOnce } from './endings.js';
import { keepEvidence } from './evidence.js';
import { runUnderFaults } from './faults.js';
import { expectationBack } from './names.js';
import { optionsOf } from './options.js';
import { drawPlan } from './plan.js';
import { noteOutside, reverse } from './reverse.js';
import { Snapshots } from './snapshots.js';
import { Stage } from './stage.js';

/** Runs one seed on an arena. Resolves to what was done, with `failure` set to a report unless the mirror was exact. */
export async function runSeed(arena, seed) {
  await arena.wipe();
  const folder = await mkdtemp(join(tmpdir(), `mirror-chaos-${seed}-`));
  const stage = new Stage(arena, seed, drawPlan(seed), folder);
  const options = optionsOf(stage.plan);
  const snapshots = new Snapshots(stage);
  try {
    if (stage.plan.consistent) snapshots.start();
    await play(stage).finally(() => Promise.all([stage.clear(), snapshots.stop()]));
    assertNoAlarm(stage);
    stage.done.snapshots = snapshots.judge();
    await rm(folder, { recursive: true });
    return { ...stage.counts, options };
  } catch (error) {
    return { ...stage.counts, options, failure: await keepEvidence(stage, error) };
  }
}

async function play(stage) {
  const { arena, plan } = stage;
  stage.firstPosition = await arena.source.position();
  await stage.workload.fill();
  if (plan.commit) await settleBlock(stage);
  stage.workload.start();
  await underFaults(stage, plan.runs);
  if (plan.onceLoop) await loopOnce(stage, plan.onceLoop);
  if (plan.killWhileFinishing) await killWhileFinishing(stage);
  const committed = await end(stage, plan.commit, plan.expectation);
  if (plan.reverse) await playBack(stage, committed);
  else if (committed) await leaveCommitted(committed);
}

async function playBack(stage, committed) {
  const { plan } = stage;
  const expectation = expectationBack(plan.expectation);
  const assertOutsideUntouched = await noteOutside(stage, expectation.ignore);
  // What a blocked $out left stays out of the way back, and the old side drops its own at its next election.
  const scratch = async (side) => (await side.namespaces()).filter((name) => name.includes('.tmp.agg_out.'));
  expectation.except = [...expectation.except, ...(await scratch(stage.arena.dest))];
  expectation.ignore = [...expectation.ignore, ...(await scratch(stage.arena.source))];
  await underFaults(stage, plan.runsBack, await reverse(stage, committed));
  if (plan.onceLoop) await loopOnce(stage, 2);
  const last = await end(stage, plan.reverse.commit, expectation);
  if (last) await leaveCommitted(last);
  await assertOutsideUntouched();
}

/** The first step falls on `running`, if there is such a run. */
async function underFaults(stage, steps, running) {
  await stage.sides.setDestinationTtlPasses(stage.plan.ttlPasses);
  for (const [index, step] of steps.entries()) await runUnderFaults(stage, step, index === 0 ? running : undefined);
  await stage.sides.setDestinationTtlPasses(false);
}

/** Resolves to the run, if a commit has left it running. */
async function end(stage, drawnCommit, expectation) {
  const committed = drawnCommit ? await commit(stage, drawnCommit) : await endCleanly(stage);
  await assertExact(stage.sides.source, stage.sides.dest, expectation);
  return committed;
}

/** Nothing but mirror writes to the destination, so any difference that `--verify` reports is a false one. */
function assertNoAlarm({ runs }) {
  const isAlarm = ({ msg, verification }) => verification?.differences > 0 || msg?.includes('differs from the source');
  for (const [index, run] of runs.entries()) {
    const alarm = run.logs.find(isAlarm);
    if (alarm) throw new Error(`run ${index + 1} reported a difference: ${JSON.stringify(alarm)}`);
  }
}
