export const MEASURES = {
  seconds: { heading: 'Time', unit: 's' },
  startupSeconds: { heading: 'First write', unit: 's' },
  resumeSeconds: { heading: 'Resume', unit: 's' },
  followCpuSeconds: { heading: 'CPU following', unit: 's' },
  medianMs: { heading: 'Median', unit: 'ms' },
  p99Ms: { heading: 'p99', unit: 'ms' },
  writesPerSecond: { heading: 'Writes', unit: '/s' },
  cpuSeconds: { heading: 'Own CPU', unit: 's' },
  peakMegabytes: { heading: 'Peak memory', unit: 'MB' },
  sourceCpuSeconds: { heading: 'Source CPU', unit: 's' },
  destinationCpuSeconds: { heading: 'Destination CPU', unit: 's' },
};

export function formatNumber(number) {
  return number.toFixed(number >= 100 || Number.isInteger(number) ? 0 : number >= 10 ? 1 : 2);
}

/** A measure with its unit. For an entrant that was stopped at the time limit, it is only a lower bound. */
export function formatMeasure(measure, number, outcome) {
  if (number === undefined) return '';
  return `${outcome === 'timeout' ? '> ' : ''}${formatNumber(number)} ${MEASURES[measure].unit}`;
}
