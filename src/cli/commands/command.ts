import { constants } from 'node:os';
import { printable } from '../../common/safe-text.js';
import type { Progress } from '../../engine/progress.js';
import type { Settings } from '../../wiring/sides.js';
import type { Given } from '../compat/aliases.js';
import type { Output } from '../output.js';

/** What every command is given. It resolves to the exit code. */
export interface Invocation {
  readonly values: Given;
  readonly settings: Settings;
  readonly output: Output;
  readonly progress: Progress;
  readonly stop: AbortSignal;
}

export const exitCodeOf = (signal: NodeJS.Signals) => 128 + constants.signals[signal];
export const elapsedSeconds = () => Math.round(performance.now()) / 1000;
export const printJson = (document: object) => process.stdout.write(`${JSON.stringify(document)}\n`);

/** A report goes to stdout. `--quiet` keeps back one that has nothing to act on. */
export function printReport(
  { values, output }: Pick<Invocation, 'values' | 'output'>,
  isGood: boolean,
  document: object,
  lines: () => string[],
): void {
  if (values.json) printJson({ warnings: [...output.warnings], ...document, seconds: elapsedSeconds() });
  else if (!values.quiet || !isGood) process.stdout.write(`${lines().map(printable).join('\n')}\n`);
}
