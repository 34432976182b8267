import { seededRandom } from '../chaos/random.js';
import { waitUntil } from './wait.js';

export const ORDERS = 600;
const DUPLICATE_KEY = 11000;
const REGIONS = 90;
/** Where `shardOrders` cuts the regions. */
const CUTS = [30, 60];
const PAD = 'x'.repeat(200);

/** `shop.orders`, whose `region` and `owner.name` can each be a shard key. */
export async function fillOrders(deployment) {
  const orders = deployment.collection('shop.orders');
  await orders.insertMany(Array.from({ length: ORDERS }, (_, _id) => order(_id, _id)));
  await orders.createIndex({ total: 1 });
  return orders;
}

export function shardOrders(cluster) {
  const points = CUTS.map((region) => ({ region }));
  return cluster.shard('shop.orders', { region: 1 }, points);
}

const order = (_id, turn) => ({ _id, region: turn % REGIONS, owner: { name: `n${turn % 50}` }, total: turn, pad: PAD });

/** Runs `step` again and again. `stop()` resolves to how often. */
function repeat(step) {
  const state = { count: 0, isStopped: false };
  const running = (async () => {
    while (!state.isStopped) await step(state.count).then(() => state.count++);
  })();
  // A failure surfaces in `stop`.
  running.catch(() => {});
  const stop = async () => {
    state.isStopped = true;
    await running;
    return state.count;
  };
  return Object.assign(state, { stop });
}

/** Every kind of write to the orders, half of them to a few busy ones: also changes of both keys, and transactions. */
export function keepOrdering(deployment, seed = 1) {
  const random = seededRandom(seed, 'orders');
  const orders = deployment.collection('shop.orders');
  const anyId = () => random.between(0, random.chance(0.5) ? 10 : ORDERS - 1);
  const locate = async (session) => {
    const { _id, region } = (await orders.findOne({ _id: anyId() }, { session })) ?? { _id: -1, region: 0 };
    return { _id, region };
  };
  const inTransaction = (work) => deployment.client.withSession((session) => session.withTransaction(work));
  const change = (update) =>
    inTransaction(async (session) => orders.updateOne(await locate(session), update, { session }));
  const writes = [
    (turn) => orders.insertOne(order(`${seed} ${turn}`, turn)),
    () => orders.updateOne({ _id: anyId() }, { $inc: { total: 1 } }),
    (turn) => orders.updateOne({ _id: anyId() }, { $push: { turns: turn }, $set: { 'owner.seen': turn } }),
    (turn) => orders.updateOne({ _id: anyId() }, { $set: { 'owner.name': `n${turn % 50}` } }),
    () => change({ $set: { region: random.between(0, REGIONS - 1) }, $inc: { total: 1 } }),
    () => change({ $inc: { region: 1 } }),
    () => change({ $unset: { region: '' } }),
    (turn) =>
      inTransaction(async (session) => {
        const filter = await locate(session);
        await orders.replaceOne(filter, order(filter._id, turn), { session });
      }),
    (turn) =>
      inTransaction(async (session) => {
        const _id = anyId();
        await orders.deleteOne({ _id }, { session });
        if (turn % 3 > 0) await orders.insertOne(order(_id, turn), { session });
      }),
    () =>
      inTransaction(async (session) => {
        for (const region of [0, ...CUTS]) await orders.updateMany({ region }, { $inc: { total: 1 } }, { session });
      }),
  ];
  // A document cannot move to a shard that still has its orphan.
  return repeat((turn) =>
    random
      .pick(writes)(turn)
      .catch((error) => error.code === DUPLICATE_KEY || Promise.reject(error)),
  );
}

/** Moves the chunk that holds each of these keys from shard to shard, and counts the moves that succeed. */
export function keepMoving(cluster, keys) {
  let tries = 0;
  // The balancer is on too, and a shard gives a move up if it cannot get its locks in time.
  const move = () => cluster.move('shop.orders', keys[tries++ % keys.length], Math.floor(tries / keys.length) + tries);
  return repeat(() => waitUntil('a chunk moves', move));
}
