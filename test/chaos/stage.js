import { resolve } from 'node:path';
import { MIRROR, OBSERVED, Run } from '../support/cli.js';
import { writesSince } from '../support/steered.js';
import { isAmong } from './names.js';
import { seededRandom } from './random.js';
import { Workload } from './workload.js';

const COMMAND = process.env.MIRROR_BIN ? [process.execPath, resolve(process.env.MIRROR_BIN)] : MIRROR;
const LONGEST_RUN = 90_000;

/** What the parts of one seed's trial share: the line, its runs, the workload, and the record of what was done. */
export class Stage {
  runs = [];
  notes = [];
  done = {
    killedIn: [],
    refusals: [],
    cursorKills: 0,
    stepDowns: 0,
    pauses: 0,
    limitChanges: 0,
    commits: 0,
    snapshots: 0,
  };
  /** The destination's position when mirror was paused, for as long as it is. */
  pausedAt;
  /** What the destination holds outside the selection, if its TTL passes may delete there. */
  expiring = [];
  #workloads = [];

  constructor(arena, seed, plan, folder) {
    Object.assign(this, { arena, seed, plan, folder });
    /** The arena in the direction that the data flows in. The line always names the first. */
    this.sides = arena;
    this.block = plan.commit.block;
    this.#workloads.push(new Workload(arena.source.uri, seed, (text) => this.note(text)));
  }

  get workload() {
    return this.#workloads.at(-1);
  }

  get counts() {
    const total = (key) => this.#workloads.reduce((sum, { counts }) => sum + counts[key], 0);
    const written = Object.keys(this.workload.counts).map((key) => [key, total(key)]);
    return { ...this.done, ...Object.fromEntries(written), kills: this.done.killedIn.length };
  }

  /** Draws for the newest run. */
  random(purpose) {
    return seededRandom(this.seed, `${purpose} ${this.runs.length}`);
  }

  /** The destination's writes after that position, other than its own expiry outside the selection. */
  async writtenSince(position) {
    return (await writesSince(this.sides.dest, position))
      .map((write) => write.split(' '))
      .map(([op, namespace]) => ({ op, namespace }))
      .filter(({ op, namespace }) => op !== 'd' || !isAmong(this.expiring, namespace));
  }

  /** Moves the application to the new side. */
  async turn() {
    const { seed, plan, arena } = this;
    this.sides = arena.reversed;
    this.#workloads.push(
      new Workload(arena.dest.uri, `${seed} back`, (text) => this.note(text), plan.expectation.renames),
    );
    await this.workload.survey();
    this.workload.start();
    this.workload.addRound();
  }

  /** Starts the seed's line. A flag given here wins over the line's. */
  start(...flags) {
    return this.startPlain(...this.#port, ...(this.block?.flags ?? []), ...flags);
  }

  /** Without the line's write block, which is refused beside `--once`. */
  startOnce() {
    return this.startPlain(...this.#port, '--once');
  }

  get #port() {
    const { pauses, changesLimits, commit } = this.plan;
    return pauses || changesLimits || commit ? ['--port', 0] : [];
  }

  /** Without a port or a write block. */
  startPlain(...flags) {
    const { arena, plan } = this;
    const run = this.cli(
      ...['--source', arena.source.uri, '--dest', arena.dest.uri, ...OBSERVED, '--verbosity', 'debug'],
      ...plan.flags,
      ...(plan.consistent ? ['--consistent'] : []),
      ...(plan.verify ? ['--verify'] : []),
      ...Object.entries(plan.tailRate).flatMap(([name, rate]) => [`--${name}`, rate]),
      ...flags,
    );
    this.runs.push(run);
    this.workload.addRound();
    this.note(`run ${this.runs.length} starts`);
    return run;
  }

  cli(...args) {
    const source = { position: () => this.sides.source.position() };
    return new Run(args, { cwd: this.folder, source, command: COMMAND });
  }

  async kill(run, phase) {
    await run.kill();
    if (run.signal !== 'SIGKILL') throw new Error(`mirror exited by itself\n${run.transcript()}`);
    this.countKill(phase ?? run.progress?.phase ?? 'start-up');
  }

  countKill(phase) {
    this.done.killedIn.push(phase);
    this.note(`killed in ${phase}`);
  }

  /** Throws unless what mirror said gives that reason. */
  countRefusal(what, said, reason) {
    if (!reason.test(said)) throw new Error(`${what} was not refused with ${reason}, but: ${said}`);
    this.done.refusals.push(what);
    this.note(`${what} was refused`);
  }

  note(text) {
    this.notes.push(`${new Date().toISOString()} ${text}`);
  }

  async clear() {
    await Promise.all(this.runs.map((run) => run.kill()));
    await Promise.all(this.#workloads.map((workload) => workload.stop()));
  }
}

export async function exited(run, code) {
  const hung = setTimeout(() => run.send('SIGKILL'), LONGEST_RUN);
  return run.exit(code).finally(() => clearTimeout(hung));
}
