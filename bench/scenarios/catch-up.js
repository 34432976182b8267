import { pcsmFlushingEvery } from '../contestants/roster.js';
import { mixedChanges, smallTransactions } from '../data/backlogs.js';
import { TWO_INDEXES } from '../data/fill.js';
import { catchUpHeat } from '../race/heats.js';
import { above, aheadOfEveryPeer, memoryOf, of, ratio, speedOver } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

const HOT_DOCUMENTS = 400;

const entrants = ['mirror', 'driver', 'pcsm', 'dsync'].map((contestant) => ({
  contestant,
  once: contestant === 'driver',
}));
const aheadOfDriver = above(1, 'Speed over the plain driver', ratio(of('driver'), of('mirror')));

/** The collection that a backlog of mixed changes starts from: as many documents as there will be changes. */
export const ordersFor = (changes, indexes = TWO_INDEXES) => ({ count: Math.max(changes, 1000), indexes });

function catchUpRace(title, data, backlog, target, { short } = {}) {
  const heats = [catchUpHeat({ data, backlog, entrants })];
  // PCSM's wait for its last batch counts in a short race. Two of it cannot share a heat, as both take one port.
  if (short) heats.push(catchUpHeat({ data, backlog, entrants: [pcsmFlushingEvery(100)] }));
  return { title, chart: 'seconds', limit: 30, heats, targets: [target, aheadOfDriver, memoryOf('mirror')] };
}

export function catchUp(scale) {
  const changes = scaled(100_000, scale, 100);
  const title = `Catch up ${grouped(changes)} changes: 30% inserts, 60% updates, 10% deletes`;
  return catchUpRace(title, ordersFor(changes), mixedChanges(changes), speedOver('pcsm', 5));
}

export function hotDocuments(scale) {
  const changes = scaled(100_000, scale, 100);
  const title = `Catch up ${grouped(changes)} mixed changes, with the updates on ${HOT_DOCUMENTS} documents`;
  return catchUpRace(title, ordersFor(changes), mixedChanges(changes, { hot: HOT_DOCUMENTS }), speedOver('pcsm', 10));
}

export function transactions(scale) {
  const count = scaled(5000, scale);
  const title = `Catch up ${grouped(count)} transactions of 3 writes`;
  return catchUpRace(title, ordersFor(count * 3), smallTransactions(count), aheadOfEveryPeer, { short: true });
}

export function uniqueIndex(scale) {
  const changes = scaled(30_000, scale, 100);
  const title = `Catch up ${grouped(changes)} mixed changes whose updates move the keys of a unique index`;
  const data = ordersFor(changes, [{ key: { email: 1 }, unique: true }]);
  return catchUpRace(title, data, mixedChanges(changes, { addresses: true }), aheadOfEveryPeer, { short: true });
}
