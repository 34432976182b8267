import { deepEqual, equal } from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { apiOf } from '../support/api.js';
import { killInState } from './commit.js';
import { isAmong } from './names.js';
import { call } from './steering.js';

/** Moves the workload to the new side, and reverses. Resolves to the run once it follows that side. */
export async function reverse(stage, committed) {
  const { lateWrite, kill } = stage.plan.reverse;
  const force = lateWrite && !stage.block.source;
  await stage.turn();
  if (force) await refuseAfterLateWrite(stage, committed);
  await sleep(stage.random('reverse').between(0, 500));
  let run = committed;
  if (kill) {
    // The kill may cut the answer off.
    const calling = (await apiOf(run)).post('reverse', { force }).catch(() => {});
    await sleep(kill.delay);
    await killInState(stage, run);
    const reply = await calling;
    if (reply && !reply.success) throw new Error(`reverse gave ${JSON.stringify(reply)}`);
    run = stage.start();
    if (reply) equal((await (await apiOf(run)).status()).isReversed, true, 'a reverse was answered, and forgotten');
  }
  const api = await apiOf(run);
  if (!(await api.status()).isReversed) await call(stage, run, 'reverse', { force });
  await api.until(({ state, isReversed }) => isReversed && state === 'RUNNING');
  return run;
}

/** The second write undoes the first, so a forced reverse must still end exact. */
async function refuseAfterLateWrite(stage, run) {
  const ledger = stage.arena.source.collection('books.ledger');
  await ledger.insertOne({ _id: 'late' });
  await ledger.deleteOne({ _id: 'late' });
  const api = await apiOf(run);
  const { errorDescription } = await api.post('reverse');
  stage.countRefusal('a reverse after late writes', errorDescription, /: 2 writes to books\.ledger,/);
  equal((await api.status()).state, 'COMMITTED');
}

/** Notes what the old side holds outside the selection, and returns a check that the way back has left it alone. */
export async function noteOutside(stage, names) {
  const { source } = stage.arena;
  const isOutside = (namespace) => isAmong(names, namespace);
  const list = async () => (await source.namespaces()).filter(isOutside);
  const [before, position] = [await list(), await source.position()];
  if (stage.plan.ttlPasses) stage.expiring = names;
  return async () => {
    deepEqual(await list(), before);
    deepEqual(
      (await stage.writtenSince(position)).filter(({ namespace }) => isOutside(namespace)),
      [],
    );
  };
}
