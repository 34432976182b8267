/** The figures that a mirror's page and a job's have in common. */
import { formatDuration } from '../../../common/units.js';
import { createChart } from './chart.js';
import { type Tone, write } from './dom.js';
import { formatCompact } from './format.js';
import type { Sample } from './history.js';
import { roundCount, roundSeconds } from './plot.js';

export type Reading = [value: string, note: string, tone?: Tone];

export function writeReading(id: string, [value, note, tone = 'plain']: Reading): void {
  write(id, value, tone);
  write(`${id}-note`, note);
}

export function lagReading(lagSeconds: number | null, isCopying: boolean, catchUpSeconds?: number | null): Reading {
  if (lagSeconds === null) return ['Unknown', isCopying ? 'until the copy is done' : ''];
  if (lagSeconds === 0) return ['0 s', 'the destination has every change'];
  return [formatDuration(lagSeconds), catchUpSeconds ? `caught up in about ${formatDuration(catchUpSeconds)}` : ''];
}

/** Returns what draws the lag and the throughput. */
export function createCharts(throughputName: string): (samples: readonly Sample[]) => void {
  const drawLag = createChart('lag-chart', {
    name: 'Lag',
    round: roundSeconds,
    format: (seconds) => formatDuration(seconds).replace(/ 0 (s|min)$/, ''),
  });
  const drawThroughput = createChart('throughput-chart', {
    name: throughputName,
    round: roundCount,
    format: formatCompact,
  });
  return (samples) => {
    drawLag(samples.map(({ at, lag }) => ({ at, value: lag })));
    drawThroughput(samples.map(({ at, writes }) => ({ at, value: writes })));
  };
}
