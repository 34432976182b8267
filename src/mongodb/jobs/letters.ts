/** Dead letters in a collection, which several jobs may share. */
import { hash } from 'node:crypto';
import { toRelaxedJson } from '../../bson/extended-json.js';
import { build } from '../../bson/writer.js';
import { refuse } from '../../engine/obstacles.js';
import type { DeadLetter, LetterStore } from '../../jobs/contracts.js';
import { fieldsOf, parseLetter } from '../../jobs/letters/format.js';
import { letterId } from '../../jobs/letters/queue.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import { queryBatches } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import { ServerError } from '../errors.js';
import { removal, replacement } from '../sink/statements.js';
import { Bulk, type Statement } from './bulk.js';

export function letterCollection(deployment: Deployment, namespace: string, job: string): LetterStore {
  const bulk = new Bulk(deployment);
  const idOf = (letter: DeadLetter) =>
    hash('sha256', Buffer.from(`${job}\0${letterId(letter)}`, 'utf16le')).slice(0, 32);
  const send = async (statements: Statement[]) => {
    const [refusal] = await bulk.send(namespace, statements);
    if (refusal) throw new ServerError('destination', `a dead letter in ${namespace}`, refusal.code, refusal.message);
  };
  return {
    name: namespace,
    async checkUsable() {
      if (['find', 'insert', 'update', 'remove'].every((action) => deployment.privileges.allow(action, namespace)))
        return;
      refuse([
        {
          cause: `the dead-letter collection ${namespace} may not be written.`,
          remedy: `Grant that connection's user the role readWrite on ${databaseOf(namespace)}.`,
        },
      ]);
    },
    async *read() {
      for await (const documents of queryBatches(deployment.connection, databaseOf(namespace), {
        find: nameOf(namespace),
        filter: { job },
      }))
        yield* documents.flatMap((document) => parseLetter(toRelaxedJson(document), namespace) ?? []);
    },
    put: (letters) =>
      send(
        letters.map((one) => ({
          verb: 'update',
          bytes: replacement(build({ _id: idOf(one), ...fieldsOf(job, one) }), true),
        })),
      ),
    remove: (letters) => send(letters.map((one) => ({ verb: 'delete', bytes: removal(build({ _id: idOf(one) })) }))),
  };
}
