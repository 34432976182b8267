import { randomUUID } from 'node:crypto';
import type { Inbox } from '../bookmark/bookmark.js';
import { stringAt } from '../bson/reader.js';
import type { Fields } from '../bson/writer.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import type { Connection } from './connection.js';
import { queryAll } from './cursor.js';
import { refusalsIn, ServerError } from './errors.js';

const PREFIX = 'repair-';

/** A document a request, beside the bookmark's. */
export function mongoInbox(connection: Connection, namespace: string): Inbox {
  const [database, name] = [databaseOf(namespace), nameOf(namespace)];
  const findOne = async (_id: Fields | string, projection?: Fields) =>
    (await queryAll(connection, database, { find: name, filter: { _id }, projection, sort: { _id: 1 }, limit: 1 }))[0];
  const write = async (command: Fields) => {
    const reply = await connection.command(database, { ...command, writeConcern: { w: 'majority' } });
    const [refusal] = refusalsIn(reply, connection.side);
    if (refusal) throw new ServerError(connection.side, 'a repair request', refusal.code, refusal.message);
  };
  return {
    async post(text) {
      const _id = `${PREFIX}${Date.now()}-${randomUUID()}`;
      await write({ insert: name, documents: [{ _id, text }] });
      return _id;
    },
    async first() {
      const found = await findOne({ $regex: `^${PREFIX}` });
      return found && { id: stringAt(found, '_id') ?? '', text: stringAt(found, 'text') ?? '' };
    },
    has: async (id) => (await findOne(id, { _id: 1 })) !== undefined,
    remove: (_id) => write({ delete: name, deletes: [{ q: { _id }, limit: 1 }] }),
  };
}
