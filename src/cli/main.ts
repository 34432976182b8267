/** The `mirror` command: settings in, progress and an exit code out. */

import { asMirrorError } from '../common/errors.js';
import { withoutLogins } from '../common/logins.js';
import { Progress } from '../engine/progress.js';
import { type CommandName, type JobCommand, VERBS, type Verb } from '../settings/command-list.js';
import { jobSettingsOf } from '../settings/job-flags.js';
import { settingsOf } from '../settings/settings.js';
import { type Parsed, parseArguments } from './arguments.js';
import { exitCodeOf, type Invocation, printJson } from './commands/command.js';
import type { JobInvocation } from './commands/jobs/open.js';
import type { Given } from './compat/aliases.js';
import type { Line } from './compat/line.js';
import { translate, withTranslated } from './compat/translate.js';
import { gather } from './gather.js';
import { Output } from './output.js';
import { refuseStrays } from './stray-flags.js';

/** Resolves to the exit code. */
export async function main(argv: readonly string[]): Promise<number> {
  const output = new Output();
  let values: Given = { json: argv.includes('--json') };
  // A closed pipe is no reason to stop a migration.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  try {
    const parsed = parseArguments(argv);
    if (!parsed) return 0;
    const { command, flags, job } = parsed;
    await output.configure({ ...flags, logPath: undefined });
    values = await gather(flags, process.env);
    if (job) return await invokeJob(job, flags, values, output);
    refuseStrays(command, flags, values);
    const line = translate(command, values);
    await output.configure(line.values);
    for (const [level, message] of line.notes) output[level](message);
    return await invoke(line, output);
  } catch (thrown) {
    const error = asMirrorError(thrown);
    output.stopProgress();
    output.error(error);
    if (values.json)
      printJson({
        outcome: 'failed',
        error: withoutLogins(error.message),
        remedy: error.remedy,
        exitCode: error.exitCode,
      });
    return error.exitCode;
  }
}

/** Loaded late, so that --help and a mistyped flag need not wait for the driver. */
const COMMANDS: Record<Exclude<CommandName, Verb>, () => Promise<(invocation: Invocation) => Promise<number>>> = {
  run: async () => (await import('./commands/run.js')).runCommand,
  serve: async () => (await import('./commands/run.js')).runCommand,
  check: async () => (await import('./commands/check.js')).checkCommand,
  verify: async () => (await import('./commands/verify.js')).verifyCommand,
  repair: async () => (await import('./commands/verify.js')).repairCommand,
  worker: async () => (await import('./commands/worker.js')).workerCommand,
};

const isVerb = (name: CommandName): name is Verb => VERBS.some((verb) => verb === name);

async function invoke(line: Line, output: Output): Promise<number> {
  const { command: name, values } = line;
  if (name === 'unblock') return (await import('./commands/unblock.js')).unblockCommand({ values, output });
  if (isVerb(name)) return (await import('./commands/control.js')).controlCommand(name, { values, output });
  const settings = withTranslated(settingsOf(name, values), line);
  const stop = stopOnSignal(output, name);
  const progress = new Progress();
  const command = await COMMANDS[name]();
  await output.showProgress(progress, values.progressInterval);
  return command({ values, settings, output, progress, stop });
}

const JOB_COMMANDS: Record<JobCommand, () => Promise<(invocation: JobInvocation) => Promise<number>>> = {
  run: async () => (await import('./commands/jobs/run.js')).runJobCommand,
  retry: async () => (await import('./commands/jobs/run.js')).retryCommand,
  preview: async () => (await import('./commands/jobs/preview.js')).previewCommand,
  verify: async () => (await import('./commands/jobs/verify.js')).verifyJobCommand,
  history: async () => (await import('./commands/jobs/history.js')).historyCommand,
  schema: async () => (await import('./commands/jobs/schema.js')).schemaCommand,
};

async function invokeJob(
  { command: name, path }: NonNullable<Parsed['job']>,
  flags: Given,
  values: Given,
  output: Output,
) {
  await output.configure(values);
  const settings = jobSettingsOf(name, flags, values);
  const stop = stopOnSignal(output, name);
  const progress = new Progress();
  const command = await JOB_COMMANDS[name]();
  if (name === 'run' || name === 'retry' || name === 'verify')
    await output.showProgress(progress, values.progressInterval);
  return command({ path, values, settings, output, progress, stop }).catch((error: unknown) => {
    if (!stop.aborted || error !== stop.reason) throw error;
    output.stopProgress();
    if (values.json) printJson({ outcome: 'stopped', warnings: [...output.warnings] });
    return exitCodeOf(stop.reason as NodeJS.Signals);
  });
}

function stopOnSignal(output: Output, command: CommandName | JobCommand): AbortSignal {
  const controller = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (controller.signal.aborted) {
        output.stopProgress();
        process.exit(exitCodeOf(signal));
      }
      output.info(
        `stopping${command === 'run' || command === 'serve' ? ': finishing the batch (once caught up, all writes so far) and saving the bookmark' : ''}. A second signal exits at once, which is safe too.`,
      );
      controller.abort(signal);
    });
  }
  return controller.signal;
}
