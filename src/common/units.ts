/** Durations and sizes, as people write and read them. */

const DURATION_UNITS: [RegExp, number][] = [
  [/^(ms|millis(econds?)?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];
const SIZE_UNITS = ['B', 'KB', 'MB', 'GB', 'TB'];
export const MB = 1024 * 1024;

/** Milliseconds in `90s`, `1h30m` or `3 days`. A bare number is seconds. */
export function parseDuration(text: string): number | undefined {
  const compact = text.toLowerCase().replace(/\s/g, '');
  if (/^\d+(\.\d+)?$/.test(compact)) return Number(compact) * 1000;
  if (!/^(\d+(\.\d+)?[a-z]+)+$/.test(compact)) return undefined;
  let total = 0;
  for (const [, amount, unit = ''] of compact.matchAll(/([\d.]+)([a-z]+)/g)) {
    total += Number(amount) * (DURATION_UNITS.find(([names]) => names.test(unit))?.[1] ?? Number.NaN);
  }
  return Number.isNaN(total) ? undefined : total;
}

/** Bytes in `512KB` or `2 GiB`; units are powers of 1024. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)\s*(?:([KMGT])I?)?B?$/.exec(text.trim().toUpperCase()) ?? [];
  return amount ? Math.round(Number(amount) * 1024 ** SIZE_UNITS.indexOf(`${unit ?? ''}B`)) : undefined;
}

export function formatDuration(seconds: number): string {
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole < 172_800) return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
  return `${Math.floor(whole / 86_400)} days`;
}

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), SIZE_UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${SIZE_UNITS[power]}`;
}

export const formatWhole = (count: number) => String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');

/** A count with its noun: `1 index`, `1,200 indexes`. */
export function formatCount(count: number, noun: string): string {
  const plural = noun.endsWith('x') ? `${noun}es` : `${noun}s`;
  return `${formatWhole(count)} ${count === 1 ? noun : plural}`;
}

/** The first ten, and how many more there are. */
export function formatList(names: readonly string[]): string {
  return names.slice(0, 10).join(', ') + (names.length > 10 ? ` and ${names.length - 10} more` : '');
}
