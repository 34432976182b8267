import { type Context, createContext, Script } from 'node:vm';

let sandbox: { context: Context; script: Script } | undefined;

/** The result of `work`, or undefined if it had to be cut off. It may be run more than once. */
export function withinTime<Result>(limitMS: number, work: () => Result): Result | undefined {
  // Nothing but a script's timeout can interrupt a regular expression.
  sandbox ??= { context: createContext(), script: new Script('work()') };
  const { context, script } = sandbox;
  context.work = work;
  for (let timeout = limitMS; ; timeout *= 2) {
    const before = process.cpuUsage();
    try {
      return script.runInContext(context, { timeout });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
      // The timeout goes by the clock, which also runs while the process is frozen or waits for a core.
      if (process.cpuUsage(before).user / 1000 >= limitMS / 2) return undefined;
    }
  }
}
