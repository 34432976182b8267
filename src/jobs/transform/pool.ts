/** The worker threads that run a stage's module. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import pLimit, { type LimitFunction } from 'p-limit';
import { embedded } from '../../bson/reader.js';
import { ExitCode, MirrorError, messageOf } from '../../common/errors.js';
import { MB } from '../../common/units.js';
import { workerEntry } from '../../common/worker-entry.js';
import type { Failure, Shaped } from '../failure.js';
import type { ModuleRules } from '../job.js';
import { type Greeting, LIST_OF_ONE, type Reply, type Request, type WorkerSetup } from './messages.js';

export interface PoolOptions {
  readonly size: number;
  readonly timeoutMS: number;
  readonly maxMemory: number;
  /** Is told of each batch, and of each call that ended its worker. */
  measured(reply: Pick<Reply, 'latencies' | 'seconds'> | undefined, exceptions: number): void;
}

/** One call of the module: a document, or for a conflict the source's and the destination's. */
export interface Call {
  readonly kind: Request['calls'][number];
  readonly documents: readonly Buffer[];
}

const START_TIMEOUT_MS = 60_000;
/** Counting looks, not time, keeps a suspended process from finding that everything has timed out. */
const LOOKS_PER_TIMEOUT = 10;
const POSTPONED: Failure = { step: 'transform', message: 'postponed', isRetryable: true, isPostponed: true };

class Runner {
  isAlive = true;
  readonly current = new Int32Array(new SharedArrayBuffer(4));
  readonly worker: Worker;
  /** Why it died. */
  private readonly death = new AbortController();

  constructor(rules: ModuleRules, namespace: string, maxMemory: number) {
    const workerData: WorkerSetup = { rules, namespace, current: this.current };
    const resourceLimits = { maxOldGenerationSizeMb: Math.ceil(maxMemory / MB) };
    this.worker = new Worker(workerEntry('transform-worker'), {
      workerData,
      resourceLimits,
      stdout: true,
    });
    // What the module prints must not get into the JSON on stdout.
    this.worker.stdout.on('data', (text: Buffer) => process.stderr.write(text));
    this.worker.on('error', (error) => this.kill(`it ended its thread: ${messageOf(error)}`));
    this.worker.on('exit', () => this.kill('it ended its thread'));
  }

  /** Resolves to the next message, or to the reason why there is none. */
  async answer<Message>(timeoutMS: number): Promise<Message | string> {
    let [seen, looks] = [-1, 0];
    const watch = setInterval(() => {
      const current = Atomics.load(this.current, 0);
      [seen, looks] = [current, current === seen ? looks + 1 : 0];
      if (looks >= LOOKS_PER_TIMEOUT) this.kill(`it timed out after ${timeoutMS / 1000} s`);
    }, timeoutMS / LOOKS_PER_TIMEOUT);
    const { signal } = this.death;
    return once(this.worker, 'message', { signal })
      .then(
        ([message]) => message as Message,
        () => String(signal.reason),
      )
      .finally(() => clearInterval(watch));
  }

  kill(reason: string): void {
    this.isAlive = false;
    this.death.abort(reason);
    void this.worker.terminate();
  }
}

export class Pool {
  private readonly all = new Set<Runner>();
  private readonly idle: Runner[] = [];
  private readonly limit: LimitFunction;

  constructor(
    private readonly rules: ModuleRules,
    private readonly namespace: string,
    private readonly options: PoolOptions,
  ) {
    this.limit = pLimit(options.size);
  }

  /** Throws unless the module loads, has what the job needs, and gets through its `init`. */
  async check(): Promise<void> {
    this.idle.push(await this.take(ExitCode.usage));
  }

  /** After a call that ends its worker the rest are postponed, so that an error limit is reached before more hang. */
  async run(calls: readonly Call[]): Promise<Shaped[]> {
    if (calls.length === 0) return [];
    const outcome = await this.limit(() => this.send(calls));
    if (Array.isArray(outcome)) return outcome;
    const { index, message } = outcome;
    this.options.measured(undefined, 1);
    const failure: Failure = {
      step: calls[index]?.kind === 'conflict' ? 'conflict' : 'transform',
      message,
      isRetryable: true,
    };
    return [...(await this.run(calls.slice(0, index))), failure, ...calls.slice(index + 1).map(() => POSTPONED)];
  }

  close(): void {
    for (const runner of this.all) runner.kill('the run ended');
  }

  private async send(calls: readonly Call[]): Promise<Shaped[] | { index: number; message: string }> {
    const runner = await this.take(ExitCode.failed);
    let length = 0;
    for (const { documents } of calls) for (const document of documents) length += document.length;
    const bytes = Buffer.allocUnsafeSlow(length);
    let at = 0;
    for (const { documents } of calls) for (const document of documents) at += document.copy(bytes, at);
    runner.current[0] = 0;
    runner.worker.postMessage({ bytes, calls: calls.map(({ kind }) => kind) } satisfies Request, [bytes.buffer]);
    const reply = await runner.answer<Reply>(this.options.timeoutMS);
    if (typeof reply === 'string') return { index: Atomics.load(runner.current, 0), message: reply };
    this.idle.push(runner);
    this.options.measured(reply, reply.results.filter((result) => typeof result !== 'number').length);
    return [...shapedOf(reply), ...calls.slice(reply.results.length).map(() => POSTPONED)];
  }

  private async take(exitCode: ExitCode): Promise<Runner> {
    for (const one of this.all) if (!one.isAlive) this.all.delete(one);
    for (let ready = this.idle.pop(); ready; ready = this.idle.pop()) if (ready.isAlive) return ready;
    const { rules, namespace, options } = this;
    const runner = new Runner(rules, namespace, options.maxMemory);
    this.all.add(runner);
    const greeting = await runner.answer<Greeting>(START_TIMEOUT_MS);
    const problem = typeof greeting === 'string' ? greeting : greeting.problem;
    if (problem === undefined) return runner;
    runner.kill(problem);
    throw new MirrorError(
      `the transformation ${rules.script === undefined ? rules.path : 'in the job file'} cannot be used: ${problem}`,
      "Correct it and run the job again. Its path counts from the job file's folder; docs/jobs.md describes a module.",
      exitCode,
    );
  }
}

function shapedOf({ bytes: given, results }: Reply): Shaped[] {
  const bytes = Buffer.from(given.buffer, given.byteOffset, given.byteLength);
  let at = 0;
  return results.map((result) => {
    if (typeof result !== 'number') return result;
    const documents: Buffer[] = [];
    while (documents.length < Math.abs(result)) {
      const document = embedded(bytes, at);
      documents.push(document);
      at += document.length;
    }
    return result === LIST_OF_ONE ? Object.assign(documents, { isList: true }) : documents;
  });
}
