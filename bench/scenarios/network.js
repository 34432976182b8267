import { inserts, mixedChanges } from '../data/backlogs.js';
import { blobOf } from '../data/documents.js';
import { TWO_INDEXES } from '../data/fill.js';
import { catchUpHeat, copyHeat } from '../race/heats.js';
import { above, atLeast, memoryOf, of, ratio } from '../race/targets.js';
import { ordersFor } from './catch-up.js';
import { CAPPED, CAPPED_MEGABYTES } from './growth.js';
import { grouped, scaled } from './sizes.js';

const ROUND_TRIP_MS = 50;
const SLOW_BYTES_PER_SECOND = 80e6;
const SLOW_LINK_BYTES_PER_SECOND = 5e6;

export function distance(scale) {
  const [count, changes] = [scaled(500_000, scale), scaled(100_000, scale, 100)];
  // The near runs cross a link too, so that its CPU time is on both sides of the ratio.
  const entrants = (work) =>
    Object.entries({ near: 0, far: ROUND_TRIP_MS }).map(([place, roundTripMs]) => ({
      contestant: 'mirror',
      variant: `${work}, ${place}`,
      links: { source: { roundTripMs }, dest: { roundTripMs } },
    }));
  const kept = (work) =>
    atLeast(0.7, `Speed of ${work}, far against near`, ratio(of(`mirror, ${work}, near`), of(`mirror, ${work}, far`)));
  return {
    title: `Copy ${grouped(count)} documents and catch up ${grouped(changes)} changes, ${ROUND_TRIP_MS} ms from each side`,
    limit: 90,
    heats: [
      copyHeat({ data: { count, indexes: TWO_INDEXES }, entrants: entrants('copy') }),
      catchUpHeat({ data: ordersFor(changes), backlog: mixedChanges(changes), entrants: entrants('catch-up') }),
    ],
    targets: [kept('copy'), kept('catch-up')],
  };
}

export function slowDestination(scale) {
  const count = scaled(60, scale);
  const make = blobOf(10e6);
  const links = { dest: { bytesPerSecond: SLOW_BYTES_PER_SECOND } };
  const entrants = (work) => [
    { contestant: 'mirror', variant: work, links },
    { contestant: 'mirror', variant: `${work}, ${CAPPED.join(' ')}`, links, flags: CAPPED },
  ];
  return {
    title: `${count} documents of 10 MB, to a destination that takes ${SLOW_BYTES_PER_SECOND / 1e6} MB a second`,
    limit: 90,
    heats: [
      copyHeat({ data: { count, make }, entrants: entrants('copy') }),
      catchUpHeat({ data: { count: 1 }, backlog: inserts(count, make), entrants: entrants('catch-up') }),
    ],
    targets: ['copy', 'catch-up'].flatMap((work) => [
      memoryOf(`mirror, ${work}`),
      memoryOf(`mirror, ${work}, ${CAPPED.join(' ')}`, CAPPED_MEGABYTES),
    ]),
  };
}

export function slowLink(scale) {
  const count = scaled(100_000, scale);
  const link = { bytesPerSecond: SLOW_LINK_BYTES_PER_SECOND };
  const plain = { contestant: 'mirror', links: { source: link, dest: link } };
  const compressed = { ...plain, variant: 'compressors=zlib', uriOptions: '&compressors=zlib' };
  return {
    title: `Copy ${grouped(count)} documents over links of ${SLOW_LINK_BYTES_PER_SECOND / 1e6} MB a second`,
    limit: 60,
    heats: [copyHeat({ data: { count }, entrants: [plain, compressed] })],
    targets: [above(1, 'Speed with compression', ratio(of('mirror'), of(`mirror, ${compressed.variant}`)))],
  };
}
