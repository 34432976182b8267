/** `mirror verify` and `mirror repair`. */
import { ExitCode, usageError } from '../../common/errors.js';
import { formatCount } from '../../common/units.js';
import { summaryOfVerdict } from '../../library/summaries.js';
import type { Report } from '../../verify/report.js';
import { repairSides, type Verdict, verifySides } from '../../wiring/verification.js';
import { details } from '../describe-findings.js';
import { exitCodeOf, type Invocation, printJson, printReport } from './command.js';

export async function verifyCommand(invocation: Invocation): Promise<number> {
  const { settings, output, progress, stop } = invocation;
  if (settings.users) output.warn('users and roles are not compared.');
  return conclude(invocation, await verifySides(settings, { log: output, progress }, stop));
}

export async function repairCommand(invocation: Invocation): Promise<number> {
  const { output, progress, stop } = invocation;
  const settings = { ...invocation.settings, repair: true };
  if (settings.mismatchesFile === undefined) {
    throw usageError(
      'mirror repair needs --mismatchesFile.',
      'Give the file that mirror verify wrote, or do both at once with mirror verify --repair.',
    );
  }
  return conclude(
    { ...invocation, settings },
    await repairSides(settings, settings.mismatchesFile, { log: output, progress }, stop),
  );
}

function conclude(invocation: Invocation, verdict: Verdict): number {
  const { verified, repaired } = verdict;
  const { values, settings, output, stop } = invocation;
  output.stopProgress();
  const summary = summaryOfVerdict(verdict, settings.repair);
  if (!summary) {
    output.info('stopped before a verdict. The same line goes on.');
    if (values.json) printJson({ outcome: 'stopped', warnings: [...output.warnings] });
    return exitCodeOf(stop.reason as NodeJS.Signals);
  }
  const isGood = summary.outcome === 'equal' || summary.outcome === 'repaired';
  printReport(invocation, isGood, summary, () => [
    ...(verified ? [...details(verified), verdictOf(verified, verdict, invocation)] : []),
    ...(repaired && (repaired.listed > 0 || !verified) ? repairLines(repaired.left, repaired.listed) : []),
  ]);
  return isGood ? 0 : ExitCode.different;
}

function verdictOf(
  { documents, differences, unverified, pending, namespaces }: Report,
  { percent, resumedFrom, isCommitted }: Verdict,
  { settings }: Invocation,
): string {
  const sample = percent === undefined ? '' : ` of a ${percent}% sample`;
  const since = resumedFrom ? `, some compared as long ago as ${resumedFrom.slice(0, 19)}Z` : '';
  const scope = `${formatCount(documents, 'document')}${sample} in ${formatCount(namespaces.length, 'namespace')}${since}`;
  const held = pending > 0 ? ` ${pending} pending, which the running mirror still holds back.` : '';
  if (differences + unverified === 0) return `Equal: ${scope}.${held}`;
  const listed = settings.mismatchesFile ? `All are in ${settings.mismatchesFile}` : '--mismatchesFile lists all';
  const remedy = isCommitted ? "the destination's own writes since the commit count too" : '--repair mends them';
  const next = settings.repair ? '' : ` ${listed}; ${remedy}.`;
  return `${differences > 0 ? 'Different' : 'Unverified'}: ${formatCount(differences, 'difference')}, ${unverified} unverified, among ${scope}.${held}${next}`;
}

function repairLines(left: Report, listed: number): string[] {
  if (left.differences + left.unverified === 0) return [`Repaired and confirmed: ${formatCount(listed, 'finding')}.`];
  return [
    '',
    'After the repair:',
    ...details(left),
    `Not all repaired: ${formatCount(left.differences, 'difference')} left, ${left.unverified} unverified.`,
    "A repair keeps to what the bookmark selects, under its names. If no warning says more, run the mirror's line until it has caught up, and verify again.",
  ];
}
