export interface BackOff {
  readonly firstMS: number;
  readonly longestMS: number;
}

const USUAL: BackOff = { firstMS: 50, longestMS: 5000 };

/**
 * How long to wait before trying again, after that many such waits in a row. The time doubles, and up to half of it is
 * taken off at random, so that those who failed together do not return together.
 */
export function backOffMS(waits: number, { firstMS, longestMS } = USUAL): number {
  return Math.min(firstMS * 2 ** waits, longestMS) * (0.5 + Math.random() / 2);
}
