/** Writes batches of the copy in transactions, for a process that does not hold the bookmark. */
import { hash } from 'node:crypto';
import { split } from '../../bson/sequence.js';
import type { Log, SinkHost } from '../../engine/contracts.js';
import { type FencedWriter, type Fencing, HandBack } from '../../engine/fenced-copy.js';
import type { Deployment } from '../deployment.js';
import { idOfSession } from '../driver.js';
import { Code, hasCode, translate } from '../errors.js';
import { Documents } from './documents.js';
import { Expiry } from './expiry.js';
import { Indexes } from './indexes.js';
import { type SinkOptions, Target } from './target.js';
import { canJoinTransaction, RefusedInTransaction, refusedError } from './writes.js';

/** Whatever the sink would ask of the engine needs the bookmark. */
const NO_HOST = new Proxy({} as SinkHost, {
  get() {
    throw new HandBack('its documents cannot be written without the bookmark');
  },
});

export function fencingOf(deployment: Deployment, options: SinkOptions, log: Log): Fencing {
  return {
    login: hash('sha256', JSON.stringify(deployment.privileges.users)),
    covers: (collection) => deployment.isReplicaSet && canJoinTransaction(collection),
    open: () => fencedWriter(new Target(deployment, NO_HOST, options, log)),
  };
}

/** The bytes must not be a worker thread's: it would send them outside the transaction. */
function fencedWriter(target: Target): FencedWriter {
  const { session } = target;
  const sink = new Documents(target, new Indexes(target, new Expiry(target)));

  async function transact(write: () => Promise<void>, confirm: () => Promise<void>): Promise<void> {
    session.startTransaction({ readConcern: { level: 'local' }, writeConcern: { w: 'majority' } });
    try {
      await write();
      await confirm();
    } catch (error) {
      await session.abortTransaction().catch(() => {});
      throw error;
    }
    await session.commitTransaction().catch((error: unknown) => {
      throw translate(error, 'destination', 'a transaction');
    });
  }

  return {
    session: idOfSession(session),
    async write(collection, documents, confirm) {
      const replace = () => sink.mend(collection, { missing: [], different: split(documents.bytes), extra: [] });
      try {
        // One document that is there already ends the whole transaction.
        await transact(() => sink.write(collection, documents), confirm).catch((error: unknown) =>
          error instanceof RefusedInTransaction ? transact(replace, confirm) : Promise.reject(error),
        );
      } catch (error) {
        if (error instanceof RefusedInTransaction) throw new HandBack(refusedError(collection, error.refusal).message);
        if (hasCode(error, Code.TransactionTooLarge, Code.TransactionTooLargeForCache))
          throw new HandBack('a batch is too large for a transaction on the destination');
        throw error;
      }
    },
    close() {
      // It may be killed and have its numbers used up at any time, so the driver must not use it again.
      session.serverSession.isDirty = true;
      for (const one of [session, target.transactionSession]) one.endSession().catch(() => {});
    },
  };
}
