import { isInternalDatabase } from '../../namespaces/namespace.js';
import { nearest } from '../../nearest.js';
import type { Job, Place } from '../job.js';
import { type KeyPath, type Where, wrong } from './read.js';
import type { JobFile, PlaceKeys, Rules, SourceKeys } from './schema.js';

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
  readonly source: SourceKeys;
  /** Where one of them stands. */
  at(key: keyof Rules | 'source' | 'destination', ...rest: KeyPath): KeyPath;
}

export function placeOf({ file, where }: Reading, keys: PlaceKeys, at: KeyPath): Place {
  const { connection, database, collection } = keys;
  const connections = new Map(Object.entries(file.connections ?? {}));
  const uri = connections.get(connection) ?? (connection.includes('://') ? connection : undefined);
  if (uri === undefined) {
    const meant = nearest(connection, [...connections.keys()]);
    throw wrong(
      `${where([...at, 'connection'])} must be a connection string, or one of the connections (${[...connections.keys()].join(', ') || 'there are none'}).`,
      meant ? `Did you mean "${meant}"?` : 'Add it under connections, as name: mongodb://….',
    );
  }
  if (isInternalDatabase(database))
    throw wrong(`${where([...at, 'database'])} is one of the server's own.`, "Give a database of the application's.");
  return { uri, namespace: `${database}.${collection}` };
}
