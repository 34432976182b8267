// The floor: the destination's own time to take prepared batches from memory and build the indexes.
// usage: node floor-program.js SOURCE DESTINATION DATABASE
// It reads the source first, prints "prepared", and starts to write when its input is closed.
import { once } from 'node:events';
import pLimit from 'p-limit';
import { Deployment } from '../../test/support/deployment.js';
import { rawFind } from '../../test/support/raw.js';
import { insertAll } from '../data/fill.js';

const PARALLEL_COLLECTIONS = 4;

const [sourceUri, destinationUri, database] = process.argv.slice(2);
const [source, destination] = [new Deployment(sourceUri), new Deployment(destinationUri)];

const prepared = [];
for (const collection of await source.db(database).collections()) {
  const indexes = (await collection.indexes()).filter(({ name }) => name !== '_id_');
  prepared.push({ namespace: collection.namespace, indexes, documents: await rawFind(collection) });
}
await destination.client.connect();
console.log('prepared');
await once(process.stdin.resume(), 'end');

await pLimit(PARALLEL_COLLECTIONS).map(prepared, async ({ namespace, indexes, documents }) => {
  const collection = destination.collection(namespace);
  await insertAll(collection, documents.values());
  // One command builds on one thread, so a command for each index is faster wherever a core is free.
  await Promise.all(indexes.map((index) => collection.createIndexes([index])));
});
await Promise.all([source.close(), destination.close()]);
