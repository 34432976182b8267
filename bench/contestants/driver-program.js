// The baseline: what one writes with the Node.js driver's public API and no tuning.
// usage: node driver-program.js copy|follow SOURCE DESTINATION DATABASE
import { MongoClient } from 'mongodb';
import pLimit from 'p-limit';

const BATCH_COUNT = 1000;
const BATCH_BYTES = 16e6;
const PARALLEL_COLLECTIONS = 4;

async function copyCollection(from, to) {
  const [{ storageStats }] = await from.aggregate([{ $collStats: { storageStats: {} } }]).toArray();
  const batchSize = Math.min(BATCH_COUNT, Math.ceil(BATCH_BYTES / (storageStats.avgObjSize ?? 1)));
  await to.db.createCollection(to.collectionName);
  let batch = [];
  for await (const document of from.find()) {
    batch.push(document);
    if (batch.length < batchSize) continue;
    await to.insertMany(batch, { ordered: false });
    batch = [];
  }
  if (batch.length > 0) await to.insertMany(batch, { ordered: false });
  const indexes = (await from.indexes()).filter(({ name }) => name !== '_id_');
  if (indexes.length > 0) await to.createIndexes(indexes);
}

async function copy(source, destination) {
  const collections = await source.collections();
  await pLimit(PARALLEL_COLLECTIONS).map(collections, (from) =>
    copyCollection(from, destination.collection(from.collectionName)),
  );
}

function toWrite({ operationType, documentKey: filter, fullDocument, updateDescription }) {
  switch (operationType) {
    case 'insert':
    case 'replace':
      return { replaceOne: { filter, replacement: fullDocument, upsert: true } };
    case 'update':
      return { updateOne: { filter, update: { $set: updateDescription.updatedFields } } };
    case 'delete':
      return { deleteOne: { filter } };
    default:
      throw new Error(`the baseline does not handle ${operationType}`);
  }
}

async function follow(source, destination, startAtOperationTime) {
  const stream = source.watch([], { startAtOperationTime, batchSize: BATCH_COUNT });
  for (;;) {
    const changes = [await stream.next()];
    while (stream.bufferedCount() > 0) changes.push(await stream.next());
    for (const name of new Set(changes.map(({ ns }) => ns.coll))) {
      const writes = changes.filter(({ ns }) => ns.coll === name).map(toWrite);
      await destination.collection(name).bulkWrite(writes, { ordered: true });
    }
  }
}

const [mode, sourceUri, destinationUri, database] = process.argv.slice(2);
const clients = [new MongoClient(sourceUri), new MongoClient(destinationUri, { writeConcern: { w: 'majority' } })];
const [source, destination] = clients.map((client) => client.db(database));
const { operationTime } = await source.command({ ping: 1 });
await copy(source, destination);
if (mode === 'follow') await follow(source, destination, operationTime);
await Promise.all(clients.map((client) => client.close()));
