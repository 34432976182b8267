/** A point in the source's history: seconds in the high 32 bits, a counter within that second in the low ones. */
export type Position = bigint;

export const positionAt = (seconds: number, increment = 0): Position => (BigInt(seconds) << 32n) | BigInt(increment);
export const secondsOf = (position: Position) => Number(position >> 32n);
export const later = (a: Position, b: Position) => (a > b ? a : b);
export const earlier = (a: Position, b: Position) => (a < b ? a : b);

export function formatPosition(position: Position): string {
  return `${secondsOf(position)}:${position & 0xffffffffn}`;
}

/** Reads `seconds:increment`. */
export function parsePosition(text: string): Position | undefined {
  if (!/^\d{1,10}:\d{1,10}$/.test(text)) return undefined;
  const [seconds = 0, increment = 0] = text.split(':').map(Number);
  return seconds < 2 ** 32 && increment < 2 ** 32 ? positionAt(seconds, increment) : undefined;
}

export function describePosition(position: Position): string {
  return `${new Date(secondsOf(position) * 1000).toISOString().slice(0, 19).replace('T', ' ')} UTC`;
}
