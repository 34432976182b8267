import { deepEqual, equal } from 'node:assert/strict';
import { readdir } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { apiOf } from '../support/api.js';
import { startFollowing } from './endings.js';
import { stepDown, whileRefusingWrites } from './faults.js';
import { hasFilter } from './options.js';
import { exited } from './stage.js';

const CLUSTER_WIDE = /writes on the source cannot be blocked: a block is cluster-wide/;

/** A line that filters the source and would block all of it is refused before it writes. The trial does without. */
export async function settleBlock(stage) {
  const { block, plan, arena } = stage;
  if (block.source !== 'line' || !hasFilter(plan)) return;
  const { summary } = await exited(stage.start(), 3);
  stage.countRefusal('a line with filters and a block', summary.error, CLUSTER_WIDE);
  deepEqual(await arena.dest.databases(), []);
  equal((await readdir(stage.folder)).includes('mirror.bookmark'), false);
  equal(await arena.dest.isBlocked(), false);
  stage.block = { flags: block.unblocked };
}

/** Resolves to the run once it says that the destination can be written. A block meets the workload in full swing. */
export async function commit(stage, { kill, stepDown: steppingDown }) {
  let run = await startFollowing(stage);
  const api = await apiOf(run);
  await api.until(({ canCommit }) => canCommit);
  if (stage.block.source === 'call' && hasFilter(stage.plan)) {
    const { errorDescription } = await api.post('commit', { blockWrites: true });
    stage.countRefusal('a commit with filters and a block', errorDescription, CLUSTER_WIDE);
    stage.block = { flags: stage.block.flags };
  }
  const { source: blocksSource } = stage.block;
  stage.workload.addRound();
  await sleep(stage.random('commit').between(0, 300));
  if (blocksSource) await stage.workload.prepareForBlock();
  else {
    await stage.workload.stop();
    await stage.sides.settle();
  }
  await begin(stage, api, blocksSource === 'call' ? { blockWrites: true } : {});
  const election = steppingDown && stepDown(stage, steppingDown);
  if (kill) run = await killAndRestart(stage, run, kill);
  const isOver = ({ state }) => state !== 'COMMITTING';
  const [{ state, canWrite, commitFailure }] = await Promise.all([(await apiOf(run)).until(isOver), election]);
  deepEqual({ state, canWrite, commitFailure }, { state: 'COMMITTED', canWrite: true, commitFailure: null });
  stage.done.commits++;
  stage.note('committed');
  await stage.workload.stop();
  if (blocksSource) equal(await stage.sides.source.isBlocked(), true, 'the source takes writes after the commit');
  return run;
}

/** The workload may give it something to copy or to index between the status and the call. */
async function begin(stage, api, body) {
  for (;;) {
    await api.until(({ canCommit }) => canCommit);
    const reply = await api.post('commit', body);
    stage.note(`commit gave ${JSON.stringify(reply)}`);
    if (reply.success) return;
    if (!reply.errorDescription.startsWith('it cannot be committed now')) throw new Error(JSON.stringify(reply));
  }
}

async function killAndRestart(stage, run, { delay, refusedWrites }) {
  await sleep(delay);
  await whileRefusingWrites(stage.sides, refusedWrites, () => killInState(stage, run));
  return stage.start();
}

/** Counts the kill by the bookmark's state, since these states pass between two lines of progress. */
export async function killInState(stage, run) {
  await run.kill();
  const { summary } = await stage.cli('status', '--json').exit(0);
  await stage.kill(run, summary.state);
}

/** It exits 5 if it has seen a write to the side that was left. */
export async function leaveCommitted(run) {
  run.send('SIGINT');
  await exited(run, 0);
}
