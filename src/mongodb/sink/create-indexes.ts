import type { ClientSession } from 'mongodb';
import type { Collection } from '../../bookmark/format.js';
import { field } from '../../bson/reader.js';
import { edit } from '../../bson/writer.js';
import { storageOf } from '../deployment.js';
import { Code, hasCode } from '../errors.js';
import { findCollection, listIndexes } from '../listing.js';
import { ALMOST_NEVER, expiryOf, findRival, forCreation, NEVER, nameOfIndex } from './index-spec.js';
import { MAJORITY, type Target } from './target.js';

/** Builds them in one scan. One that the destination has under another name counts as built. */
export async function createIndexes(
  target: Target,
  collection: Collection,
  indexes: readonly Buffer[],
  session: ClientSession,
): Promise<void> {
  const { deployment, log } = target;
  const { destination, kind } = collection;
  const { database, name, fields } = storageOf(deployment, destination, kind);
  const listed = await findCollection(deployment, destination);
  const isCollated = listed !== undefined && field(listed.options, 'collation') !== undefined;
  const create = (specs: readonly Buffer[]) => {
    const command = {
      createIndexes: name,
      indexes: specs.map((index) => forCreation(index, isCollated)),
      ...fields,
      // By default a build waits for every member, and so for ever if one is down.
      commitQuorum: deployment.isReplicated ? 'majority' : undefined,
      writeConcern: MAJORITY,
    };
    return deployment.connection.command(database, command, { session, socketTimeoutMS: 0 });
  };
  try {
    await create(indexes);
  } catch (error) {
    if (hasCode(error, Code.CannotCreateIndex) && indexes.some((index) => expiryOf(index) === NEVER)) {
      const shorten = (index: Buffer) =>
        expiryOf(index) === NEVER ? edit(index, { expireAfterSeconds: ALMOST_NEVER }) : index;
      return createIndexes(target, collection, indexes.map(shorten), session);
    }
    if (!hasCode(error, Code.IndexOptionsConflict, Code.IndexKeySpecsConflict)) throw error;
    const existing = (await listIndexes(deployment, destination, kind)) ?? [];
    const missing = indexes.filter((index) => {
      const found = findRival(index, existing);
      if (!found?.isSame) return true;
      if (nameOfIndex(found.rival) === nameOfIndex(index)) return false;
      log.warn(
        `the index ${nameOfIndex(index)} is not built: ${destination} has the same one as ${nameOfIndex(found.rival)}.`,
      );
      return false;
    });
    if (missing.length > 0) await create(missing);
  }
}
