import { blobOf, ORDER_BYTES, orderWithUuid } from '../data/documents.js';
import { TWO_INDEXES } from '../data/fill.js';
import { copyHeat } from '../race/heats.js';
import { above, aheadOfEveryPeer, atMost, bestPeer, memoryOf, of, ratio, speedOver } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

const entrants = ['mirror', 'floor', 'driver', 'dump', 'pcsm', 'dsync'].map((contestant) => ({
  contestant,
  once: contestant === 'driver',
}));

function copyRace(title, data, targets = [aheadOfEveryPeer, memoryOf('mirror')]) {
  return { title, chart: 'seconds', limit: 90, heats: [copyHeat({ data, entrants })], targets };
}

export function copy(scale) {
  const count = scaled(1_000_000, scale);
  return copyRace(
    `Copy ${grouped(count)} documents of ${ORDER_BYTES} bytes, with 2 secondary indexes`,
    { count, indexes: TWO_INDEXES },
    [
      speedOver('dump', 1.5),
      speedOver('pcsm', 1.75),
      atMost(1.15, "Time against the floor's", ratio(of('mirror'), of('floor'))),
      atMost(0.6, "Time against the plain driver's", ratio(of('mirror'), of('driver'))),
      atMost(1 / 3, "CPU against the best peer's", ratio(of('mirror', 'cpuSeconds'), bestPeer('cpuSeconds'))),
      memoryOf('mirror'),
    ],
  );
}

export function smallCollections(scale) {
  const collections = scaled(200, scale, 2);
  const title = `Copy ${collections} collections of 500 documents, with 2 secondary indexes each`;
  return copyRace(title, { collections, count: 500, indexes: TWO_INDEXES });
}

export function largeDocuments(scale) {
  const count = scaled(400, scale);
  return copyRace(`Copy ${count} documents of 1 MB`, { count, make: blobOf(1e6) });
}

export function uuidKeys(scale) {
  const count = scaled(300_000, scale);
  return copyRace(`Copy ${grouped(count)} documents with random UUID keys`, { count, make: orderWithUuid });
}

export function beyondCache(scale) {
  const count = scaled(800_000, scale);
  const data = { count, make: orderWithUuid, cacheGB: 0.25 };
  const byId = { contestant: 'mirror', variant: '--readOrder id', flags: ['--readOrder', 'id'] };
  return {
    title: `Copy ${grouped(count)} documents with random UUID keys, from a source with a cache of 256 MB`,
    limit: 90,
    heats: [copyHeat({ data, entrants: [{ contestant: 'mirror' }, byId] })],
    targets: [above(1, 'Speed over reading by _id', ratio(of(`mirror, ${byId.variant}`), of('mirror')))],
  };
}
