import { setTimeout as sleep } from 'node:timers/promises';
import { MongoError } from 'mongodb';
import { interruptOnceReady, runOnce } from './endings.js';
import { changeLimits, pause, refuseWithoutPort, resumeIfPaused } from './steering.js';

const PHASES = ['start-up', 'copy', 'catch-up', 'follow', 'finish'];
const REFUSAL_BEFORE_KILL = 200;

/** One of the plan's runs, from its start to its drawn end. */
export async function runUnderFaults(stage, step, running) {
  const { end, phase, cursorKill, stepDowns } = step;
  const faultsOn = (run) => [
    ...stepDowns.map(({ side, delay }) => intoItsWork(run, delay).then(() => stepDown(stage, side))),
    cursorKill && killCursors(stage, run, cursorKill.delay),
  ];
  if (end === 'once') return runOnce(stage, faultsOn);
  // This throttle holds the copy open, but would also keep the tail from ever catching up.
  const run = running ?? stage.start(...(phase === 'start-up' || phase === 'copy' ? stage.plan.throttle : []));
  await Promise.all([end === 'kill' ? kill(stage, run, step) : interruptOnceReady(stage, run), ...faultsOn(run)]);
}

async function kill(stage, run, { phase, delay, refusedWrites }) {
  const { plan, sides } = stage;
  if (phase !== 'start-up') {
    await resumeIfPaused(stage, run);
    await run.waitFor((line) => PHASES.indexOf(line.phase) >= PHASES.indexOf(phase));
    stage.workload.addRound();
    if (plan.changesLimits) await changeLimits(stage, run);
  }
  const random = stage.random('pause');
  const pauses = plan.pauses && phase !== 'start-up' && random.chance(0.6);
  const beforePause = pauses ? random.between(0, delay) : 0;
  if (pauses) {
    await sleep(beforePause);
    await pause(stage, run);
    if (random.chance(0.5)) {
      await stage.kill(run, 'a pause');
      return random.chance(0.3) && refuseWithoutPort(stage);
    }
    await resumeIfPaused(stage, run);
  }
  await sleep(delay - beforePause);
  await whileRefusingWrites(sides, refusedWrites, () => stage.kill(run));
}

export async function whileRefusingWrites(sides, refuses, work) {
  if (!refuses) return work();
  await sides.setDestinationRefusesWrites(true);
  await sleep(REFUSAL_BEFORE_KILL);
  await work();
  await sides.setDestinationRefusesWrites(false);
}

export async function stepDown(stage, side) {
  stage.note(`the primary of the present ${side} steps down`);
  await stage.sides[side].stepDown();
  stage.done.stepDowns++;
}

/** Start-up takes long on a busy machine, and a fault that is timed from the start would fall before any work. */
async function intoItsWork(run, delay) {
  while (run.running && !run.progress) await sleep(20);
  await sleep(delay);
}

async function killCursors(stage, run, delay) {
  await intoItsWork(run, delay);
  for (let killed = 0; run.running && killed === 0; await sleep(100)) {
    killed = await stage.sides
      .killCursors()
      .catch((error) => (error instanceof MongoError ? 0 : Promise.reject(error)));
    stage.done.cursorKills += killed;
    if (killed > 0) stage.note(`killed ${killed} cursors`);
  }
}
