// One small table in each kind of store, read and written with that store's own client.
// A row is `{ id, n, text }`, where `text` may be missing. A store with columns has NULL for it then.
import { useDynamo } from './dynamodb.js';
import { all, FROM, TO } from './jobs.js';
import { useMysql } from './mysql.js';

const withoutNulls = (row) => Object.fromEntries(Object.entries(row).filter(([, value]) => value !== null));

const inMongo = (collection, place) => ({
  place,
  put: (rows) =>
    collection.bulkWrite(
      rows.map((row) => ({ replaceOne: { filter: { _id: row.id }, replacement: row, upsert: true } })),
    ),
  remove: (ids) => collection.deleteMany({ _id: { $in: ids } }),
  rows: async () => (await all(collection)).map(({ _id, ...row }) => (_id === row.id ? row : { _id, ...row })),
});

async function inDynamo(server) {
  const table = await server.table({ id: 'N' });
  const convert = (object, change) =>
    Object.fromEntries(Object.entries(object).map(([name, one]) => [name, change(one)]));
  const itemOf = (row) => convert(row, (value) => (typeof value === 'number' ? { N: `${value}` } : { S: value }));
  const rowOf = (item) => withoutNulls(convert(item, ({ N, S, NULL }) => (NULL ? null : (S ?? Number(N)))));
  return {
    place: table.place,
    put: (rows) => table.put(rows.map(itemOf)),
    remove: (ids) => Promise.all(ids.map((id) => table.delete(itemOf({ id })))),
    rows: async () => (await table.items()).map(rowOf),
  };
}

async function inSpanner(emulator) {
  const ddl = ['CREATE TABLE items (id INT64, n INT64, text STRING(MAX)) PRIMARY KEY (id)'];
  const { uri, database, query } = await emulator.database({ ddl });
  const table = database.table('items');
  return {
    place: { connection: uri, table: 'items' },
    put: (rows) => table.upsert(rows.map((row) => ({ text: null, ...row }))),
    remove: (ids) => table.deleteRows(ids.map((id) => [id])),
    rows: async () => (await query('SELECT * FROM items ORDER BY id')).map(withoutNulls),
  };
}

/** Two databases, with the rows of an even `n` in the first. A row in the wrong one shows by a field `misplaced`. */
async function inMysql(server) {
  const ddl = 'CREATE TABLE items (id INT PRIMARY KEY, n INT, text TEXT)';
  const shards = [await server.database(ddl), await server.database(ddl)];
  const rowsOf = async (shard, index) =>
    (await shard.rows('items')).map((row) => withoutNulls({ ...row, misplaced: row.n % 2 === index ? null : true }));
  return {
    place: { shards: { 0: shards[0].uri, 1: shards[1].uri }, table: 'items' },
    module: 'export const shard = ({ n }) => String(Number(n) % 2);',
    put: (rows) =>
      Promise.all(
        rows.map(({ id, n, text = null }) => shards[n % 2].query('REPLACE INTO items VALUES (?, ?, ?)', [id, n, text])),
      ),
    remove: (ids) => Promise.all(shards.map((shard) => shard.query(`DELETE FROM items WHERE id IN (${ids})`))),
    rows: async () => (await Promise.all(shards.map(rowsOf))).flat().sort((a, b) => a.id - b.id),
  };
}

/** Starts the servers for a test file. Each end is made from the fixtures `{ from, to, emulator }`. */
export function useEnds() {
  const [dynamo, mysql] = [useDynamo({ streams: true }), useMysql()];
  const both = { DynamoDB: () => inDynamo(dynamo), Spanner: ({ emulator }) => inSpanner(emulator) };
  return {
    sources: { MongoDB: ({ from }) => inMongo(from, FROM), ...both },
    destinations: {
      MongoDB: ({ to }) => {
        const end = inMongo(to, TO);
        return { ...end, rows: async () => (await end.rows()).map(withoutNulls) };
      },
      ...both,
      MySQL: () => inMysql(mysql),
    },
  };
}
