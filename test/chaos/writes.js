import { doc, rawInsert, rawUpdate, value } from '../support/raw.js';
import {
  awkwardValue,
  freshEmail,
  plainFields,
  randomId,
  randomItem,
  rawDocument,
  rawMeasurement,
} from './documents.js';

const someDocument = (random) =>
  random.chance(0.3) ? { _id: randomId(random) } : { n: { $gte: random.between(0, 99) } };
const someDocuments = (random) => ({ n: { $mod: [30, random.between(0, 29)] } });
const fieldName = (random) => random.pick(['x', 'y', 'z', '2', '1']);

const OPERATOR_UPDATES = [
  () => ({ $inc: { count: 1 } }),
  // No later change to the document repairs this field, so a lost diff always shows.
  (random) => ({ $set: { [`marks.m${random.between(0, 9999)}`]: true } }),
  (random) => ({ $set: { [fieldName(random)]: random.between(0, 9), [fieldName(random)]: 'text' } }),
  (random) => ({ $unset: { [fieldName(random)]: 1 } }),
  (random) => ({ $rename: { [random.pick(['x', 'y'])]: 'z' } }),
  (random) => ({ $set: { 'nested.a.b': random.between(0, 9) } }),
  (random) => ({ $set: { 'nested.a': random.pick([null, 'text', { b: 0 }, { c: [1] }, [{ b: 1 }]]) } }),
  (random) => ({ $push: { items: randomItem(random) } }),
  (random) => ({ $push: { items: { $each: [randomItem(random)], $position: 0, $slice: 3 } } }),
  (random) => ({ $pop: { items: random.pick([1, -1]) } }),
  (random) => ({ $pull: { items: { kind: random.between(0, 2) } } }),
  (random) => ({ $set: { [`items.${random.between(0, 5)}.counts.${random.between(0, 4)}`]: 7 } }),
  () => ({ $inc: { 'items.$[].kind': 1 } }),
];

const setField = (field, to) => ({
  $replaceWith: { $setField: { field: { $literal: field }, input: '$$ROOT', value: to } },
});

const PIPELINE_UPDATES = [
  { make: (random) => [{ $set: { items: { $slice: ['$items', random.between(1, 2)] } } }] },
  { make: () => [{ $set: { items: { $reverseArray: '$items' } } }] },
  { make: (random) => [{ $set: { [fieldName(random)]: '$n' } }, { $unset: fieldName(random) }] },
  { make: () => [{ $set: { held: '$n' } }, { $unset: 'n' }, { $set: { n: '$held' } }, { $unset: 'held' }] },
  { since: 5, make: (random) => [setField(random.pick(['nested.a', '$x']), random.between(0, 9))] },
  { since: 5, make: (random) => [setField(random.pick(['nested.a', '$x']), '$$REMOVE')] },
];

async function swapEmails({ collection, random, options }) {
  const lookup = { ...options, projection: { email: 1 }, limit: 2 };
  const [first, second] = await collection.find({ n: { $gte: random.between(0, 90) } }, lookup).toArray();
  if (!second) return 0;
  const change = (from, to) => collection.updateOne({ email: from }, { $set: { email: to } }, options);
  const parked = freshEmail(random);
  await change(first.email, parked);
  await change(second.email, first.email);
  await change(parked, second.email);
  return 3;
}

async function handOverEmail({ collection, random, options }) {
  const gone = await collection.findOneAndDelete(someDocument(random), { ...options, projection: { email: 1 } });
  if (!gone) return 0;
  await collection.insertOne({ ...plainFields(random), email: gone.email }, options);
  return 2;
}

async function reinsert({ collection, random, options }) {
  const _id = randomId(random);
  const insert = () => ({ insertOne: { document: { _id, ...plainFields(random) } } });
  const remove = { deleteOne: { filter: { _id } } };
  const result = await collection.bulkWrite([remove, insert(), remove, insert()], options);
  return result.insertedCount + result.deletedCount;
}

const changed = (result) => result.modifiedCount + result.upsertedCount;

/**
 * Each write resolves to the number of documents it changed. `on` is the kinds of collection that take it,
 * and `raw` ones bypass the driver's sessions, so they cannot join a transaction.
 */
