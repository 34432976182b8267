import { ExitCode, MirrorError } from '../../common/errors.js';
import { formatCount, formatDuration, formatSize } from '../../common/units.js';
import type { Control } from '../../control/contracts.js';
import { Controller } from '../../control/controller.js';
import type { Outcome } from '../../engine/run.js';
import { summaryOfRun } from '../../library/summaries.js';
import { DEFAULT_PORT } from '../../settings/flags.js';
import { isMongomirrorLine } from '../compat/mongomirror.js';
import { logAsMongomirror } from '../compat/mongomirror-log.js';
import { elapsedSeconds, exitCodeOf, type Invocation, printJson } from './command.js';

type OnOpen = (control: Control) => void;

/** `mirror` and `mirror serve`. */
export async function runCommand(invocation: Invocation): Promise<number> {
  const { values, progress } = invocation;
  const printsLines = isMongomirrorLine(values) && !values.json && !values.quiet;
  const run = async (onOpen?: OnOpen) => {
    const endLines = printsLines ? logAsMongomirror(progress, values.progressInterval) : undefined;
    return conclude(invocation, await steer(invocation, onOpen).finally(endLines));
  };
  if (values.httpStatusPort === undefined) return run();
  return (await import('../compat/status-port.js')).withStatusPort(values.httpStatusPort, invocation, run);
}

async function steer(invocation: Invocation, onOpen: OnOpen | undefined): Promise<Outcome> {
  const { settings, output, progress, stop } = invocation;
  if (settings.segment) {
    const { runSegment } = await import('../../segments/segment.js');
    return runSegment(settings, settings.segment, { log: output, progress }, stop);
  }
  const controller = await Controller.open(settings, { log: output, progress }, stop);
  try {
    onOpen?.(controller);
    const server = settings.hasApi ? await serveApi(controller, invocation) : undefined;
    return await controller.toEnd(server?.port).finally(() => server?.close());
  } finally {
    await controller.close();
  }
}

async function serveApi(control: Control, { values, output }: Invocation) {
  const { port = DEFAULT_PORT, bind, token, id } = values;
  const [{ listen }, { controlApi }] = await Promise.all([
    import('../../http/server.js'),
    import('../../http/routes.js'),
  ]);
  return listen(controlApi(control, id), { port, bind, token }, output);
}

function conclude({ values, settings, output, progress, stop }: Invocation, outcome: Outcome): number {
  output.stopProgress();

  const summary = { ...summaryOfRun(outcome, progress), seconds: elapsedSeconds() };
  const { collections, documents, bytes, changes, deleted, verification, seconds } = summary;
  const work = [
    // A segment has parts of collections.
    settings.segment === undefined && formatCount(collections, 'collection'),
    `${formatCount(documents, 'document')} (${formatSize(bytes)}) copied`,
    deleted > 0 && `${formatCount(deleted, 'extra document')} deleted`,
    `${formatCount(changes, 'change')} applied`,
    verification && `${formatCount(verification.documents, 'document')} verified`,
  ];
  // One who stops a run at its warnings must not be told to run that line again.
  const isResumable = outcome !== 'done' && progress.status().phase !== 'plan';
  const next = isResumable ? `${summary.ready ? ' The destination is ready.' : ''} The same line resumes.` : '';
  output.info(`${outcome} after ${formatDuration(seconds)}: ${work.filter(Boolean).join(', ')}.${next}`, summary);
  if (values.json) printJson({ ...summary, warnings: [...output.warnings] });

  const isBounded = settings.once || settings.stopAt !== undefined || settings.segment !== undefined;
  if (outcome === 'stopped') return isBounded ? exitCodeOf(stop.reason as NodeJS.Signals) : 0;
  if (!verification || verification.differences + verification.unverified === 0) return 0;
  const found = `${formatCount(verification.differences, 'difference')}, and ${verification.unverified} unverified`;
  output.error(
    new MirrorError(
      `the verification found ${found}.`,
      'mirror verify lists them, and with --repair mends them.',
      ExitCode.different,
    ),
  );
  return ExitCode.different;
}
