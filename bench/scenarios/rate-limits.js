import { inserts } from '../data/backlogs.js';
import { ORDER_BYTES } from '../data/documents.js';
import { catchUpHeat, copyHeat } from '../race/heats.js';
import { atMost, of } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

const DOCUMENTS_PER_SECOND = 5000;
const LIMITS = [
  ['--maxDocsPerSecond', String(DOCUMENTS_PER_SECOND)],
  ['--maxBytesPerSecond', String(DOCUMENTS_PER_SECOND * ORDER_BYTES)],
];

export function rateLimits(scale) {
  const count = scaled(30_000, scale, DOCUMENTS_PER_SECOND);
  const allowedSeconds = count / DOCUMENTS_PER_SECOND;
  const entrants = (work) =>
    LIMITS.map((flags) => ({ contestant: 'mirror', variant: `${work}, ${flags.join(' ')}`, flags }));
  const accuracy = ({ variant }) => {
    const error = (rows) => {
      const [seconds, startup = 0] = ['seconds', 'startupSeconds'].map((key) => of(`mirror, ${variant}`, key)(rows));
      return seconds && Math.abs(allowedSeconds / (seconds - startup) - 1) * 100;
    };
    return atMost(10, `Error of the rate in ${variant}`, error, '%');
  };
  const heats = [
    copyHeat({ data: { count }, entrants: entrants('copy') }),
    catchUpHeat({ data: { count: 1 }, backlog: inserts(count), entrants: entrants('catch-up') }),
  ];
  return {
    title: `${grouped(count)} documents under a rate limit that lets them through in ${allowedSeconds} s`,
    columns: ['seconds', 'startupSeconds'],
    limit: 60,
    heats,
    targets: heats.flatMap((heat) => heat.entrants.map(accuracy)),
  };
}
