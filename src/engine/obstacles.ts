import { ExitCode, MirrorError } from '../common/errors.js';
import type { Blocker } from './contracts.js';

/** Throws them as one error. */
export function refuse(blockers: readonly Blocker[], exitCode: ExitCode = ExitCode.refused): void {
  const [first, ...others] = blockers;
  if (!first) return;
  const also = others.slice(0, 9).map(({ cause, remedy }) => `Also, ${cause.replace(/\.?$/, '.')} ${remedy}`);
  const more =
    others.length > also.length ? [`And ${others.length - also.length} more, which mirror check lists.`] : [];
  throw new MirrorError(first.cause, [first.remedy, ...also, ...more].join('\n'), first.exitCode ?? exitCode);
}

/** Gathers all that stands in the way of a run, so that its user need not find one thing at a time. */
export class Obstacles {
  readonly all: Blocker[] = [];

  add(blockers: readonly Blocker[]): void {
    for (const blocker of blockers) if (!this.causes.has(blocker.cause)) this.all.push(blocker);
    for (const { cause } of blockers) this.causes.add(cause);
  }

  /** Resolves to nothing if the step is refused. */
  async during<Result>(step: () => Promise<Result> | Result): Promise<Result | undefined> {
    try {
      return await step();
    } catch (error) {
      if (!(error instanceof MirrorError)) throw error;
      // Nothing has been written, which is what sets a refusal apart from a failure.
      const exitCode = error.exitCode === ExitCode.failed ? ExitCode.refused : error.exitCode;
      this.add([{ cause: error.message, remedy: error.remedy, exitCode }]);
      return undefined;
    }
  }

  private readonly causes = new Set<string>();
}

/** `refuse`, for what turns up while the run is under way. */
export const halt = (blockers: readonly Blocker[]) => refuse(blockers, ExitCode.failed);
