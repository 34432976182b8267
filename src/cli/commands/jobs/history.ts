/** `mirror history JOB`. It needs neither a connection nor the job's secrets. */
import { basename } from 'node:path';
import { formatDuration, formatSize, formatWhole } from '../../../common/units.js';
import { secondsOf } from '../../../jobs/describe-run.js';
import { stemOf } from '../../../jobs/file/load.js';
import { readJobFile } from '../../../jobs/file/read.js';
import { scheduleOf } from '../../../jobs/file/schedule-keys.js';
import { historyPath, readHistory } from '../../../jobs/history.js';
import type { RunRecord } from '../../../jobs/overview.js';
import { readJobState } from '../../../jobs/record.js';
import { nextTick } from '../../../jobs/schedule.js';
import { bookmarkOf } from '../../../wiring/job-session.js';
import { printReport } from '../command.js';
import type { JobInvocation } from './open.js';

const COUNTS = ['read', 'written', 'skipped', 'filtered', 'deleted', 'failed'] as const;

export async function historyCommand(invocation: JobInvocation): Promise<number> {
  const { path, settings, values } = invocation;
  const { count = 20 } = values;
  const { file, where } = await readJobFile(path, undefined);
  const stem = stemOf(path, settings);
  const place = await bookmarkOf(stem, settings).look();
  const [isRunning, { run }] = await Promise.all([place.isHeld(), readJobState(place, true)]).finally(() =>
    place.close(),
  );
  const ended = await readHistory(historyPath(stem, settings.bookmark), count);
  const open: RunRecord[] =
    run && !ended.some(({ id }) => id === run.id)
      ? [isRunning ? { ...run, end: null } : { ...run, status: 'killed' }]
      : [];
  const runs = [...ended, ...open].slice(-count);
  const hasVariables = /\$\{|null/.test(
    JSON.stringify([file.schedule, file.timezone ?? ''], (_, value) => value ?? null),
  );
  const schedule =
    !file.schedule || hasVariables ? undefined : scheduleOf({ file, where, mode: 'scheduled', notice() {} });
  const tick = schedule && nextTick(schedule, Date.now());
  const nextRun = tick ? new Date(tick).toISOString() : null;
  const job = file.name ?? basename(stem);
  printReport(invocation, true, { job, isRunning, nextRun, runs }, () => [
    ...(runs.length > 0 ? table(runs) : [`${job} has not run yet.`]),
    ...(nextRun
      ? [`Next by the schedule: ${timeOf(nextRun)} UTC${isRunning ? '' : ', but mirror run is not running'}.`]
      : []),
  ]);
  return 0;
}

const timeOf = (iso: string) => iso.slice(0, 19).replace('T', ' ');

function table(runs: readonly RunRecord[]): string[] {
  const rows = [
    ['start (UTC)', 'status', 'took', ...COUNTS, 'size', 'docs/s'],
    ...runs.map((run) => [
      timeOf(run.start),
      run.command === 'retry' ? `retry: ${run.status}` : run.status,
      formatDuration(secondsOf(run)),
      ...COUNTS.map((name) => formatWhole(run[name])),
      formatSize(run.bytes),
      formatWhole(run.rate),
    ]),
  ];
  const widths = (rows[0] ?? []).map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  return rows.flatMap((row, index) => {
    const { error, warnings = [] } = runs[index - 1] ?? {};
    return [
      row.map((cell, column) => cell[column < 2 ? 'padEnd' : 'padStart'](widths[column] ?? 0)).join('  '),
      ...(error ? [`  error: ${error}`] : []),
      ...warnings.slice(0, 3).map((warning) => `  warning: ${warning}`),
    ];
  });
}
