// Each backlog is a function of the source and the number of orders that it was filled with.
import { BSON } from 'mongodb';
import { email, order, orderId, STATUSES, seededRandom } from './documents.js';
import { insertAll, numbered, ORDERS } from './fill.js';

const ROUND = { inserts: 30, updates: 60, deletes: 10 };
const SESSIONS = 4;
// The marker that follows a backlog waits for a majority, and so for all of it.
const UNJOURNALED = { writeConcern: { w: 1 } };

const decoded = (number) => BSON.deserialize(order(number));

function revision(random) {
  return { $set: { status: STATUSES[random(STATUSES.length)], total: random(500) + 0.49 }, $inc: { version: 1 } };
}

/** Gives an order a new address, or one time in ten the address that the previous update gave up. */
function addressChanges(random) {
  const held = new Map();
  let unused = 2 ** 31;
  let released;
  return (number) => {
    const next = released !== undefined && random(10) === 0 ? released : unused++;
    released = held.get(number) ?? number;
    held.set(number, next);
    return { $set: { email: email(next) }, $inc: { version: 1 } };
  };
}

/**
 * 30% inserts, 60% updates and 10% deletes, of which every one changes a document.
 * `hot` keeps the updates to that many documents; `addresses` makes them change the indexed `email`.
 */
export function mixedChanges(changes, { hot, addresses } = {}) {
  return async (source, filled) => {
    const random = seededRandom(2);
    const update = addresses ? addressChanges(random) : () => revision(random);
    const live = { from: 0, to: filled };
    const pick = () => (hot ? filled - 1 - random(hot) : live.from + random(live.to - live.from));
    const updateOne = (number) => ({ filter: { _id: orderId(number) }, update: update(number) });
    for (let written = 0; written < changes; ) {
      const writes = [
        ...Array.from({ length: ROUND.inserts }, () => ({ insertOne: { document: decoded(live.to++) } })),
        ...Array.from({ length: ROUND.updates }, () => ({ updateOne: updateOne(pick()) })),
        ...Array.from({ length: ROUND.deletes }, () => ({ deleteOne: { filter: { _id: orderId(live.from++) } } })),
      ];
      await source.collection(ORDERS).bulkWrite(writes, UNJOURNALED);
      written += writes.length;
    }
  };
}

/** Each inserts one order and updates two. */
export function smallTransactions(count) {
  return async (source, filled) => {
    const orders = source.collection(ORDERS);
    const write = async (session, lane) => {
      const random = seededRandom(3 + lane);
      // Sessions keep to their own documents, so none waits for another.
      const pick = () => ({ _id: orderId(random(Math.floor(filled / SESSIONS)) * SESSIONS + lane) });
      for (let number = lane; number < count; number += SESSIONS) {
        const updates = [pick(), pick()].map((filter) => ({ updateOne: { filter, update: revision(random) } }));
        const writes = [{ insertOne: { document: decoded(filled + number) } }, ...updates];
        await session.withTransaction(() => orders.bulkWrite(writes, { session }), UNJOURNALED);
      }
    };
    const lanes = Array.from({ length: SESSIONS }, (_, lane) => source.client.withSession((own) => write(own, lane)));
    await Promise.all(lanes);
  };
}

export function inserts(count, make = order) {
  return (source, filled) => insertAll(source.collection(ORDERS), numbered(make, filled, count));
}

/** Inserts, then an update of each: the quickest way to write a long backlog. */
export function insertsThenUpdates(changes) {
  return async (source, filled) => {
    await inserts(Math.round(changes / 2))(source, filled);
    await source.collection(ORDERS).updateMany({ _id: { $gte: orderId(filled) } }, { $inc: { version: 1 } });
  };
}
