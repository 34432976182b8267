/** `mirror status`, for people. */

import { formatCount, formatDuration, formatList, formatSize, formatWhole } from '../common/units.js';
import type { Overview } from '../control/contracts.js';
import { describePosition, parsePosition } from '../engine/position.js';
import { describeCounts, secondsOf } from '../jobs/describe-run.js';
import type { JobOverview, RunRecord } from '../jobs/overview.js';
import { fitted } from './fit.js';
import type { savedStatus } from './saved-status.js';

type Saved = ReturnType<typeof savedStatus>;
type Row = readonly [label: string, text: string | false | null | undefined];

const LABEL_WIDTH = 13;

const timeOf = (position: string) => describePosition(parsePosition(position) ?? 0n);

function table(rows: readonly Row[]): string[] {
  return rows.flatMap(([label, text]) =>
    text ? fitted(`${label}:`.padEnd(LABEL_WIDTH) + text, process.stdout, LABEL_WIDTH) : [],
  );
}

export function describeOverview(overview: Overview): string[] {
  const { state, source, destination, lagSeconds, marginSeconds, verification, commitFailure, limits } = overview;
  const limited = [
    limits.maxDocsPerSecond !== null && `${formatCount(limits.maxDocsPerSecond, 'document')} a second`,
    limits.maxBytesPerSecond !== null && `${formatSize(limits.maxBytesPerSecond)} a second`,
    limits.loadLevel !== null && `load level ${limits.loadLevel}`,
  ];
  const isMoving = state !== 'IDLE' && state !== 'COMMITTED';
  const verified =
    verification &&
    `${verification.phase}; ${formatCount(verification.documents, 'document')}, ${formatCount(verification.differences, 'difference')}`;
  return table([
    ['State', state],
    ...commonRows(overview, source.hosts, destination.hosts),
    ['Lag', isMoving && (lagSeconds === null ? 'unknown' : formatDuration(lagSeconds))],
    ['Changes', state !== 'IDLE' && `${formatCount(overview.changes, 'change')} applied by this process`],
    ['Margin', isMoving && marginSeconds !== null && `${formatDuration(marginSeconds)} of oplog`],
    ['Verifier', verified],
    ['Limits', limited.filter(Boolean).join(', ')],
    [
      'Commit',
      state === 'RUNNING' && (overview.canCommit ? 'possible now' : `not yet: ${overview.commitBlockers.join('; ')}`),
    ],
    ['Waiting for', state !== 'RUNNING' && overview.waitingFor],
    ['Last commit', commitFailure?.cause],
    ...overview.warnings.slice(-5).map((warning): Row => ['Warning', warning !== commitFailure?.cause && warning]),
  ]);
}

export function describeSaved(saved: Saved, bookmark: string): string[] {
  const process = saved.isRunning ? 'its mirror runs, without a --port that answers' : 'no mirror is running';
  const state = saved.state === 'RUNNING' && !saved.isRunning ? 'stopped' : saved.state;
  const nameOf = ({ name }: Saved['source']) => name ?? 'a standalone server';
  return table([
    ['State', `${state}, as the bookmark ${bookmark} has it; ${process}`],
    ...commonRows(saved, nameOf(saved.source), nameOf(saved.destination)),
    ['Position', saved.position !== '0:0' && timeOf(saved.position)],
  ]);
}

export function describeJobOverview(job: JobOverview): string[] {
  const { phase, stages, run, copy, lagSeconds, nextRun, lastRun, deadLetters } = job;
  const hasStages = stages.length > 1;
  const clock = (time: string) => `${time.slice(0, 19)}Z`;
  const work = (one: RunRecord) => `${formatDuration(secondsOf(one))}: ${describeCounts(one)}`;
  const activity = run?.command === 'retry' ? 'retrying dead letters' : phase;
  const copied = copy && `${formatWhole(copy.documents)} of about ${formatCount(copy.totalDocuments, 'document')}`;
  const errors = job.errors.slice(-5);
  // The first failures of a run are logged as warnings too.
  const warnings = job.warnings.filter(
    (one) => !job.errors.some(({ key, error }) => one.startsWith(key) && one.endsWith(error)),
  );
  return table([
    ['Job', `${job.name} (${job.mode})`],
    ['State', run ? `RUNNING: ${activity}` : phase === 'waiting' ? 'WAITING' : 'STARTING'],
    ...stages.map(({ name, source, destination, state, lagSeconds: lag }): Row => {
      const ends = `${source} to ${destination}`;
      return hasStages
        ? ['Stage', `${name}: ${ends}${run ? `; ${state}` : ''}${lag === null ? '' : `, lag ${formatDuration(lag)}`}`]
        : ['Syncs', ends];
    }),
    ['Copied', phase === 'copy' && copied],
    ['This run', run && `${work(run)}; ${formatWhole(run.rate)} read a second`],
    ['Lag', job.mode === 'realtime' && (lagSeconds === null ? 'unknown' : formatDuration(lagSeconds))],
    ['Waiting for', job.waitingFor],
    ['Last run', lastRun && `${lastRun.status} at ${clock(lastRun.end ?? lastRun.start)}, after ${work(lastRun)}`],
    ['Cause', lastRun?.error],
    ['Next run', nextRun && `at ${clock(nextRun)}`],
    ['Queue', deadLetters > 0 && `${formatCount(deadLetters, 'dead letter')}; mirror retry tries them again`],
    ...errors.map(
      ({ key, stage, pipelineStage, error }): Row => [
        'Error',
        `${key} at ${stage}${hasStages ? ` in ${pipelineStage}` : ''}: ${error}`,
      ],
    ),
    ...warnings.slice(-5).map((warning): Row => ['Warning', warning]),
  ]);
}

export const describeLateWrites = (status: Overview): string[] => table([lateWritesRow(status)]);

function lateWritesRow({ lateWrites }: Overview | Saved): Row {
  return [
    'LATE WRITES',
    lateWrites !== null &&
      lateWrites.count > 0 &&
      `${lateWrites.count} to ${formatList(lateWrites.namespaces)} on the source, the last at ${timeOf(lateWrites.last)}. The destination does not have them.`,
  ];
}

function commonRows(status: Overview | Saved, source: string, destination: string): Row[] {
  const { commit, isReversed } = status;
  const namespaces: Overview['namespaces'] = status.namespaces;
  const blocked = (side: { isBlocked: boolean }) => (side.isBlocked ? ' (WRITES ARE BLOCKED)' : '');
  const sum = (of: (one: Overview['namespaces'][number]) => number) =>
    namespaces.reduce((total, one) => total + of(one), 0);
  const [done, indexes] = [sum(({ state }) => Number(state === 'done')), sum(({ pendingIndexes }) => pendingIndexes)];
  const total = sum(({ totalBytes }) => totalBytes);
  const bytes =
    'lagSeconds' in status && done < namespaces.length
      ? `, ${formatSize(sum(({ bytes }) => bytes))} of ${formatSize(total)}`
      : '';
  const copy = `${done} of ${formatCount(namespaces.length, 'collection')}${bytes}${indexes > 0 ? `; ${formatCount(indexes, 'index')} to build` : ''}`;
  return [
    ['Source', `${source}${blocked(status.source)}${isReversed ? '; reversed' : ''}`],
    ['Destination', `${destination}${blocked(status.destination)}${status.canWrite ? '; can be written' : ''}`],
    ['Copied', status.state !== 'IDLE' && copy],
    ['Committed', commit?.committedAt && `at ${commit.committedAt.slice(0, 19)}Z, in ${commit.writesStoppedSeconds} s`],
    lateWritesRow(status),
  ];
}
