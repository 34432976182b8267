import { setMaxListeners } from 'node:events';

export const NEVER = new AbortController().signal;

/**
 * Like `Promise.all`, but throws only once every task has ended, so that none is still writing when the caller
 * recovers. `onFailure` can tell the others to stop; the error thrown is the first that happened.
 */
export async function settle<Result>(
  tasks: readonly Promise<Result>[],
  onFailure?: (error: unknown) => void,
): Promise<Result[]> {
  const errors: unknown[] = [];
  const record = (error: unknown) => {
    errors.push(error);
    onFailure?.(error);
  };
  await Promise.all(tasks.map((task) => task.catch(record)));
  if (errors.length > 0) throw errors[0];
  return Promise.all(tasks);
}

/** Resolves after that time, or as soon as the signal is aborted. */
export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const end = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, milliseconds);
    signal?.addEventListener('abort', end);
  });
}

/** Wakes whoever is waiting. A ring that nobody waits for is lost, so wait in a loop on the condition itself. */
export class Doorbell {
  private waiting: (() => void)[] = [];

  wait(): Promise<void> {
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  ring(): void {
    for (const wake of this.waiting.splice(0)) wake();
  }
}

/** Runs a task with a signal that is aborted when `outer` is, and when the task ends. Being aborted is no failure. */
export async function scoped<Result>(
  outer: AbortSignal,
  task: (signal: AbortSignal, abort: () => void) => Promise<Result>,
): Promise<Result | undefined> {
  const controller = new AbortController();
  const abort = () => controller.abort();
  setMaxListeners(0, controller.signal);
  if (outer.aborted) return undefined;
  outer.addEventListener('abort', abort);
  try {
    return await task(controller.signal, abort);
  } catch (error) {
    if (controller.signal.aborted && error === controller.signal.reason) return undefined;
    throw error;
  } finally {
    outer.removeEventListener('abort', abort);
    abort();
  }
}

/** For work in many parts: `fail` aborts the signal, and the first error that it was given is thrown once all has ended. */
export async function failingTogether(
  outer: AbortSignal,
  task: (signal: AbortSignal, fail: (error: unknown) => void) => Promise<unknown>,
): Promise<void> {
  let failure: { error: unknown } | undefined;
  await scoped(outer, (signal, abort) => {
    const fail = (error: unknown) => {
      if (error !== signal.reason) failure ??= { error };
      abort();
    };
    return task(signal, fail).catch(fail);
  });
  if (failure) throw failure.error;
}
