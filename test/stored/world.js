// The data and the jobs that the samples are of. The tests of every set rebuild them, so add to this, and change nothing.

export const ORDERS = 60;
export const orders = (from = 0, to = ORDERS) =>
  Array.from({ length: to - from }, (_, index) => ({ _id: from + index, n: from + index, note: 'x'.repeat(1000) }));

export const LINE = ['--include', 'shop', '--exclude', 'shop.cache', '--rename', 'shop=store'];

export const LARGE = { viewOn: 'orders', pipeline: [{ $match: { n: { $gt: 50 } } }] };

/** `create` makes a collection of that name. */
export async function openShop(deployment, create = undefined, database = 'shop') {
  const db = deployment.db(database);
  for (const name of ['orders', 'visits']) await (create?.(name) ?? db.createCollection(name));
  await db.collection('orders').insertMany(orders());
  await db.collection('orders').createIndex({ n: 1 }, { unique: true });
  await db.collection('visits').createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
  await db.createCollection('large', LARGE);
}

/** While it is being copied. */
export async function changeShop(deployment) {
  const collection = deployment.collection('shop.orders');
  await collection.updateOne({ _id: 0 }, { $set: { note: 'paid' } });
  await deployment.client.withSession((session) =>
    session.withTransaction(async () => {
      await collection.deleteOne({ _id: 1 }, { session });
      await collection.insertOne({ _id: -1, n: 1 }, { session });
    }),
  );
}

/** Its `_id` has a name that JSON would move to the front. */
export const ODD = {
  _id: new Map([
    ['b', 1],
    ['2', 2],
  ]),
  n: 100,
};

/** One difference of each subject, in an exact copy of the shop that has `ODD`. */
export async function damageStore(deployment) {
  const [store, collection] = [deployment.db('store'), deployment.collection('store.orders')];
  await collection.dropIndex('n_1');
  await collection.deleteMany({ n: { $in: [2, ODD.n] } });
  await collection.updateOne({ _id: 3 }, { $set: { n: 'three' } });
  await collection.insertOne({ _id: 'stray' });
  await store.command({ collMod: 'visits', validationLevel: 'moderate' });
  await store.collection('large').drop();
  await store.createCollection('stray');
}

const day = (number) => new Date(Date.UTC(2026, 2, number));

export const ITEMS = [
  { _id: 1, price: 5, updatedAt: day(1) },
  { _id: 'two', price: -1, updatedAt: day(2) },
  { _id: 3, price: 7, updatedAt: day(3) },
];

const transformation = `function transform(item) {
  if (item.price < 0) throw new Error('the price is negative');
  return item;
}`;

const ends = (source, dest) => ({
  source: { connection: source.uri, database: 'app', collection: 'items' },
  destination: { connection: dest.uri, database: 'out', collection: 'items' },
  transformation,
});

export const nightlyJob = (source, dest, onDocumentError = 'skip_and_log') => ({
  ...ends(source, dest),
  incrementalSync: true,
  incrementalField: 'updatedAt',
  errorHandling: { onDocumentError, retryAttempts: 0 },
});

/** Its `_id`s are masked, so its dead letters and its tracking collection hold them sealed. */
export const liveJob = (source, dest) => ({
  ...ends(source, dest),
  mode: 'realtime',
  fields: { mask: ['_id'], maskKey: 'the key of the samples, which is no secret' },
  duplicateDetection: { method: 'custom_field', field: 'price' },
  trackingCollection: 'tracking',
  errorHandling: { onDocumentError: 'skip_and_log', retryAttempts: 0, deadLetterQueue: { collection: 'letters' } },
});
