/** The charts' readings, the tiles and the counts. */

import { formatCount, formatDuration, formatSize } from '../../../../common/units.js';
import { describeCounts } from '../../../../jobs/describe-run.js';
import type { JobOverview, RunStatus } from '../../../../jobs/overview.js';
import { show, type Tone, write } from '../dom.js';
import { formatMoment, formatNumber, joined } from '../format.js';
import type { Sample } from '../history.js';
import { lagReading, type Reading, writeReading } from '../readings.js';

const COUNTS = ['read', 'written', 'skipped', 'filtered', 'deleted', 'failed'] as const;

export const STATUSES: Record<RunStatus, [text: string, tone: Tone]> = {
  running: ['Running', 'busy'],
  done: ['Done', 'good'],
  incomplete: ['Incomplete', 'warn'],
  limited: ['Limited', 'warn'],
  stopped: ['Stopped', 'plain'],
  failed: ['Failed', 'bad'],
  killed: ['Killed', 'bad'],
};

const lag = ({ lagSeconds, phase }: JobOverview) => lagReading(lagSeconds, phase === 'copy');

function throughput(_: JobOverview, { writes, bytes }: Sample): Reading {
  if (writes === null) return ['–', 'measuring'];
  const written = Boolean(bytes) && `${formatSize(bytes ?? 0)}/s written`;
  return [formatNumber(writes), joined('documents read a second', written)];
}

function letters({ deadLetters }: JobOverview): Reading {
  if (deadLetters === 0) return ['None', 'the queue is empty'];
  return [formatNumber(deadLetters), 'mend them, then run “mirror retry”', 'bad'];
}

function next({ mode, nextRun, run }: JobOverview, { at }: Sample): Reading {
  if (mode !== 'scheduled') return ['–', mode === 'realtime' ? 'it runs until it is stopped' : 'it runs once'];
  if (!nextRun) return ['–', run ? 'set once this run has ended' : ''];
  return [`In ${formatDuration(Math.max(Date.parse(nextRun) - at, 0) / 1000)}`, formatMoment(nextRun)];
}

function last({ lastRun }: JobOverview): Reading {
  if (!lastRun) return ['None', 'no run has ended yet'];
  const [text, tone] = STATUSES[lastRun.status];
  return [text, formatMoment(lastRun.end ?? lastRun.start), tone];
}

function transform({ transform: { counts, seconds, exceptions } }: JobOverview): Reading {
  const calls = counts.reduce((sum, count) => sum + count, 0);
  const note = joined(formatCount(calls, 'call'), formatCount(exceptions, 'exception'));
  if (calls === 0) return ['–', exceptions > 0 ? note : 'no call so far'];
  const mean = (1000 * seconds) / calls;
  return [`${mean < 10 ? mean.toPrecision(2) : formatNumber(mean)} ms a call`, note];
}

function renderCounts({ run, lastRun, totals }: JobOverview): void {
  const counts = run ?? lastRun;
  show('counts', counts !== null);
  write('counts-title', run ? 'Documents of this run' : 'Documents of the last run');
  for (const name of COUNTS) {
    const count = counts?.[name] ?? 0;
    write(name, formatNumber(count), name === 'failed' && count > 0 ? 'bad' : 'plain');
  }
  const { runs, failedRuns, retries } = totals;
  const line = joined(
    `This process: ${describeCounts(totals)}`,
    `${formatCount(runs, 'run')} ended${failedRuns > 0 ? `, ${formatNumber(failedRuns)} failed` : ''}`,
    `${formatNumber(retries)} ${retries === 1 ? 'retry' : 'retries'}`,
  );
  write('totals', line);
}

export function renderFigures(job: JobOverview, sample: Sample): void {
  show('lag-card', job.mode === 'realtime');
  for (const [id, read] of Object.entries({ lag, throughput, letters, next, last, transform }))
    writeReading(id, read(job, sample));
  renderCounts(job);
}
