/** What a sharded cluster's `config` database says of its shards and collections. */
import { documentAt, field, flagAt, stringAt } from '../bson/reader.js';
import type { Fields } from '../bson/writer.js';
import type { Blocker } from '../engine/contracts.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import { queryAll } from './cursor.js';
import { type Deployment, logicalNamespace } from './deployment.js';
import { Code, ignoring } from './errors.js';
import { BUCKETS } from './privileges.js';

/** Nothing on a replica set, or for a user whom `clusterBlockers` refuses. */
export async function readConfig(deployment: Deployment, name: string, query: Fields = {}): Promise<Buffer[]> {
  if (!deployment.isSharded) return [];
  const found = queryAll(deployment.connection, 'config', { find: name, ...query });
  return (await found.catch(ignoring(Code.Unauthorized))) ?? [];
}

export function clusterBlockers({ isShard, isSharded, privileges, connection: { side } }: Deployment): Blocker[] {
  if (isShard) {
    const cause = `the ${side} is one shard of a cluster, whose documents come and go with its chunks.`;
    return [{ cause, remedy: 'Give the address of a mongos of that cluster.' }];
  }
  if (!isSharded || privileges.allow('find', 'config.collections')) return [];
  return [
    {
      cause: `the ${side}'s user (${privileges.users.join(', ')}) may not read the database config, which has the shard keys.`,
      remedy: `On the ${side}, grant it the role clusterMonitor on admin.`,
    },
  ];
}

/** Of all sharded collections, or of that one, by namespace. */
export async function readShardKeys(deployment: Deployment, namespace?: string): Promise<Map<string, Buffer>> {
  const filter = namespace && { _id: { $in: [namespace, `${databaseOf(namespace)}.${BUCKETS}${nameOf(namespace)}`] } };
  const entries = await readConfig(deployment, 'collections', { filter });
  // 4.4 keeps the entries of dropped collections, and 8.0 has them for unsharded ones that were moved.
  const sharded = entries.filter((entry) => !flagAt(entry, 'dropped') && !flagAt(entry, 'unsplittable'));
  const keyOf = (entry: Buffer) => Buffer.from(documentAt(entry, 'key') ?? entry);
  return new Map(sharded.map((entry) => [logicalNamespace(stringAt(entry, '_id') ?? ''), keyOf(entry)]));
}

export const readShardKey = async (deployment: Deployment, namespace: string) =>
  (await readShardKeys(deployment, namespace)).get(namespace);

/** Those that are not being removed, in order. */
export async function listShards(deployment: Deployment): Promise<string[]> {
  const shards = await readConfig(deployment, 'shards', { filter: { draining: { $ne: true } }, sort: { _id: 1 } });
  return shards.map((shard) => stringAt(shard, '_id') ?? '');
}

export interface Chunk {
  readonly from: Buffer;
  readonly to: Buffer;
  readonly shard: string;
}

/** The first ones, in the order of their keys. */
export async function listChunks(deployment: Deployment, namespace: string, limit: number): Promise<Chunk[]> {
  const [entry] = await readConfig(deployment, 'collections', { filter: { _id: namespace } });
  if (!entry) return [];
  // From 5.0 a chunk names its collection by UUID.
  const filter = field(entry, 'timestamp') ? { uuid: field(entry, 'uuid') } : { ns: namespace };
  const query = { filter, sort: { min: 1 }, projection: { min: 1, max: 1, shard: 1 }, limit };
  const chunks = await readConfig(deployment, 'chunks', query);
  return chunks.map((chunk) => ({
    from: documentAt(chunk, 'min') ?? chunk,
    to: documentAt(chunk, 'max') ?? chunk,
    shard: stringAt(chunk, 'shard') ?? '',
  }));
}
