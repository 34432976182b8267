import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { fileURLToPath } from 'node:url';

export const MIRROR = [process.execPath, fileURLToPath(new URL('../../bin/mirror.js', import.meta.url))];

/** The flags that `waitFor`, `caughtUp` and `summary` rely on. */
export const OBSERVED = ['--json', '--logFormat', 'json', '--progressInterval', '100ms'];

/** Orders two `seconds:increment` positions. */
export function comparePositions(left, right) {
  const [a, b] = [left, right].map((position) => position.split(':').map(Number));
  return a[0] - b[0] || a[1] - b[1];
}

/** One process of the built CLI. */
export class Run {
  stdout = '';
  stderr = '';
  /** The JSON lines of stderr so far. */
  logs = [];
  /** Undefined until the process has ended; then one of the two is null. */
  code;
  signal;

  #child;
  #source;
  #closed;
  #events = new EventEmitter();

  /** `source` is the deployment that `caughtUp` asks; `command` replaces `node bin/mirror.js`. */
  constructor(args, { cwd, env, source, command = MIRROR } = {}) {
    // Extra certificate authorities would slow every start, and could make a TLS test pass.
    const inherited = Object.entries(process.env).filter(([name]) => !/^MIRROR_|^NODE_EXTRA_CA_CERTS$/.test(name));
    this.args = args.map(String);
    this.#source = source;
    this.#child = spawn(command[0], [...command.slice(1), ...this.args], {
      cwd,
      env: { ...Object.fromEntries(inherited), ...env },
    });
    this.pid = this.#child.pid;
    this.stdin = this.#child.stdin;
    let unfinished = '';
    this.#child.stdout.setEncoding('utf8').on('data', (text) => {
      this.stdout += text;
      this.#events.emit('change');
    });
    this.#child.stderr.setEncoding('utf8').on('data', (text) => {
      this.stderr += text;
      const lines = (unfinished + text).split('\n');
      unfinished = lines.pop();
      this.logs.push(...lines.filter((line) => /^\{.*\}$/.test(line)).map((line) => JSON.parse(line)));
      this.#events.emit('change');
    });
    this.#closed = once(this.#child, 'close').then(([code, signal]) => {
      Object.assign(this, { code, signal });
      this.#events.emit('change');
    });
  }

  get running() {
    return this.code === undefined;
  }

  get output() {
    return this.stdout + this.stderr;
  }

  /** What `--json` printed. */
  get summary() {
    return JSON.parse(this.stdout);
  }

  /** The newest progress line. */
  get progress() {
    return this.logs.findLast(({ msg }) => msg === 'progress');
  }

  get warnings() {
    return this.logs.filter(({ level }) => level === 'warn').map(({ msg }) => msg);
  }

  /** Resolves to the first progress line that passes, from the newest one on. */
  waitFor(predicate, options) {
    const from = Math.max(0, this.logs.lastIndexOf(this.progress));
    const find = () => this.logs.slice(from).find((line) => line.msg === 'progress' && predicate(line));
    return this.#until(`progress ${predicate}`, find, options);
  }

  /** Resolves to the first log line that passes, past lines included. */
  waitForLog(predicate, options) {
    return this.#until(`log line ${predicate}`, () => this.logs.find(predicate), options);
  }

  waitForOutput(pattern, options) {
    return this.#until(`output ${pattern}`, () => pattern.exec(this.output), options);
  }

  /** Resolves once the run is ready and all that the source has taken so far is durable on the destination. */
  async caughtUp(options) {
    const target = await this.#source.position();
    const reached = () => {
      const { ready, position } = this.progress ?? {};
      return ready && position && comparePositions(position, target) >= 0 && this.progress;
    };
    return this.#until(`ready at ${target}`, reached, options);
  }

  /** Waits for the end, and throws if an exit code is given and the run had another. */
  async exit(expectedCode) {
    await this.#closed;
    if (expectedCode !== undefined && this.code !== expectedCode) {
      throw new Error(`expected exit code ${expectedCode}\n${this.transcript()}`);
    }
    return this;
  }

  /** Sends a signal without waiting for its effect. */
  send(signal) {
    this.#child.kill(signal);
  }

  /** Freezes the process during `work`, so that all of it falls within the phase that the run is in. */
  async frozen(work) {
    this.send('SIGSTOP');
    await work().finally(() => this.send('SIGCONT'));
  }

  /** Sends a signal and waits for the end. */
  kill(signal = 'SIGKILL') {
    this.send(signal);
    return this.exit();
  }

  /** The clean end of a following run: catches up, sends SIGTERM and expects exit code 0. */
  async finish() {
    await this.caughtUp();
    this.send('SIGTERM');
    return this.exit(0);
  }

  /** The command, its fate and its output, with each stretch of progress lines cut to the last. */
  transcript() {
    const isProgress = (line) => line?.includes('"msg":"progress"');
    const lines = this.stderr.split('\n').filter((line, i, all) => !(isProgress(line) && isProgress(all[i + 1])));
    const fate = this.running ? 'still running' : `ended with ${this.signal ?? this.code}`;
    const shown = [...lines.slice(-40), this.stdout].filter(Boolean).map((line) => line.slice(0, 2000));
    return [`$ mirror ${this.args.join(' ')}  (${fate})`, ...shown].join('\n');
  }

  async #until(description, find, { timeout = 60_000 } = {}) {
    const signal = AbortSignal.timeout(timeout);
    for (;;) {
      const found = find();
      if (found) return found;
      if (!this.running || signal.aborted) throw new Error(`never saw ${description}\n${this.transcript()}`);
      await once(this.#events, 'change', { signal }).catch(() => {});
    }
  }
}
