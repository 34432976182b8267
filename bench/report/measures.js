export const MEASURES = {
  seconds: { heading: 'Time', unit: 's' },
  startupSeconds: { heading: 'First write', unit: 's' },
  resumeSeconds: { heading: 'Resume', unit: 's' },
  followCpuSeconds: { heading: 'CPU following', unit: 's' },
  verifySeconds: { heading: 'Verify', unit: 's' },
  verifyMegabytes: { heading: 'Its memory', unit: 'MB' },
  resyncSeconds: { heading: 'Resync', unit: 's' },
  resyncMegabytes: { heading: 'Its memory', unit: 'MB' },
  stoppedMs: { heading: 'Writes stopped', unit: 'ms' },
  medianMs: { heading: 'Median', unit: 'ms' },
  p99Ms: { heading: 'p99', unit: 'ms' },
  writesPerSecond: { heading: 'Writes', unit: '/s' },
  commitMedianMs: { heading: "Source's commit, median", unit: 'ms' },
  commitP99Ms: { heading: "Source's commit, p99", unit: 'ms' },
  usualWrites: { heading: 'Writes at once, mostly', unit: '' },
  mostWrites: { heading: 'Writes at once, at most', unit: '' },
  mainCpuSeconds: { heading: 'Main thread', unit: 's' },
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
  return `${outcome === 'timeout' ? '> ' : ''}${formatNumber(number)} ${MEASURES[measure].unit}`.trimEnd();
}
