/** The `mirror` command: settings in, progress and an exit code out. */
import { constants } from 'node:os';
import { Progress } from '../engine/progress.js';
import { ExitCode, MirrorError, messageOf, TransientError } from '../errors.js';
import { formatCount, formatDuration, formatSize } from '../units.js';
import { parseArguments } from './arguments.js';
import type { Values } from './flags.js';
import { Output } from './output.js';
import { withoutLogins } from './safe-text.js';
import { gather, settingsOf } from './settings.js';

/** Resolves to the exit code. */
export async function main(argv: readonly string[]): Promise<number> {
  const output = new Output();
  let values: Values = { json: argv.includes('--json') };
  // A closed pipe is no reason to stop a migration.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  try {
    const flags = parseArguments(argv);
    if (!flags) return 0;
    await output.configure({ ...flags, logPath: undefined });
    values = await gather(flags, process.env);
    await output.configure(values);
    return await runMirror(values, output);
  } catch (thrown) {
    const error = asMirrorError(thrown);
    output.stopProgress();
    output.error(error);
    if (values.json)
      print({ outcome: 'failed', error: withoutLogins(error.message), remedy: error.remedy, exitCode: error.exitCode });
    return error.exitCode;
  }
}

async function runMirror(values: Values, output: Output): Promise<number> {
  const settings = settingsOf(values);
  const stop = stopOnSignal(output);
  const progress = new Progress();
  // Loaded late, so that --help and a mistyped flag need not wait for the driver.
  const { mirror } = await import('../mirror.js');
  await output.showProgress(progress, values.progressInterval);
  const outcome = await mirror(settings, output, progress, stop);
  output.stopProgress();

  const { ready, collections, documents, bytes, changes, recopied, position } = progress.status();
  const seconds = Math.round(performance.now()) / 1000;
  const summary = { outcome, ready, collections, documents, bytes, changes, recopied, position, seconds };
  const work = `${formatCount(documents, 'document')} (${formatSize(bytes)}) copied, ${formatCount(changes, 'change')} applied`;
  const state = outcome === 'done' ? '' : ' The same line resumes.';
  output.info(
    `${outcome} after ${formatDuration(seconds)}: ${formatCount(collections, 'collection')}, ${work}.${state}`,
    summary,
  );
  if (values.json) print({ ...summary, warnings: [...output.warnings] });
  const isBounded = settings.once || settings.stopAt !== undefined;
  return outcome === 'stopped' && isBounded ? exitCodeOf(stop.reason as NodeJS.Signals) : 0;
}

const exitCodeOf = (signal: NodeJS.Signals) => 128 + constants.signals[signal];
const print = (document: object) => process.stdout.write(`${JSON.stringify(document)}\n`);

function stopOnSignal(output: Output): AbortSignal {
  const controller = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (controller.signal.aborted) {
        output.stopProgress();
        process.exit(exitCodeOf(signal));
      }
      output.info(
        'stopping: finishing the batch (once caught up, all writes so far) and saving the bookmark. A second signal exits at once, which is safe too.',
      );
      controller.abort(signal);
    });
  }
  return controller.signal;
}

function asMirrorError(error: unknown): MirrorError {
  if (error instanceof MirrorError) return error;
  const remedy =
    error instanceof TransientError
      ? 'Run the same line again.'
      : 'This was not expected. The same line resumes; if it happens again, please report it with the output of --verbosity debug.';
  return new MirrorError(messageOf(error), remedy, ExitCode.failed, { cause: error });
}
