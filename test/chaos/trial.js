import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoError } from 'mongodb';
import { MIRROR, OBSERVED, Run } from '../support/cli.js';
import { assertExact } from '../support/oracle.js';
import { keepEvidence } from './evidence.js';
import { drawPlan } from './plan.js';
import { Workload } from './workload.js';

const COMMAND = process.env.MIRROR_BIN ? [process.execPath, resolve(process.env.MIRROR_BIN)] : MIRROR;
const PHASES = ['start-up', 'copy', 'catch-up', 'follow', 'finish'];
const REFUSAL_BEFORE_KILL = 200;
const LONGEST_RUN = 90_000;

/** Runs one seed on an arena. Resolves to what was done, with `failure` set to a report unless the mirror was exact. */
export async function runSeed(arena, seed) {
  await arena.wipe();
  const folder = await mkdtemp(join(tmpdir(), `mirror-chaos-${seed}-`));
  const trial = new Trial(arena, seed, folder);
  try {
    await trial.run();
    await rm(folder, { recursive: true });
    return trial.counts;
  } catch (error) {
    return { ...trial.counts, failure: await keepEvidence(trial, error) };
  }
}

/** Start-up takes long on a busy machine, and a fault that is timed from the start would fall before any work. */
async function intoItsWork(run, delay) {
  while (run.running && !run.progress) await sleep(20);
  await sleep(delay);
}

class Trial {
  runs = [];
  notes = [];
  #faults = { killedIn: [], cursorKills: 0, stepDowns: 0 };
  #workload;

  constructor(arena, seed, folder) {
    Object.assign(this, { arena, seed, folder, plan: drawPlan(seed) });
    this.#workload = new Workload(arena.source.uri, seed, (text) => this.#note(text));
  }

  get counts() {
    return { ...this.#faults, ...this.#workload.counts, kills: this.#faults.killedIn.length };
  }

  async run() {
    const { arena, plan } = this;
    try {
      this.firstPosition = await arena.source.position();
      await this.#workload.fill();
      await arena.setDestinationTtlPasses(plan.ttlPasses);
      this.#workload.start();
      for (const step of plan.runs) await this.#runUnderFaults(step);
      await arena.setDestinationTtlPasses(false);
      await this.#lastRun();
    } finally {
      await Promise.all(this.runs.map((run) => run.kill()));
      await this.#workload.stop();
    }
    await assertExact(arena.source, arena.dest, plan.expectation);
  }

  async #runUnderFaults({ end, phase, delay, refusedWrites, cursorKill, stepDowns }) {
    // The throttle holds the copy open, but would also keep the tail from ever catching up.
    const throttle = phase === 'start-up' || phase === 'copy' ? this.plan.throttle : [];
    const run = this.#start(...(end === 'once' ? ['--once'] : throttle));
    const faults = stepDowns.map((stepDown) => this.#stepDown(run, stepDown));
    if (cursorKill) faults.push(this.#killCursors(run, cursorKill.delay));
    const ends = {
      kill: () => this.#kill(run, phase, delay, refusedWrites),
      once: () => this.#exitsCleanly(run),
      signal: () => this.#interruptOnceReady(run),
    };
    await Promise.all([ends[end](), ...faults]);
  }

  async #kill(run, phase, delay, refusedWrites) {
    if (phase !== 'start-up') {
      await run.waitFor((line) => PHASES.indexOf(line.phase) >= PHASES.indexOf(phase));
      this.#workload.addRound();
    }
    await sleep(delay);
    if (refusedWrites) {
      await this.arena.setDestinationRefusesWrites(true);
      await sleep(REFUSAL_BEFORE_KILL);
    }
    await run.kill();
    if (refusedWrites) await this.arena.setDestinationRefusesWrites(false);
    if (run.signal !== 'SIGKILL') throw new Error(`mirror exited by itself\n${run.transcript()}`);
    this.#countKill(run);
  }

  async #lastRun() {
    const { ending, killWhileFinishing } = this.plan;
    if (killWhileFinishing) {
      const run = this.#start('--once');
      await run.waitForLog(({ phase }) => phase === 'finish');
      await run.kill();
      if (run.signal === 'SIGKILL') this.#countKill(run);
      else await run.exit(0);
    }
    const following = ending === 'signal' && this.#start();
    if (following) await following.waitFor(() => true);
    await this.#workload.stop();
    await this.arena.settle();
    await (following ? this.#interruptOnceReady(following) : this.#exitsCleanly(this.#start('--once')));
  }

  #start(...flags) {
    const { source, dest } = this.arena;
    const args = ['--source', source.uri, '--dest', dest.uri, ...OBSERVED, ...this.plan.flags, ...flags];
    this.runs.push(new Run([...args, '--verbosity', 'debug'], { cwd: this.folder, source, command: COMMAND }));
    this.#workload.addRound();
    this.#note(`run ${this.runs.length} starts`);
    return this.runs.at(-1);
  }

  async #interruptOnceReady(run) {
    await run.waitFor(({ ready }) => ready);
    await this.arena.source.primary();
    await run.caughtUp();
    run.send('SIGINT');
    await this.#exitsCleanly(run);
  }

  async #exitsCleanly(run) {
    const hung = setTimeout(() => run.send('SIGKILL'), LONGEST_RUN);
    await run.exit(0).finally(() => clearTimeout(hung));
  }

  #countKill(run) {
    const phase = run.progress?.phase ?? 'start-up';
    this.#faults.killedIn.push(phase);
    this.#note(`killed in ${phase}`);
  }

  async #killCursors(run, delay) {
    await intoItsWork(run, delay);
    for (let killed = 0; run.running && killed === 0; await sleep(100)) {
      killed = await this.arena
        .killCursors()
        .catch((error) => (error instanceof MongoError ? 0 : Promise.reject(error)));
      this.#faults.cursorKills += killed;
      if (killed > 0) this.#note(`killed ${killed} cursors`);
    }
  }

  async #stepDown(run, { side, delay }) {
    await intoItsWork(run, delay);
    this.#note(`the ${side} primary steps down`);
    await this.arena[side].stepDown();
    this.#faults.stepDowns++;
  }

  #note(text) {
    this.notes.push(`${new Date().toISOString()} ${text}`);
  }
}