export const WRITES = [
  {
    name: 'raw insert',
    weight: 8,
    on: ['plain'],
    raw: true,
    run: async ({ collection, random }) => (await rawInsert(collection, rawDocument(random, randomId(random)))).n,
  },
  {
    name: 'raw update',
    weight: 4,
    on: ['plain'],
    raw: true,
    async run({ collection, random }) {
      const update = doc(['$set', doc([random.pick(['odd', 'nested.odd', '7']), awkwardValue(random)])]);
      return (await rawUpdate(collection, someDocument(random), update)).nModified;
    },
  },
  {
    name: 'raw replacement',
    weight: 2,
    on: ['plain'],
    raw: true,
    async run({ collection, random }) {
      const fields = [['2', awkwardValue(random)], ...Object.entries(plainFields(random)), ['1', value.double(1)]];
      return (await rawUpdate(collection, someDocument(random), doc(...fields))).nModified;
    },
  },
  {
    name: 'batch insert',
    weight: 3,
    on: ['plain'],
    async run({ collection, random, options }) {
      const documents = random.several(2, 8, () => plainFields(random));
      return (await collection.insertMany(documents, options)).insertedCount;
    },
  },
  {
    name: 'upsert',
    weight: 4,
    on: ['plain'],
    run: async ({ collection, random, options }) =>
      changed(
        await collection.replaceOne({ _id: randomId(random) }, plainFields(random), { ...options, upsert: true }),
      ),
  },
  {
    name: 'operator update',
    weight: 25,
    on: ['plain'],
    run: async ({ collection, random, options }) =>
      changed(await collection.updateOne(someDocument(random), random.pick(OPERATOR_UPDATES)(random), options)),
  },
  {
    name: 'pipeline update',
    weight: 10,
    on: ['plain'],
    async run({ collection, random, options, release }) {
      const { make } = random.pick(PIPELINE_UPDATES.filter(({ since = 0 }) => release >= since));
      return changed(await collection.updateOne(someDocument(random), make(random), options));
    },
  },
  {
    name: 'multi-update',
    weight: 4,
    on: ['plain'],
    run: async ({ collection, random, options }) =>
      changed(await collection.updateMany(someDocuments(random), random.pick(OPERATOR_UPDATES)(random), options)),
  },
  {
    name: 'findAndModify',
    weight: 3,
    on: ['plain'],
    async run({ collection, random, options }) {
      const update = random.pick(OPERATOR_UPDATES)(random);
      return (await collection.findOneAndUpdate(someDocument(random), update, { ...options, projection: { n: 1 } }))
        ? 1
        : 0;
    },
  },
  {
    name: 'delete',
    weight: 4,
    on: ['plain'],
    run: async ({ collection, random, options }) =>
      (await collection.deleteOne(someDocument(random), options)).deletedCount,
  },
  {
    name: 'multi-delete',
    weight: 1,
    on: ['plain'],
    run: async ({ collection, random, options }) =>
      (await collection.deleteMany(someDocuments(random), options)).deletedCount,
  },
  { name: 'unique-key swap', weight: 5, on: ['plain'], run: swapEmails },
  { name: 'unique-key handover', weight: 3, on: ['plain'], run: handOverEmail },
  { name: 'delete and insert again', weight: 3, on: ['plain'], run: reinsert },
  {
    name: 'capped insert',
    weight: 10,
    on: ['capped'],
    async run({ collection, random }) {
      const documents = random.several(1, 5, () => rawDocument(random, random.between(0, 2 ** 30)));
      return (await rawInsert(collection, ...documents)).n;
    },
  },
  {
    name: 'capped update',
    weight: 4,
    on: ['capped'],
    run: async ({ collection, random }) =>
      changed(await collection.updateOne(someDocument(random), { $set: { n: random.between(0, 99) } })),
  },
  {
    name: 'capped delete',
    weight: 1,
    since: 5,
    on: ['capped'],
    run: async ({ collection, random }) => (await collection.deleteOne(someDocument(random))).deletedCount,
  },
  {
    name: 'measurements',
    weight: 12,
    on: ['timeseries'],
    run: async ({ collection, random }) =>
      (await rawInsert(collection, ...random.several(1, 6, () => rawMeasurement(random)))).n,
  },
  {
    name: 'time series update',
    weight: 1,
    since: 6,
    on: ['timeseries'],
    run: async ({ collection, random }) =>
      changed(
        await collection.updateMany({ sensor: random.between(0, 3) }, { $set: { sensor: random.between(0, 5) } }),
      ),
  },
  {
    name: 'time series delete',
    weight: 1,
    since: 6,
    on: ['timeseries'],
    run: async ({ collection, random }) => (await collection.deleteMany({ sensor: random.between(0, 5) })).deletedCount,
  },
];
