/** Interpolates between neighbours, so the median of two values is their mean. */
export function quantile(values, fraction) {
  const sorted = values.toSorted((a, b) => a - b);
  const rank = (sorted.length - 1) * fraction;
  const below = Math.floor(rank);
  return sorted[below] + (sorted[Math.ceil(rank)] - sorted[below]) * (rank - below);
}

export function rounded(number) {
  return Number(number.toPrecision(4));
}

const WORST_FIRST = ['failed', 'inexact', 'timeout', 'exact'];

/** The worst outcome of an entrant's runs, and the median of each measure. A timeout counts as its limit. */
export function summarise(samples) {
  const outcome = WORST_FIRST.find((candidate) => samples.some((sample) => sample.outcome === candidate));
  const measures = new Set(samples.flatMap(Object.keys).filter((key) => key !== 'outcome'));
  const medianOf = (key) =>
    quantile(
      samples.flatMap((sample) => sample[key] ?? []),
      0.5,
    );
  return { outcome, median: Object.fromEntries([...measures].map((key) => [key, rounded(medianOf(key))])) };
}
