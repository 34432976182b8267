/** Nanoseconds since 1970, by Spanner's clock. A `Date` would merge commits that are microseconds apart. */
export type Moment = bigint;

const NANOS = 1_000_000_000n;
const RFC_3339 = /^(.{19})(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/;

export function momentOf(text: string): Moment {
  const [, seconds, fraction = '', zone] = RFC_3339.exec(text) ?? [];
  const milliseconds = Date.parse(`${seconds}${zone}`);
  if (Number.isNaN(milliseconds)) throw new RangeError(`${JSON.stringify(text)} is not a timestamp`);
  return BigInt(milliseconds) * 1_000_000n + BigInt(fraction.padEnd(9, '0'));
}

export const millisecondsOf = (moment: Moment) => Number(moment / 1_000_000n);

export const textOf = (moment: Moment) =>
  `${new Date(millisecondsOf(moment)).toISOString().slice(0, 20)}${String(moment % NANOS).padStart(9, '0')}Z`;
