import { copyHeat } from '../race/heats.js';
import { atMost, of } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

const LEVELS = [1, 2, 3, 4];
// Far enough that the destination, and not this machine's cores, is what a write waits for.
const ROUND_TRIP_MS = 200;

export function loadLevels(scale) {
  const count = scaled(200_000, scale, 50_000);
  const entrants = LEVELS.map((level) => ({
    contestant: 'mirror',
    variant: `--loadLevel ${level}`,
    flags: ['--loadLevel', String(level)],
    links: { dest: { roundTripMs: ROUND_TRIP_MS } },
  }));
  const accuracy = ({ variant }, index) => {
    const error = (rows) =>
      Math.max(
        ...['usualWrites', 'mostWrites'].map((key) => Math.abs(of(`mirror, ${variant}`, key)(rows) / 2 ** index - 1)),
      ) * 100;
    return atMost(10, `Error of the writes under way at ${variant}`, error, '%');
  };
  return {
    title: `Copy ${grouped(count)} documents at each load level, which allows 1, 2, 4 or 8 writes at once`,
    columns: ['seconds', 'usualWrites', 'mostWrites'],
    limit: 60,
    heats: [copyHeat({ data: { count }, entrants, afterwards: (lane) => lane.links.dest.writes() })],
    targets: entrants.map(accuracy),
  };
}
