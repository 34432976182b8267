/** Spanner's times, as nanoseconds since 1970. */
export const MILLISECOND = 1_000_000n;
export const SECOND = 1000n * MILLISECOND;
export const DAY = 86_400n * SECOND;

const FIRST = -62_135_596_800n * SECOND;
const END = 253_402_300_800n * SECOND;
const TIME = /^(\d{4}-\d\d-\d\d)(?:T(\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(?:Z|([+-])([01]\d|2[0-3]):([0-5]\d)))?$/;

export const isInRange = (time: bigint) => time >= FIRST && time < END;

/** Of a date, or of an RFC 3339 time with its zone. */
export function parseTime(text: string): bigint | undefined {
  const [, day, clock = '00:00:00', fraction = '', sign, hours = 0, minutes = 0] = TIME.exec(text) ?? [];
  const local = new Date(`${day}T${clock}Z`);
  // JavaScript takes 30 February for a day in March.
  if (!day || Number.isNaN(local.getTime()) || !local.toISOString().startsWith(`${day}T${clock}`)) return undefined;
  const offset = (sign === '-' ? -60_000 : 60_000) * (60 * Number(hours) + Number(minutes));
  return BigInt(local.getTime() - offset) * MILLISECOND + BigInt(fraction.padEnd(9, '0'));
}

/** In UTC, with at least so many digits after the second. */
export function timeText(time: bigint, digits = 0): string {
  const nanos = ((time % SECOND) + SECOND) % SECOND;
  const whole = new Date(Number((time - nanos) / MILLISECOND)).toISOString().slice(0, 19);
  const fraction = `${nanos}`.padStart(9, '0').replace(/0+$/, '').padEnd(digits, '0');
  return `${whole}${fraction && '.'}${fraction}Z`;
}
