import { randomBytes } from 'node:crypto';
import type { Collection } from '../../bookmark/format.js';
import { field } from '../../bson/reader.js';
import { type Fields, uuid } from '../../bson/writer.js';
import { type Deployment, storageOf } from '../deployment.js';
import { Code, ServerError } from '../errors.js';

/** Undocumented or recent abilities, which neither a version number nor a role vouches for. */
export interface Features {
  /** The server applies an oplog diff itself, which spares reading the document. */
  readonly appliesDiffs: boolean;
  /** An insert can keep a top-level `Timestamp(0, 0)` from becoming the present time. */
  readonly keepsEmptyTimestamps: boolean;
  /** A write can insist on a collection's UUID, and so not recreate one that someone dropped. */
  readonly checksUuid: boolean;
}

export const diffStage = (oplogUpdate: Buffer | Fields) => ({ $_internalApplyOplogUpdate: { oplogUpdate } });

/** Tries each on that collection, with an update that matches nothing. */
export async function probeFeatures(deployment: Deployment, collection: Collection): Promise<Features> {
  const { database, name, fields } = storageOf(deployment, collection.destination, collection.kind);
  const refusal = (u: Fields[], extra: Fields = {}) =>
    deployment.connection
      .command(database, { update: name, updates: [{ q: { _id: { $in: [] } }, u }], ...fields, ...extra })
      .catch((error: unknown) => (error instanceof ServerError ? error : Promise.reject(error)))
      .then((reply) => (reply instanceof ServerError ? reply.code : field(reply, 'writeErrors') ? -1 : undefined));
  const plain = [{ $set: { a: 1 } }];
  const [diff, timestamps, id] = await Promise.all([
    refusal([diffStage({ $v: 2, diff: { u: { a: 1 } } })]),
    refusal(plain, { bypassEmptyTsReplacement: true }),
    refusal(plain, { collectionUUID: uuid(randomBytes(16).toString('hex')) }),
  ]);
  return {
    appliesDiffs: diff === undefined,
    keepsEmptyTimestamps: timestamps === undefined,
    checksUuid: id === -1 || id === Code.CollectionUUIDMismatch,
  };
}
