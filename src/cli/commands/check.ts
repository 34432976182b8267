import { ExitCode } from '../../common/errors.js';
import { withoutLogins } from '../../common/logins.js';
import { formatCount, formatDuration, formatSize } from '../../common/units.js';
import type { Outline, PlannedCollection } from '../../engine/check.js';
import { type CheckResult, check } from '../../wiring/checking.js';
import { fitted, padded, widthOf } from '../fit.js';
import { exitCodeOf, type Invocation, printReport } from './command.js';

const MODES: Record<Outline['mode'], string> = {
  copy: 'copy',
  resync: 'resync: compare, and write only what differs',
  tail: 'tail without a copy',
  resume: 'resume from the bookmark',
};

export async function checkCommand(invocation: Invocation): Promise<number> {
  const { settings, output, progress, stop } = invocation;
  const result = await check(settings, { log: output, progress }, stop);
  output.stopProgress();
  if (stop.aborted) return exitCodeOf(stop.reason as NodeJS.Signals);
  const blockers = result.blockers.map(({ cause, remedy }) => ({ cause: withoutLogins(cause), remedy }));
  const isClear = blockers.length === 0;
  const document = {
    outcome: isClear ? 'clear' : 'blocked',
    blockers,
    versions: result.versions,
    plan: result.plan ?? null,
  };
  printReport(invocation, isClear, document, () => describe(result, output.warnings.size));
  return isClear ? 0 : ExitCode.refused;
}

function describe({ blockers, versions, plan }: CheckResult, warnings: number): string[] {
  const problems = blockers.flatMap(({ cause, remedy }) => [
    `blocker: ${cause}`,
    ...remedy.split('\n').map((line) => `  ${line}`),
  ]);
  const verdict = blockers.length > 0 ? `${formatCount(blockers.length, 'blocker')}` : 'No blockers';
  return [
    ...problems.flatMap((line) => fitted(line, process.stdout)),
    ...(problems.length > 0 ? [''] : []),
    ...(plan
      ? [`Plan, from ${versions.source} to ${versions.destination}: ${MODES[plan.mode]}`, ...planLines(plan), '']
      : []),
    `${verdict}, ${formatCount(warnings, 'warning')}. Nothing was written.`,
  ];
}

const nameOf = ({ source, destination }: Outline['views'][number]) =>
  source === destination ? source : `${source} -> ${destination}`;

function planLines({
  collections,
  views,
  drops,
  mode,
  documents,
  bytes,
  estimatedSeconds,
  oplogSeconds,
}: Outline): string[] {
  const width = Math.min(
    [...collections, ...views].reduce((most, one) => Math.max(most, widthOf(nameOf(one))), 0),
    60,
  );
  const row = (one: PlannedCollection) => {
    const notes = [
      one.kind !== 'plain' && one.kind,
      mode === 'resume' && !one.toCopy && 'copied',
      one.indexes.length > 0 && `${formatCount(one.indexes.length, 'index')}: ${one.indexes.join(', ')}`,
    ];
    const figures = `${formatCount(one.documents, one.kind === 'timeseries' ? 'bucket' : 'document').padStart(22)} ${formatSize(one.bytes).padStart(9)}`;
    return `  ${padded(nameOf(one), width)} ${figures}  ${notes.filter(Boolean).join('; ')}`.trimEnd();
  };
  const window = oplogSeconds === null ? '' : `; the oplog holds about ${formatDuration(oplogSeconds)}`;
  return [
    ...collections.flatMap((one) => fitted(row(one), process.stdout, 4)),
    ...views.map((view) => `  ${padded(nameOf(view), width)} ${'view'.padStart(22)}`),
    ...drops.map((name) => `  ${name} is dropped on the destination first, if it is there`),
    ...fitted(
      `  To copy, by the source's estimate: ${formatCount(documents, 'document')}, ${formatSize(bytes)}, in roughly ${formatDuration(estimatedSeconds)} without index builds${window}.`,
      process.stdout,
    ),
  ];
}
