import { formatSize, formatWhole } from '../common/units.js';
import type { Counts, RunRecord } from './overview.js';

export const secondsOf = ({ start, end }: RunRecord) =>
  ((end ? Date.parse(end) : Date.now()) - Date.parse(start)) / 1000;

export function describeCounts(counts: Readonly<Counts>): string {
  const others = (['skipped', 'filtered', 'deleted', 'failed'] as const).filter((name) => counts[name] > 0);
  const written = `${formatWhole(counts.written)} written (${formatSize(counts.bytes)})`;
  return [
    `${formatWhole(counts.read)} read`,
    written,
    ...others.map((name) => `${formatWhole(counts[name])} ${name}`),
  ].join(', ');
}
