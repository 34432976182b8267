/** The geometry of a line chart, in a box of `WIDTH` by `HEIGHT` that the page stretches. */
export const WIDTH = 1000;
export const HEIGHT = 100;

export interface Point {
  readonly at: number;
  readonly value: number | null;
}

export interface Plot {
  /** How far back the left edge is. */
  readonly minutes: number;
  readonly peak: number | null;
  /** The value at the top edge. */
  readonly top: number;
  /** SVG paths, with a part for each stretch of known values. */
  readonly line: string;
  readonly area: string;
}

const SPAN_MINUTES = [1, 2, 5, 10, 20, 30, 60];

/** A round number that is at least `peak`, and whose half is round too. */
export function roundCount(peak: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, 10)));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= peak) ?? 10);
}

export function roundSeconds(peak: number): number {
  const steps = [10, 20, 40, 120, 240, 600, 1200, 2400];
  return steps.find((step) => step >= peak) ?? Math.ceil(peak / 7200) * 7200;
}

export function plot(points: readonly Point[], round: (peak: number) => number): Plot {
  const end = points.at(-1)?.at ?? 0;
  const seen = end - (points[0]?.at ?? end);
  const minutes = SPAN_MINUTES.find((span) => span * 60_000 >= seen) ?? seen / 60_000;
  const known = points.flatMap(({ value }) => value ?? []);
  const peak = known.length > 0 ? Math.max(...known) : null;
  const top = round(peak ?? 0);

  const stretches: { x: string; y: string }[][] = [[]];
  for (const { at, value } of points) {
    const x = (WIDTH * (1 - (end - at) / (minutes * 60_000))).toFixed(1);
    if (value === null) stretches.push([]);
    else stretches.at(-1)?.push({ x, y: (HEIGHT * (1 - value / top)).toFixed(1) });
  }
  let [line, area] = ['', ''];
  for (const stretch of stretches) {
    const [first] = stretch;
    if (!first) continue;
    // The first point comes twice, so that a lone one is drawn as a dot.
    const path = `M${first.x},${first.y}${stretch.map(({ x, y }) => `L${x},${y}`).join('')}`;
    line += path;
    area += `${path}V${HEIGHT}H${first.x}Z`;
  }
  return { minutes, peak, top, line, area };
}
