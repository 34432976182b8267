import { deepEqual, equal } from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { apiOf } from '../support/api.js';
import { drawRate } from './options.js';
import { exited } from './stage.js';

/** Throws unless the call succeeds. */
export async function call(stage, run, route, body) {
  const reply = await (await apiOf(run)).post(route, body);
  if (!reply.success) throw new Error(`${route} gave ${JSON.stringify(reply)}\n${run.transcript()}`);
  stage.note(`${route} ${JSON.stringify(body ?? {})} was answered`);
}

export async function pause(stage, run) {
  await call(stage, run, 'pause');
  await stage.sides.dest.primary();
  stage.pausedAt = await stage.sides.dest.position();
  stage.done.pauses++;
  await sleep(stage.random('pause length').between(0, 300));
}

/** A pause outlasts a kill, and no document is written during it. An index build may go on. */
export async function resumeIfPaused(stage, run) {
  if (!stage.pausedAt) return;
  equal((await (await apiOf(run)).status()).state, 'PAUSED');
  const written = (await stage.writtenSince(stage.pausedAt)).filter(({ op }) => op !== 'c');
  deepEqual(written, [], `written during a pause, after ${stage.pausedAt}`);
  await call(stage, run, 'resume');
  stage.pausedAt = undefined;
}

export async function refuseWithoutPort(stage) {
  const { summary } = await exited(stage.startPlain(), 3);
  stage.countRefusal('a paused bookmark without --port', summary.error, /is paused, and without --port/);
}

export async function changeLimits(stage, run) {
  const random = stage.random('limits');
  const limits = {
    maxDocsPerSecond: null,
    maxBytesPerSecond: null,
    loadLevel: random.pick([null, 1, 2, 4]),
    ...(random.chance(0.8) && drawRate(random)),
  };
  await call(stage, run, 'limits', limits);
  deepEqual((await (await apiOf(run)).status()).limits, limits);
  stage.done.limitChanges++;
}
