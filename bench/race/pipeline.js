import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpuSeconds, peakMegabytes } from './usage.js';

const SAMPLE_MS = 25;
const STOP_MS = 10_000;
const KEPT_OUTPUT = 2000;

const running = new Set();
// A paused process would otherwise outlive an interrupted benchmark for good.
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

/** A contestant's processes, each one's stdout feeding the next, with their CPU time and peak memory. */
export class Pipeline {
  /** The end of what the processes printed. */
  output = '';
  /** Set once a process has ended in anything but exit code 0. */
  failure;
  /** When the last process exited, in epoch milliseconds. */
  endedAt;
  #members = [];
  #ended;

  constructor(commands, { cwd, env }) {
    for (const [program, ...args] of commands) {
      const previous = this.#members.at(-1)?.child;
      const child = spawn(program, args, {
        cwd,
        env: { ...process.env, ...env },
        stdio: [previous?.stdout ?? 'pipe', 'pipe', 'pipe'],
      });
      // Only the next process may hold the pipe, or the writer never learns that its reader died.
      previous?.stdout.destroy();
      child.stderr.on('data', (text) => this.#keep(text));
      running.add(child);
      this.#members.push({ child, cpuSeconds: 0, mainCpuSeconds: 0, peakMegabytes: 0 });
    }
    this.#members.at(-1).child.stdout.on('data', (text) => this.#keep(text));

    const sampler = setInterval(() => this.#sample(), SAMPLE_MS);
    this.#ended = Promise.all(this.#members.map(({ child }) => this.#watch(child))).then(() => {
      clearInterval(sampler);
      this.endedAt = Date.now();
    });
  }

  usage() {
    this.#sample();
    const total = (key) => this.#members.reduce((sum, member) => sum + member[key], 0);
    return {
      cpuSeconds: total('cpuSeconds'),
      mainCpuSeconds: total('mainCpuSeconds'),
      peakMegabytes: total('peakMegabytes'),
    };
  }

  closeInput() {
    this.#members[0].child.stdin.end();
  }

  signal(name) {
    for (const { child } of this.#members) child.kill(name);
  }

  async stop(signal = 'SIGKILL') {
    this.signal(signal);
    this.signal('SIGCONT');
    const deadline = setTimeout(() => this.signal('SIGKILL'), STOP_MS);
    await this.#ended;
    clearTimeout(deadline);
  }

  async #watch(child) {
    const [code, signal] = await once(child, 'exit');
    running.delete(child);
    if (code !== 0) this.failure ??= signal ?? `exit code ${code}`;
  }

  // /proc forgets a process as it is reaped, so the last sample stands for one that has ended.
  #sample() {
    for (const member of this.#members) {
      if (!running.has(member.child)) continue;
      member.cpuSeconds = cpuSeconds(member.child.pid);
      member.mainCpuSeconds = cpuSeconds(member.child.pid, member.child.pid);
      member.peakMegabytes = Math.max(member.peakMegabytes, peakMegabytes(member.child.pid));
    }
  }

  #keep(text) {
    this.output = (this.output + text).slice(-KEPT_OUTPUT);
  }
}
