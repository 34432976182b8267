/** Lists the collections, views and indexes of either side. */

import type { Collection } from '../bookmark/format.js';
import { documentAt, field, flagAt, items, numberAt, stringAt, uuidAt } from '../bson/reader.js';
import { build, type Fields } from '../bson/writer.js';
import { totalOf } from '../engine/capacity.js';
import type { Size } from '../engine/contracts.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import type { CommandOptions } from './connection.js';
import { queryAll } from './cursor.js';
import { type Deployment, logicalNamespace, storageOf } from './deployment.js';
import { Code, ignoring, noneIfRefused, PassingError, ServerError } from './errors.js';
import { BUCKETS } from './privileges.js';

export type Listed = { readonly namespace: string; readonly options: Buffer } & (
  | { readonly kind: 'view' }
  | { readonly kind: Collection['kind']; readonly id: string }
);

export function kindOf(options: Buffer): Collection['kind'] {
  if (field(options, 'timeseries')) return 'timeseries';
  if (flagAt(options, 'capped')) return 'capped';
  return field(options, 'clusteredIndex') ? 'clustered' : 'plain';
}

/** Without the privilege to list them all, those that the user may read. */
export async function listDatabases({ connection }: Deployment): Promise<string[]> {
  const reply = await connection.command('admin', { listDatabases: 1, nameOnly: true });
  return items(documentAt(reply, 'databases')).map((database) => stringAt(database, 'name') ?? '');
}

/** A time series comes once, under its own name, with the UUID of its buckets. */
export async function listCollections(deployment: Deployment, database: string, filter?: Fields): Promise<Listed[]> {
  const entries = await queryAll(deployment.connection, database, { listCollections: 1, filter, cursor: {} });
  return entries.flatMap((entry): Listed[] => {
    const stored = `${database}.${stringAt(entry, 'name')}`;
    const options = documentAt(entry, 'options') ?? build({});
    const namespace = kindOf(options) === 'timeseries' ? logicalNamespace(stored) : stored;
    if (stringAt(entry, 'type') === 'view') return [{ namespace, options, kind: 'view' }];
    const id = uuidAt(documentAt(entry, 'info') ?? entry, 'uuid');
    return id ? [{ namespace, options, kind: kindOf(options), id }] : [];
  });
}

export async function findCollection(deployment: Deployment, namespace: string): Promise<Listed | undefined> {
  const names = [nameOf(namespace), BUCKETS + nameOf(namespace)];
  // The server looks names up directly only if it is given one, or an $in of them.
  const found = await listCollections(deployment, databaseOf(namespace), { name: { $in: names } });
  return found[0];
}

async function indexEntries(
  deployment: Deployment,
  namespace: string,
  kind: Collection['kind'],
  includeBuildUUIDs: boolean,
) {
  const { database, name, fields } = storageOf(deployment, namespace, kind);
  const command = { listIndexes: name, includeBuildUUIDs, cursor: {}, ...fields };
  const entries = await queryAll(deployment.connection, database, command).catch(ignoring(Code.NamespaceNotFound));
  return entries?.map((entry) => ({ build: uuidAt(entry, 'buildUUID'), index: documentAt(entry, 'spec') ?? entry }));
}

type Where = [deployment: Deployment, namespace: string, kind: Collection['kind']];

/**
 * The finished indexes, but for that of `_id`. Nothing if the collection is gone. 6.0 cannot describe a build on a
 * time series' measurements, and while one runs its indexes count as finished.
 */
export async function listIndexes(...where: Where): Promise<Buffer[] | undefined> {
  const entries = await indexEntries(...where, true).catch((error: unknown) =>
    error instanceof ServerError && where[2] === 'timeseries' ? indexEntries(...where, false) : Promise.reject(error),
  );
  return entries?.flatMap(({ build, index }) => (build || !isSecondaryIndex(index) ? [] : index));
}

/** The indexes of each build in progress. */
export async function listBuilds(...where: Where): Promise<Buffer[][]> {
  const entries = await indexEntries(...where, true).catch((error: unknown) => {
    if (!(error instanceof ServerError && where[2] === 'timeseries')) throw error;
    throw new PassingError(where[0].connection.side, error.code, `an index build on ${where[1]} has yet to end`);
  });
  const builds = new Map<string, Buffer[]>();
  for (const { build, index } of entries ?? []) if (build) builds.set(build, [...(builds.get(build) ?? []), index]);
  return [...builds.values()];
}

export const isSecondaryIndex = (index: Buffer) => stringAt(index, 'name') !== '_id_' && !flagAt(index, 'clustered');

export async function isEmpty(deployment: Deployment, namespace: string, kind: Collection['kind']): Promise<boolean> {
  const { database, name, fields } = storageOf(deployment, namespace, kind);
  const command = { find: name, projection: { _id: 1 }, limit: 1, singleBatch: true, ...fields };
  return (await queryAll(deployment.connection, database, command)).length === 0;
}

/** An estimate, and zero for a name that is not a collection's. */
export async function measure(
  deployment: Deployment,
  namespace: string,
  kind: Collection['kind'],
  options?: CommandOptions,
): Promise<Size> {
  const { database, name, fields } = storageOf(deployment, namespace, kind);
  const pipeline = [
    { $collStats: { storageStats: {} } },
    {
      $project: {
        storageStats: { size: 1, count: 1, totalSize: 1, freeStorageSize: 1, timeseries: { bucketCount: 1 } },
      },
    },
  ];
  const command = { aggregate: name, pipeline, cursor: {}, ...fields };
  const shards = await queryAll(deployment.connection, database, command, options).catch(noneIfRefused);
  return totalOf(shards.map((stats) => sizeIn(documentAt(stats, 'storageStats') ?? stats)));
}

function sizeIn(storage: Buffer): Size {
  const buckets = numberAt(documentAt(storage, 'timeseries') ?? storage, 'bucketCount');
  const [count = 0, bytes = 0, total = 0, free = 0] = ['count', 'size', 'totalSize', 'freeStorageSize'].map((name) =>
    numberAt(storage, name),
  );
  return { documents: buckets ?? count, bytes, storedBytes: total - free };
}
