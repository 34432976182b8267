/** Where to cut a collection by a shard key, so that its copy loads every shard of the destination. */

import { asString, fields, Type, Value } from '../../bson/reader.js';
import { type Fields, fromEntries, int64 } from '../../bson/writer.js';
import type { Cut, Stored } from '../../engine/contracts.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import { listChunks, readShardKey } from '../cluster.js';
import { queryAll } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import { noneIfRefused } from '../errors.js';
import { isSameKey } from '../shard-key.js';

const SAMPLES_PER_SHARD = 100;
/** Each cut costs the destination a chunk move. */
const MAX_CUTS_PER_SHARD = 8;
const MAX_CHUNKS = 5000;
const LEAST_HASH = int64(-(2 ** 63));
const MIN_KEY = new Value(Type.minKey, Buffer.alloc(0));

export async function spreadOf(deployment: Deployment, { source }: Stored, key: Buffer, shards: number) {
  const isCarried = isSameKey(key, await readShardKey(deployment, source));
  return (isCarried && (await asOnSource(deployment, source, shards))) || bySample(deployment, source, key, shards);
}

/** The source's own layout also keeps apart the documents that share an `_id`. */
async function asOnSource(deployment: Deployment, namespace: string, shards: number): Promise<Cut[] | undefined> {
  const chunks = await listChunks(deployment, namespace, MAX_CHUNKS);
  const runs = chunks.filter(({ shard }, index) => shard !== chunks[index - 1]?.shard);
  const owners = [...new Set(runs.map(({ shard }) => shard))];
  if (owners.length !== shards || chunks.length === MAX_CHUNKS || runs.length > shards * MAX_CUTS_PER_SHARD)
    return undefined;
  return runs.slice(1).map(({ from, shard }) => ({ from, part: owners.indexOf(shard) }));
}

async function bySample({ connection }: Deployment, namespace: string, key: Buffer, shards: number): Promise<Cut[]> {
  const all = fields(key);
  const hashed = all.findIndex(([, kind]) => asString(kind) === 'hashed');
  const paths = all.slice(0, hashed < 0 ? undefined : hashed).map(([path]) => path);
  const each = (of: (path: string) => Fields | number) =>
    Object.fromEntries(paths.map((path, at) => [`f${at}`, of(path)]));
  const pipeline = [
    { $sample: { size: shards * SAMPLES_PER_SHARD } },
    { $replaceWith: each((path) => ({ $ifNull: [`$${path}`, null] })) },
    // No chunk can begin at such a value.
    { $match: each(() => ({ $not: { $type: ['array', 'regex'] } })) },
    { $sort: each(() => 1) },
  ];
  const command = { aggregate: nameOf(namespace), pipeline, collation: { locale: 'simple' }, cursor: {} };
  const sample = await queryAll(connection, databaseOf(namespace), command).catch(noneIfRefused);
  const points = Array.from({ length: shards }, (_, part) => sample[Math.floor((part * sample.length) / shards)]);
  return points.flatMap((point, part) => {
    if (!point || part === 0 || points[part - 1]?.equals(point)) return [];
    const values = fields(point);
    return {
      from: fromEntries(all.map(([path], at) => [path, values[at]?.[1] ?? (at === hashed ? LEAST_HASH : MIN_KEY)])),
      part,
    };
  });
}
