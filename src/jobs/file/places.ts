import { basename, resolve } from 'node:path';
import { usageError } from '../../common/errors.js';
import { nearest } from '../../common/nearest.js';
import { isInternalDatabase } from '../../namespaces/namespace.js';
import type { Job, Place } from '../job.js';
import { mappedTable } from './mapped-table.js';
import type { KeyPath, Where } from './read.js';
import type { JobFile, PlaceKeys, Rules, SourceKeys } from './schema.js';
import { KEYS_OF, type StoreName, type TableKeys } from './table-keys.js';

/** A job file, while it is made into a job. */
export interface Reading extends Pick<Job, 'mode' | 'name'> {
  readonly file: JobFile;
  readonly where: Where;
  readonly folder: string;
  readonly environment: NodeJS.ProcessEnv;
  /** Says that a key has no effect. */
  notice(path: KeyPath, reason: string): void;
}

/** A stage's keys with those that it takes from the top level. */
export interface StageReading extends Reading {
  readonly rules: Rules;
  /** Empty for another store than MongoDB. */
  readonly source: Partial<SourceKeys>;
  /** Where one of them stands. */
  at(key: keyof Rules | 'source' | 'destination', ...rest: KeyPath): KeyPath;
}

export type Ends = Pick<Required<JobFile>, 'source' | 'destination'>;
type Side = keyof Ends;

const STORES: Record<string, StoreName> = {
  dynamodb: 'dynamodb',
  spanner: 'spanner',
  mysql: 'mysql',
  mariadb: 'mysql',
};
const storeOf = (uri: string) => new Map(Object.entries(STORES)).get(uri.split('://')[0]?.trim().toLowerCase() ?? '');

function uriOf({ file, where }: Reading, connection: string | undefined, at: KeyPath): string {
  const connections = new Map(Object.entries(file.connections ?? {}));
  const uri = connections.get(connection ?? '') ?? (connection?.includes('://') ? connection : undefined);
  if (uri !== undefined) return uri;
  const meant = nearest(connection ?? '', [...connections.keys()]);
  throw usageError(
    `${where(at)} must be a connection string, or one of the connections (${[...connections.keys()].join(', ') || 'there are none'}).`,
    meant && connection ? `Did you mean "${meant}"?` : 'Add it under connections, as name: mongodb://….',
  );
}

/** A collection in MongoDB. */
export function placeOf(reading: Reading, { connection, database, collection }: PlaceKeys, at: KeyPath): Place {
  const { where } = reading;
  const uri = uriOf(reading, connection, [...at, 'connection']);
  if (storeOf(uri))
    throw usageError(
      `${where(at)} has a database and a collection, and its connection is not MongoDB.`,
      'A source or a destination in another store has a table.',
    );
  if (isInternalDatabase(database))
    throw usageError(
      `${where([...at, 'database'])} is one of the server's own.`,
      "Give a database of the application's.",
    );
  return { uri, namespace: `${database}.${collection}` };
}

/** `shard` picks one of a destination's. */
export function endOf(reading: Reading, side: Side, keys: Ends[Side], at: KeyPath, shard?: string): Place {
  if ('collection' in keys) return placeOf(reading, keys, at);
  const { where, folder } = reading;
  const { connection, ...given }: TableKeys = keys;
  if (given.shards && connection)
    throw usageError(`${where([...at, 'connection'])} stands beside shards.`, 'Keep one of the two.');
  const uri =
    shard === undefined
      ? uriOf(reading, connection, [...at, 'connection'])
      : uriOf(reading, given.shards?.[shard], [...at, 'shards', shard]);
  const store = storeOf(uri);
  if (!store && !/^\s*mongodb(\+srv)?:/i.test(uri))
    throw usageError(
      `${where(at)} has an address of a kind that mirror does not know.`,
      'Begin it with mongodb://, dynamodb://, spanner:// or mysql://.',
    );
  if (!store)
    throw usageError(
      `${where(at)} is in MongoDB, so it must have a database and a collection.`,
      'Give those, and no keys of a table.',
    );
  const allowed: readonly string[] | undefined = KEYS_OF[store][side];
  if (!allowed)
    throw usageError(
      `${where(at)} is in ${store}, which a job can only write.`,
      'Read from MongoDB, DynamoDB or Spanner.',
    );
  const stray = Object.keys(given).find((key) => !allowed.includes(key));
  if (stray)
    throw usageError(
      `${where([...at, stray])} is not a key of a ${side} in ${store}.`,
      `It takes connection, ${allowed.join(', ')}.`,
    );
  const absolute = (path: string | undefined) => path && resolve(folder, path.replaceAll('\\', '/'));
  const name =
    given.table ?? given.tables?.join(',') ?? (given.query ? 'query' : basename(given.mapping ?? given.export ?? '*'));
  const resolved = { ...given, mapping: absolute(given.mapping), export: absolute(given.export) };
  const prefix = `${store}${shard === undefined ? '' : `[${shard.replaceAll('.', '_')}]`}`;
  const mapped = resolved.mapping && !given.table ? mappedTable(resolved.mapping) : undefined;
  return {
    uri,
    namespace: `${prefix}.${mapped ?? name}`,
    storedAs: mapped && `${prefix}.${name}`,
    table: { store, keys: resolved },
  };
}
