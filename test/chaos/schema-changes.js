import { rawInsert } from '../support/raw.js';
import { distinctIds, rawDocument, rawMeasurement } from './documents.js';
import { COLLECTIONS, namespacesOf } from './names.js';

const CASE_BLIND = { locale: 'en', strength: 2 };
const CLUSTERED = { key: { _id: 1 }, unique: true };
const TIME_SERIES = { timeField: 'at', metaField: 'sensor' };

const COLLECTION_OPTIONS = [
  { weight: 4, options: {} },
  { weight: 2, options: { collation: CASE_BLIND } },
  { weight: 1, options: { validator: { n: { $gte: 0 } } } },
  { weight: 2, options: { capped: true, size: 1 << 20, max: 25 } },
  // Before 5.0 each member evicts by its own reckoning of size, so the source has no one state to compare with.
  { weight: 1, since: 5, options: { capped: true, size: 16_384 } },
  { weight: 1, since: 5, options: { timeseries: TIME_SERIES } },
  { weight: 1, since: 5, options: { timeseries: TIME_SERIES, expireAfterSeconds: 3600 } },
  { weight: 1, since: 6, options: { clusteredIndex: CLUSTERED } },
  { weight: 1, since: 6, options: { clusteredIndex: CLUSTERED, expireAfterSeconds: 3600 } },
  { weight: 1, since: 6, options: { changeStreamPreAndPostImages: { enabled: true } } },
];

const UNIQUE_INDEX = { key: { email: 1 }, name: 'email', unique: true };
const TTL_INDEX = { key: { at: 1 }, name: 'at', expireAfterSeconds: 3600 };

// Some share a name or a key, so a replayed index change can meet a newer index in its way.
const INDEXES = [
  UNIQUE_INDEX,
  UNIQUE_INDEX,
  TTL_INDEX,
  TTL_INDEX,
  { key: { email: 1 }, name: 'email' },
  { key: { email: 1 }, name: 'other', unique: true, partialFilterExpression: { n: { $gte: 50 } } },
  { key: { n: 1 }, name: 'other', unique: true },
  { key: { n: 1 }, name: 'n' },
  { key: new Map(['n', '2'].map((field) => [field, -1])), name: 'n', sparse: true },
  { key: { 'items.kind': 1 }, name: 'other', hidden: true },
  { key: { 'nested.$**': 1 }, name: 'wildcard' },
];

const COLLECTION_CHANGES = [
  { change: { validator: { n: { $lt: 95 } }, validationLevel: 'moderate' } },
  { change: { validator: { email: { $type: 'string' } }, validationAction: 'warn' } },
  { change: { validator: {} } },
  { since: 6, change: { changeStreamPreAndPostImages: { enabled: true } } },
  { since: 6, change: { changeStreamPreAndPostImages: { enabled: false } } },
];

const available = (choices, release) => choices.filter(({ since = 0 }) => release >= since);
// Releases disagree on whether a capped collection may have a TTL index.
const indexesFor = ({ capped }, indexes) => indexes.filter((index) => !(capped && index === TTL_INDEX));
const command = (collection, name, rest) => collection.db.command({ [name]: collection.collectionName, ...rest });

/** Creates a collection of a random kind that holds about `count` documents, and perhaps a unique and a TTL index. */
export async function createCollection({ source, random, release, alone }, namespace, count) {
  const collection = source.collection(namespace);
  const { options } = random.weighted(available(COLLECTION_OPTIONS, release));
  const create = () => command(collection, 'create', options);
  // An insert that races this create can leave the source with two collections of one name, which mirror refuses.
  await (options.timeseries ? alone(create) : create());
  if (options.timeseries) {
    await rawInsert(collection, ...random.several(10, 40, () => rawMeasurement(random)));
  } else {
    const indexes = indexesFor(options, [UNIQUE_INDEX, TTL_INDEX]).filter(() => random.chance(0.4));
    if (indexes.length > 0) await command(collection, 'createIndexes', { indexes });
    await rawInsert(collection, ...distinctIds(count).map((id) => rawDocument(random, id)));
  }
  return `${namespace} ${JSON.stringify(options)}`;
}

function unusedNamespace({ catalog, random, names }, among = names.namespaces) {
  const unused = among.filter((namespace) => !catalog.some(({ collection }) => collection.namespace === namespace));
  return random.pick(unused.length > 0 ? unused : among);
}

async function rename({ source, collection, random }, among) {
  const to = random.pick(among.filter((namespace) => namespace !== collection.namespace));
  await source.admin({ renameCollection: collection.namespace, to, dropTarget: true });
  return to;
}

async function someIndex({ collection, random }) {
  const indexes = (await collection.indexes()).filter(({ name }) => name !== '_id_');
  return random.pick(indexes) ?? { name: 'none' };
}

