/** `mirror verify` and `mirror repair`. */
import { ExitCode } from '../../errors.js';
import { formatCount } from '../../units.js';
import { repairSides, type Verdict, verifySides } from '../../verification.js';
import type { Example } from '../../verify/examples.js';
import type { NamespaceReport, Report } from '../../verify/report.js';
import { KINDS } from '../../verify/verifier.js';
import { usageError } from '../arguments.js';
import { exitCodeOf, type Invocation, printJson, printReport } from './command.js';

export async function verifyCommand(invocation: Invocation): Promise<number> {
  const { settings, output, progress, stop } = invocation;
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
  const { verified, repaired, percent, resumedFrom } = verdict;
  const { values, settings, output, stop } = invocation;
  output.stopProgress();
  const last = settings.repair ? repaired?.left : verified;
  if (!last) {
    output.info('stopped before a verdict. The same line goes on.');
    if (values.json) printJson({ outcome: 'stopped', warnings: [...output.warnings] });
    return exitCodeOf(stop.reason as NodeJS.Signals);
  }
  const isGood = last.differences + last.unverified === 0;
  const outcome = last.differences > 0 ? 'different' : !isGood ? 'unverified' : repaired?.listed ? 'repaired' : 'equal';
  const repair = repaired && { listed: repaired.listed, ...repaired.left };
  printReport(invocation, isGood, { outcome, ...verified, percent, resumedFrom, repair }, () => [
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
  ];
}

function details({ namespaces }: Report): string[] {
  return namespaces.flatMap((one) => {
    const counts = KINDS.flatMap((kind) => (one[kind] > 0 ? `${formatCount(one[kind], 'document')} ${kind}` : []));
    if (counts.length + one.schema.length === 0) return [];
    const name = one.source === one.destination ? one.source : `${one.source} -> ${one.destination}`;
    return [
      `${name}${counts.length > 0 ? `: ${counts.join(', ')}` : ''}`,
      ...one.schema.map(schemaLine),
      ...one.examples.flatMap(exampleLines),
    ];
  });
}

function schemaLine({ subject, name, kind, options }: NamespaceReport['schema'][number]): string {
  const what =
    subject === 'order' ? 'the order of its documents' : `the ${subject}${name === undefined ? '' : ` ${name}`}`;
  return `  ${what}: ${kind}${options ? ` (${options.join(', ')})` : ''}`;
}

function exampleLines({ id, kind, paths }: Example): string[] {
  const pathLine = ({ path, source, destination, sourceValue, destinationValue }: Example['paths'][number]) => {
    if (source === 'field order') return `${path || 'the document'}: its fields are in another order`;
    if (source === destination && sourceValue === undefined) return `${path}: another ${source}`;
    const side = (type: string, value: string | undefined) => (value === undefined ? type : `${type} ${value}`);
    return `${path}: ${side(source, sourceValue)} on the source, ${side(destination, destinationValue)} on the destination`;
  };
  return [`  _id ${id}: ${kind}`, ...paths.map((one) => `    ${pathLine(one)}`)];
}
