// What the benchmark reads from the servers. No contestant is asked how far it is.
import pLimit from 'p-limit';
import { DATABASE } from '../data/fill.js';

const MARKER = `${DATABASE}.marker`;
const OURS = new RegExp(`^${DATABASE}\\.`);
const OUR_WRITES = { op: { $ne: 'n' }, $or: [{ ns: OURS }, { 'o.applyOps.ns': OURS }] };

const oplog = (deployment) => deployment.collection('local.oplog.rs');

async function writeAtEnd(deployment, $natural) {
  const entry = await oplog(deployment).findOne(OUR_WRITES, { hint: { $natural }, projection: { ts: 1, wall: 1 } });
  return entry && { position: entry.ts.toString(), at: entry.wall.getTime() };
}

/** The first and last write to the benchmark's database, with the server's own clock in epoch milliseconds. */
export const firstWrite = (deployment) => writeAtEnd(deployment, 1);
export const lastWrite = (deployment) => writeAtEnd(deployment, -1);

/** When each document of a collection was first written, by its `_id` in hex. */
export async function insertTimes(deployment, ns) {
  const times = new Map();
  for await (const entry of oplog(deployment).find({ $or: [{ ns }, { 'o.applyOps.ns': ns }] })) {
    for (const write of entry.o.applyOps ?? [entry]) {
      const id = write.ns === ns && String(write.o._id ?? write.o2._id);
      if (id && !times.has(id)) times.set(id, entry.wall.getTime());
    }
  }
  return times;
}

/** Changes one document, whose arrival shows that a contestant has read the source up to here. */
export function advanceMarker(source) {
  return source.collection(MARKER).updateOne({ _id: 0 }, { $inc: { count: 1 } }, { upsert: true });
}

export async function readMarker(deployment) {
  return (await deployment.collection(MARKER).findOne())?.count;
}

/** Equal on both sides once nothing obvious is missing, and far cheaper than hashing. */
export async function outline(deployment) {
  const { objects } = await deployment.db(DATABASE).stats();
  return `${objects} documents, marker ${await readMarker(deployment)}`;
}

/** Builds the source's indexes for a contestant that builds none, leaving unique ones unenforced as PCSM does. */
export async function buildIndexes(source, dest) {
  await pLimit(4).map(await source.db(DATABASE).collections(), async (collection) => {
    const specs = (await collection.indexes()).filter(({ name }) => name !== '_id_');
    const copy = dest.collection(collection.namespace);
    await Promise.all(specs.map(({ key, name }) => copy.createIndex(key, { name })));
  });
}
