// The script that a job replaces: find, map, insertMany.
// usage: node script-program.js SOURCE DESTINATION DATABASE COLLECTION
import { MongoClient } from 'mongodb';
import { transform } from './transform.js';

const BATCH_COUNT = 1000;

const [sourceUri, destinationUri, database, name] = process.argv.slice(2);
const clients = [new MongoClient(sourceUri), new MongoClient(destinationUri, { writeConcern: { w: 'majority' } })];
const [from, to] = clients.map((client) => client.db(database).collection(name));
let batch = [];
for await (const document of from.find({}, { batchSize: BATCH_COUNT }).map(transform)) {
  if (batch.push(document) < BATCH_COUNT) continue;
  await to.insertMany(batch, { ordered: false });
  batch = [];
}
if (batch.length > 0) await to.insertMany(batch, { ordered: false });
await Promise.all(clients.map((client) => client.close()));
