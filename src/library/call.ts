/** One call of the library: what `cli/main.ts` does for a command, without touching the process. */
import { setMaxListeners } from 'node:events';
import { asMirrorError, MirrorError } from '../common/errors.js';
import { withoutLogins } from '../common/logins.js';
import { limitMemory } from '../common/memory.js';
import { Progress } from '../engine/progress.js';
import type { Values } from '../settings/flags.js';
import { CallLog } from './call-log.js';
import type { Optional } from './job-definition.js';
import type { Hooks } from './options.js';
import type { Ending } from './results.js';

/** Some phases, and `ready`, follow from the lag or the clock, so nothing announces them. */
const LOOK_MS = 100;

interface Phased {
  readonly phase: string;
  readonly ready?: boolean;
}

export interface Call<Event> {
  readonly log: CallLog;
  readonly progress: Progress;
  readonly stop: AbortSignal;
  /** From now on, `onProgress` is given what this returns. */
  show(view: () => Event): void;
}

export async function call<Event extends Phased, Result extends object>(
  { signal, onProgress, onLog }: Optional<Hooks<Event>>,
  { maxMemory, progressInterval = 5000 }: Values,
  task: (call: Call<Event>) => Promise<Result>,
): Promise<Result & Ending> {
  const began = performance.now();
  const [log, progress] = [new CallLog(onLog), new Progress()];
  const { stop, unlink } = linkedTo(signal);
  const liftLimit = maxMemory === undefined ? undefined : limitMemory(maxMemory);
  const timers: NodeJS.Timeout[] = [];
  const show = (view: () => Event) => {
    if (!onProgress) return;
    let last: Phased | undefined;
    const report = (isDue: boolean) => {
      const event = view();
      if (!isDue && event.phase === last?.phase && event.ready === last.ready) return;
      last = event;
      log.guard('onProgress', () => onProgress(copyOf(event)));
    };
    progress.onPhase = () => report(true);
    timers.push(setInterval(report, progressInterval, true), setInterval(report, LOOK_MS, false));
    report(true);
  };
  try {
    const result = await task({ log, progress, stop, show });
    return copyOf({ ...result, warnings: [...log.warnings], seconds: Math.round(performance.now() - began) / 1000 });
  } catch (error) {
    throw withoutSecrets(asMirrorError(error));
  } finally {
    for (const timer of timers) clearInterval(timer);
    progress.onPhase = () => {};
    liftLimit?.();
    unlink();
  }
}

/** For a task that throws the signal's reason when it is stopped. */
export const unlessStopped = <Result>(stop: AbortSignal, task: Promise<Result>): Promise<Result | undefined> =>
  task.catch((error: unknown) => (stop.aborted && error === stop.reason ? undefined : Promise.reject(error)));

/** The host may change what it is given. */
const copyOf = <Data>(data: Data) => JSON.parse(JSON.stringify(data)) as Data;

function linkedTo(signal: AbortSignal | undefined) {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  // Listening to the host's own signal would have Node print a warning once eleven calls share it.
  const follower = AbortSignal.any(signal ? [signal] : []);
  // An abort from within a callback would otherwise land in the middle of a step of the engine.
  const forward = () => setImmediate(() => signal?.aborted && controller.abort());
  if (signal?.aborted) controller.abort();
  follower.addEventListener('abort', forward);
  return { stop: controller.signal, unlink: () => follower.removeEventListener('abort', forward) };
}

function withoutSecrets(error: MirrorError): MirrorError {
  const message = withoutLogins(error.message);
  return message === error.message ? error : new MirrorError(message, error.remedy, error.exitCode);
}
