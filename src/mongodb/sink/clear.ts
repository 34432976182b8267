import type { ClientSession } from 'mongodb';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import type { Deployment } from '../deployment.js';
import { Code, ignoring } from '../errors.js';
import { MAJORITY } from './target.js';

/** Drops a collection or a view, if there is one. */
export async function clear({ connection }: Deployment, namespace: string, session?: ClientSession): Promise<void> {
  const name = nameOf(namespace);
  // The server lets nobody drop system.js, short of dropping its database.
  const command = name === 'system.js' ? { delete: name, deletes: [{ q: {}, limit: 0 }] } : { drop: name };
  await connection
    .command(databaseOf(namespace), { ...command, writeConcern: MAJORITY }, { session })
    .catch(ignoring(Code.NamespaceNotFound));
}
