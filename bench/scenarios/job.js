import { DATABASE, ORDERS } from '../data/fill.js';
import { copyHeat } from '../race/heats.js';
import { atLeast, atMost, memoryOf, of, ratio } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

const expected = new WeakMap();
const hashOf = async (db) => (await db.command({ dbHash: 1 })).collections.orders;

/** The source's own server works out what the transform should give. */
async function expectedHash(source) {
  const edits = [{ $unset: 'note' }, { $set: { status: { $toUpper: '$status' }, lines: { $size: '$items' } } }];
  await source
    .collection(ORDERS)
    .aggregate([...edits, { $out: { db: 'expected', coll: 'orders' } }])
    .toArray();
  return hashOf(source.db('expected')).finally(() => source.db('expected').dropDatabase());
}

async function differences(source, dest) {
  if (!expected.has(source)) expected.set(source, await expectedHash(source));
  return (await hashOf(dest.db(DATABASE))) === expected.get(source) ? [] : ['the orders are not the transformed ones'];
}

export function job(scale) {
  const count = scaled(1_000_000, scale, 10);
  const entrant = (contestant, variant) => ({ contestant, variant, mode: 'job', differences });
  const [whole, tenth] = ['mirror, a job', 'mirror, a job on a tenth'];
  return {
    title: `Transform ${grouped(count)} documents: drop a field, change one and add one`,
    limit: 120,
    heats: [
      copyHeat({ data: { count }, entrants: [entrant('mirror', 'a job'), entrant('driver', 'a script')] }),
      copyHeat({ data: { count: count / 10 }, entrants: [entrant('mirror', 'a job on a tenth')] }),
    ],
    targets: [
      atLeast(1, 'Speed over find, map and insertMany', ratio(of('driver, a script'), of(whole))),
      memoryOf(whole),
      atMost(1.2, 'Growth of memory', ratio(of(whole, 'peakMegabytes'), of(tenth, 'peakMegabytes'))),
    ],
  };
}
