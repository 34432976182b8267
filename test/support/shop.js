import { fill } from './writer.js';

const FAR_FUTURE = new Date('2037-01-01');

/** A small application's database, with the things that each need a privilege or a command of their own. */
export async function openShop(source) {
  const db = source.db('shop');
  await fill(db.collection('orders'), 200);
  await db.collection('orders').createIndex({ n: 1, log: -1 });
  await db.collection('users').insertMany([1, 2, 3].map((_id) => ({ _id, email: `${_id}@example.com` })));
  await db.collection('users').createIndex({ email: 1 }, { unique: true });
  await db.collection('sessions').insertOne({ _id: 1, at: FAR_FUTURE });
  await db.collection('sessions').createIndex({ at: 1 }, { expireAfterSeconds: 60 });
  await db.createCollection('events', { capped: true, size: 65_536, max: 5 });
  await db.collection('events').insertMany([7, 3, 9].map((_id) => ({ _id })));
  await db.createCollection('open', { viewOn: 'orders', pipeline: [{ $match: { n: 0 } }] });
  await db.collection('drafts').insertOne({ _id: 1 });
  await db.collection('system.js').insertOne({ _id: 'tax', value: '0.2' });
  await source.collection('scratch.notes').insertOne({ _id: 1 });
}

/** Changes everything that `openShop` made. */
export async function changeShop(source) {
  const db = source.db('shop');
  const setEmail = (_id, email) => db.collection('users').updateOne({ _id }, { $set: { email } });
  await db.collection('orders').updateMany({ _id: { $lt: 50 } }, { $inc: { n: 1 }, $push: { log: 'paid' } });
  await db.collection('orders').deleteMany({ _id: { $gte: 190 } });
  await db.collection('orders').dropIndex('n_1_log_-1');
  await db.collection('orders').createIndex({ n: -1 }, { partialFilterExpression: { n: { $gt: 0 } } });
  await setEmail(1, 'none');
  await setEmail(2, '1@example.com');
  await setEmail(1, '2@example.com');
  await db.command({ collMod: 'sessions', index: { name: 'at_1', expireAfterSeconds: 120 } });
  await db.collection('events').insertMany([1, 8, 2, 6].map((_id) => ({ _id })));
  await db.command({ collMod: 'open', viewOn: 'orders', pipeline: [{ $match: { n: 1 } }] });
  await db.collection('drafts').rename('letters');
  await db.collection('letters').insertOne({ _id: 2 });
  await db.collection('system.js').updateOne({ _id: 'tax' }, { $set: { value: '0.3' } });
  await source.admin({ renameCollection: 'scratch.notes', to: 'shop.notes' });
  await source.collection('scratch.more').insertOne({ _id: 1 });
  await source.db('scratch').dropDatabase();
}

/** Creates the time series `shop.<name>` if need be, and adds a few measurements that share a bucket. */
export async function measure(source, name, from = 0) {
  const db = source.db('shop');
  if (!(await db.listCollections({ name }).hasNext())) {
    await db.createCollection(name, { timeseries: { timeField: 'at', metaField: 'till' }, expireAfterSeconds: 3600 });
  }
  for (let second = from; second < from + 4; second++) {
    await db
      .collection(name)
      .insertOne({ at: new Date(FAR_FUTURE.getTime() + second * 1000), till: second % 2, second });
  }
}