async function changeIndex(context) {
  const { collection, random, release } = context;
  const { name, hidden, unique, expireAfterSeconds } = await someIndex(context);
  const change = (index) => command(collection, 'collMod', { index: { name, ...index } });
  if (name === 'at' && (expireAfterSeconds || release >= 6)) {
    await change({ expireAfterSeconds: random.between(1000, 9000) });
  } else if (name === 'email' && !unique && release >= 6) {
    await change({ prepareUnique: true });
    if (random.chance(0.7)) await change({ unique: true });
  } else {
    await change({ hidden: !hidden });
  }
  return name;
}

const viewDefinition = (random) => ({
  viewOn: random.pick(COLLECTIONS),
  pipeline: [{ $match: { n: { $gte: random.between(0, 99) } } }],
});

const STORED = ['plain', 'capped'];

/** A change with `on` is given an existing collection of one of those kinds. Each resolves to its details, for the log. */
export const SCHEMA_CHANGES = [
  { name: 'create', weight: 8, run: (context) => createCollection(context, unusedNamespace(context), 30) },
  { name: 'drop', weight: 3, on: [...STORED, 'timeseries', 'view'], run: ({ collection }) => collection.drop() },
  {
    name: 'drop and create',
    weight: 2,
    on: [...STORED, 'timeseries', 'view'],
    async run(context) {
      await context.collection.drop();
      return createCollection(context, context.collection.namespace, 30);
    },
  },
  { name: 'rename', weight: 6, on: STORED, run: (context) => rename(context, namespacesOf(context.collection.dbName)) },
  {
    name: 'rename to any database',
    weight: 3,
    on: STORED,
    run: (context) => rename(context, context.names.namespaces),
  },
  {
    name: '$out',
    // 6.0 crashes at an election if a block has cut one off.
    blockableSince: 7,
    weight: 3,
    on: STORED,
    async run({ collection, random, names }) {
      const $out = { db: random.pick(names.databases), coll: random.pick(COLLECTIONS) };
      await collection.aggregate([{ $limit: 60 }, { $out }]).toArray();
      return `${$out.db}.${$out.coll}`;
    },
  },
  {
    name: 'convertToCapped',
    weight: 1,
    on: ['plain'],
    async run({ collection }) {
      // The server would make a collection that is both, which no `create` command can.
      if ((await collection.options()).clusteredIndex) return 'left clustered';
      return (await command(collection, 'convertToCapped', { size: 1 << 22 })).ok;
    },
  },
  {
    name: 'create index',
    weight: 8,
    on: STORED,
    async run({ collection, random }) {
      const { capped } = await collection.options();
      const index = random.pick(indexesFor({ capped }, INDEXES));
      await command(collection, 'createIndexes', { indexes: [index] });
      return JSON.stringify(index);
    },
  },
  {
    name: 'drop index',
    weight: 3,
    on: STORED,
    async run(context) {
      const index = context.random.chance(0.2) ? '*' : (await someIndex(context)).name;
      await command(context.collection, 'dropIndexes', { index });
      return index;
    },
  },
  { name: 'collMod of an index', weight: 4, on: STORED, run: changeIndex },
  {
    name: 'collMod',
    weight: 2,
    on: STORED,
    async run({ collection, random, release }) {
      const { change } = random.pick(available(COLLECTION_CHANGES, release));
      await command(collection, 'collMod', change);
      return JSON.stringify(change);
    },
  },
  {
    name: 'collMod of a time series',
    weight: 1,
    on: ['timeseries'],
    async run({ collection, random }) {
      const changes = [
        { expireAfterSeconds: 7200 },
        { expireAfterSeconds: 'off' },
        { timeseries: { granularity: 'minutes' } },
      ];
      const change = random.pick(changes);
      await command(collection, 'collMod', change);
      return JSON.stringify(change);
    },
  },
  {
    name: 'index a time series',
    weight: 1,
    on: ['timeseries'],
    run: ({ collection }) => collection.createIndex({ sensor: 1, at: -1 }),
  },
  {
    name: 'create view',
    weight: 2,
    async run(context) {
      const view = context.source.collection(unusedNamespace(context, namespacesOf(context.names.viewDatabase)));
      await command(view, 'create', viewDefinition(context.random));
      return view.namespace;
    },
  },
  {
    name: 'collMod of a view',
    weight: 1,
    on: ['view'],
    run: async ({ collection, random }) => (await command(collection, 'collMod', viewDefinition(random))).ok,
  },
  {
    name: 'dropDatabase',
    // Refused, it still takes the database's views out of the listings.
    blockableSince: 8,
    weight: 1,
    async run({ source, random, names }) {
      const database = random.pick(names.databases);
      await source.db(database).dropDatabase();
      return database;
    },
  },
];
