/** Writes batches of the copy in transactions, for a process that does not hold the bookmark. */
import { hash } from 'node:crypto';
import { split } from '../../bson/sequence.js';
import type { Log, SinkHost } from '../../engine/contracts.js';
import { type FencedWriter, type Fencing, HandBack } from '../../engine/fenced-copy.js';
import type { Deployment } from '../deployment.js';
import { idOfSession } from '../driver.js';
import { ABORTED, hasCode, PassingError, translate } from '../errors.js';
import { Documents } from './documents.js';
import { Expiry } from './expiry.js';
import { Indexes } from './indexes.js';
import { type SinkOptions, Target } from './target.js';
import { TOO_LARGE } from './transactions.js';
import { canJoinTransaction, RefusedInTransaction } from './writes.js';

const MAX_ABORTS = 3;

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
      const insert = () => sink.write(collection, documents);
      const replace = () => sink.mend(collection, { missing: [], different: split(documents.bytes), extra: [] });
      for (let write = insert, aborts = 0; ; ) {
        try {
          return await transact(write, confirm);
        } catch (error) {
          const isAborted = error instanceof PassingError && ABORTED.includes(error.code);
          if (hasCode(error, ...TOO_LARGE) || (isAborted && ++aborts === MAX_ABORTS))
            throw new HandBack('a batch is too large or too slow for a transaction on the destination');
          if (isAborted) continue;
          if (!(error instanceof RefusedInTransaction)) throw error;
          // The server's own message quotes values, which must not reach the queue.
          if (write === replace) throw new HandBack(`the destination refuses a document (code ${error.refusal.code})`);
          // One document that is there already ends the whole transaction.
          write = replace;
        }
      }
    },
    close() {
      // It may be killed and have its numbers used up at any time, so the driver must not use it again.
      session.serverSession.isDirty = true;
      for (const one of [session, target.transactionSession]) one.endSession().catch(() => {});
    },
  };
}
