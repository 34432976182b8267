import { ok } from 'node:assert/strict';
import { waitUntil } from '../support/wait.js';
import { exited } from './stage.js';
import { resumeIfPaused } from './steering.js';

/** Every plan selects it, and none renames it. */
const MARKS = 'books.marks';

/** A `--once` under live writes, which must bring over what the source had when it began. */
export async function runOnce(stage, faultsOn = () => []) {
  const { source, dest } = stage.sides;
  const mark = { _id: stage.runs.length };
  await waitUntil('a mark is written', () => source.collection(MARKS).replaceOne(mark, {}, { upsert: true }));
  const run = stage.startOnce();
  await Promise.all([resumeIfPaused(stage, run).then(() => exited(run)), ...faultsOn(run)]);
  await assertDone(run);
  ok(await dest.collection(MARKS).findOne(mark), `--once left an earlier write behind\n${run.transcript()}`);
}

/** A collection that is replaced while `--once --verify` scans it is rightly unverified, which exits 5. */
async function assertDone(run) {
  const { differences, unverified } = run.progress?.verification ?? {};
  await run.exit(differences === 0 && unverified > 0 ? 5 : 0);
}

export async function loopOnce(stage, times) {
  if (stage.block?.flags.length > 0) {
    const { summary } = await exited(stage.start('--once'), 2);
    stage.countRefusal('--once with a block', summary.error, /write blocking cannot be used with --once/);
  }
  for (let left = times; left > 0; left--) await runOnce(stage);
}

export async function killWhileFinishing(stage) {
  const run = stage.startOnce();
  await resumeIfPaused(stage, run);
  await run.waitForLog(({ phase }) => phase === 'finish');
  await run.kill();
  if (run.signal === 'SIGKILL') stage.countKill(run.progress.phase);
  else await assertDone(run);
}

/** Starts a run, and leaves the workload going. The verifier, if there is one, has scanned everything under it. */
export async function startFollowing(stage) {
  const run = stage.start();
  await resumeIfPaused(stage, run);
  await run.waitFor(() => true);
  for (const phases of stage.plan.verify ? [['scanning', 'rechecking'], ['rechecking']] : []) {
    await run.waitFor(({ verification }) => phases.includes(verification?.phase));
    stage.workload.addRound();
  }
  return run;
}

export async function endCleanly(stage) {
  const following = stage.plan.ending === 'signal' && (await startFollowing(stage));
  await stage.workload.stop();
  await stage.sides.settle();
  if (following) return interruptOnceReady(stage, following);
  const run = stage.startOnce();
  await resumeIfPaused(stage, run);
  await exited(run, 0);
}

export async function interruptOnceReady(stage, run) {
  await resumeIfPaused(stage, run);
  await run.waitFor(({ ready }) => ready);
  await stage.sides.source.primary();
  await run.caughtUp();
  run.send('SIGINT');
  await exited(run, 0);
}
