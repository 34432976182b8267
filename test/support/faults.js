import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Binary, Long } from 'mongodb';
import { doc, rawUpdate } from './raw.js';
import { fill } from './writer.js';

/** Without a bookmark, verify would give another tool ten seconds to bring the test's last writes. */
export const NO_LAG = ['--maxLag', '0'];

/** What `FAULTS` are planted in. */
export async function stockShop(source) {
  const db = source.db('shop');
  await fill(db.collection('orders'), 300);
  await db.collection('orders').createIndex({ n: 1 }, { sparse: true });
  await db.collection('files').insertOne({ _id: 'logo', image: { data: new Binary(Buffer.alloc(5000, 1)) } });
  await db.createCollection('events', { capped: true, size: 65_536 });
  await db.collection('events').insertMany([7, 3, 9].map((_id) => ({ _id })));
  const rules = { validator: { age: { $gte: 0 } }, validationLevel: 'strict', validationAction: 'error' };
  await (await db.createCollection('users', rules)).insertMany([1, 2].map((_id) => ({ _id, age: 30, seat: _id })));
  await db.collection('users').createIndex({ seat: 1 }, { unique: true });
  await db.collection('sessions').createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
  await db.createCollection('open', { viewOn: 'orders', pipeline: [{ $match: { n: 0 } }] });
}

const inOrders = (found) => ({ source: 'shop.orders', ...found });
const schema = (name, ...found) => ({ source: `shop.${name}`, schema: found });

/** For each, how to plant it in the destination's `shop`, and what the report must then say of which namespace. */
export const FAULTS = {
  'an int turned into a long': [
    (db) => db.collection('orders').replaceOne({ _id: 5 }, { n: Long.fromInt(5), pad: 'x'.repeat(200) }),
    inOrders({
      different: 1,
      examples: [{ id: '{"$numberInt":"5"}', paths: [{ path: 'n', source: 'int', destination: 'long' }] }],
    }),
  ],
  'reordered fields': [
    (db) => rawUpdate(db.collection('orders'), { _id: 6 }, doc(['_id', 6], ['pad', 'x'.repeat(200)], ['n', 6])),
    inOrders({ different: 1, examples: [{ paths: [{ path: '', source: 'field order' }] }] }),
  ],
  'one flipped byte': [
    (db) =>
      db
        .collection('files')
        .updateOne({}, { $set: { 'image.data': new Binary(Buffer.alloc(5000, 1).fill(0, 4000, 4001)) } }),
    {
      source: 'shop.files',
      different: 1,
      examples: [{ paths: [{ path: 'image.data', source: 'binData', destination: 'binData' }] }],
    },
  ],
  'a missing and an extra document, with equal counts': [
    (db) =>
      db
        .collection('orders')
        .bulkWrite([{ deleteOne: { filter: { _id: 7 } } }, { insertOne: { document: { _id: 'stray' } } }]),
    inOrders({ missing: 1, extra: 1, different: 0 }),
  ],
  'a changed index option': [
    (db) =>
      db
        .collection('orders')
        .dropIndex('n_1')
        .then(() => db.collection('orders').createIndex({ n: 1 })),
    schema('orders', { subject: 'index', name: 'n_1', kind: 'different', options: ['sparse'] }),
  ],
  'a changed expiry time': [
    (db) => db.command({ collMod: 'sessions', index: { name: 'at_1', expireAfterSeconds: 5 } }),
    schema('sessions', { subject: 'index', name: 'at_1', kind: 'different', options: ['expireAfterSeconds'] }),
  ],
  'a missing and an extra index': [
    (db) =>
      db
        .collection('users')
        .dropIndex('seat_1')
        .then(() => db.collection('users').createIndex({ age: 1 })),
    schema(
      'users',
      { subject: 'index', name: 'seat_1', kind: 'missing' },
      { subject: 'index', name: 'age_1', kind: 'extra' },
    ),
  ],
  'a changed validator': [
    (db) => db.command({ collMod: 'users', validator: { age: { $gte: 18 } } }),
    schema('users', { subject: 'option', name: 'validator', kind: 'different' }),
  ],
  'a capped collection in another order': [
    (db) =>
      db
        .collection('events')
        .deleteOne({ _id: 3 })
        .then(() => db.collection('events').insertOne({ _id: 3 })),
    { ...schema('events', { subject: 'order', kind: 'different' }), missing: 0, extra: 0, different: 0 },
  ],
  'a changed view': [
    (db) => db.command({ collMod: 'open', viewOn: 'orders', pipeline: [] }),
    schema('open', { subject: 'view', kind: 'different' }),
  ],
  'a dropped collection': [
    (db) => db.collection('files').drop(),
    { ...schema('files', { subject: 'collection', kind: 'missing' }), missing: 1 },
  ],
};

/** Plants all that can be there together. */
export async function plantMany(dest) {
  const names = [
    'an int turned into a long',
    'reordered fields',
    'a missing and an extra document, with equal counts',
    'a changed index option',
    'one flipped byte',
    'a changed expiry time',
    'a missing and an extra index',
    'a changed validator',
    'a capped collection in another order',
    'a changed view',
  ];
  for (const name of names) await FAULTS[name][0](dest.db('shop'));
}

/** The namespaces of a verify report that have anything wrong. */
export function wrongIn({ namespaces }) {
  const isWrong = (one) =>
    one.missing + one.extra + one.different + one.unverified > 0 || one.schema.some(({ kind }) => kind !== 'pending');
  return namespaces.filter(isWrong);
}

export async function readLines(folder, name) {
  return (await readFile(join(folder, name), 'utf8'))
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}
