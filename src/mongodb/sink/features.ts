import { randomBytes } from 'node:crypto';
import type { Collection } from '../../bookmark/format.js';
import { type Fields, uuid } from '../../bson/writer.js';
import { type Deployment, storageOf } from '../deployment.js';
import { Code, refusalsIn, ServerError } from '../errors.js';

/** Undocumented or recent abilities, which neither a version number nor a role vouches for. */
export interface Features {
  /** An insert can keep a top-level `Timestamp(0, 0)` from becoming the present time. */
  readonly keepsEmptyTimestamps: boolean;
  /** A write can insist on a collection's UUID, and so not recreate one that someone dropped. */
  readonly checksUuid: boolean;
}

/** Tries each on that collection, with an update that matches nothing. */
export async function probeFeatures(
  deployment: Deployment,
  collection: Pick<Collection, 'destination' | 'kind'>,
): Promise<Features> {
  const { database, name, fields } = storageOf(deployment, collection.destination, collection.kind);
  const unheardOf = uuid(randomBytes(16).toString('hex'));
  // On a sharded collection, a mongos refuses a filter without one _id, or answers it without asking a shard.
  const statement = { q: { _id: unheardOf }, u: { $set: { a: 1 } } };
  const refusal = (option: Fields) =>
    deployment.connection.command(database, { update: name, updates: [statement], ...fields, ...option }).then(
      (reply) => refusalsIn(reply, 'destination')[0]?.code,
      (error: unknown) => (error instanceof ServerError ? error.code : Promise.reject(error)),
    );
  const [timestamps, id] = await Promise.all([
    refusal({ bypassEmptyTsReplacement: true }),
    refusal({ collectionUUID: unheardOf }),
  ]);
  return { keepsEmptyTimestamps: timestamps === undefined, checksUuid: id === Code.CollectionUUIDMismatch };
}
