/** Writes batches of the copy in transactions, for a process that does not hold the bookmark. */
import { hash } from 'node:crypto';
import type { Collection } from '../../bookmark/format.js';
import { partOf, type Sequence, split } from '../../bson/sequence.js';
import { MB } from '../../common/units.js';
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

/**
 * What open transactions have written cannot leave the server's cache, and many processes have some open. A server that is
 * short of room aborts the oldest, so each abort halves this for a while.
 */
const TRANSACTION_BYTES = 1 * MB;
const REGROWTH = 1.05;
const MAX_ABORTS = 6;

type Confirm = () => Promise<void>;

const needsBookmark = () => new HandBack('some of its documents cannot be written without the bookmark');

const REREADS_NOTHING: Pick<SinkHost, 'reread'> = {
  async *reread(_collection, keys) {
    if (keys.length > 0) throw needsBookmark();
    yield* [];
  },
};

/** Whatever the sink would ask of the engine needs the bookmark. */
const NO_HOST = new Proxy(REREADS_NOTHING as SinkHost, {
  get(host, name) {
    if (name === 'reread') return host.reread;
    throw needsBookmark();
  },
});

export function fencingOf(deployment: Deployment, options: SinkOptions, log: Log): Fencing {
  return {
    login: hash('sha256', JSON.stringify(deployment.privileges.users)),
    covers: (collection) => deployment.isReplicated && canJoinTransaction(collection),
    open: () => fencedWriter(new Target(deployment, NO_HOST, options, log)),
  };
}

/** The bytes must not be a worker thread's: it would send them outside the transaction. */
function fencedWriter(target: Target): FencedWriter {
  const { session } = target;
  const sink = new Documents(target, new Indexes(target, new Expiry(target)));

  async function transact(write: () => Promise<void>, confirm: Confirm): Promise<void> {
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

  /** Resolves to false if the server gave the transaction up. */
  async function tryWrite(collection: Collection, documents: Sequence, confirm: Confirm): Promise<boolean> {
    const insert = () => sink.write(collection, documents);
    const replace = () => sink.mend(collection, { missing: [], different: split(documents.bytes), extra: [] });
    try {
      // One document that is there already ends the whole transaction.
      await transact(insert, confirm).catch((error: unknown) =>
        error instanceof RefusedInTransaction ? transact(replace, confirm) : Promise.reject(error),
      );
      return true;
    } catch (error) {
      if (hasCode(error, ...TOO_LARGE) || (error instanceof PassingError && ABORTED.includes(error.code))) return false;
      if (!(error instanceof RefusedInTransaction)) throw error;
      if (TOO_LARGE.some((code) => code === error.refusal.code)) return false;
      // The server's own message quotes values, which must not reach the queue.
      throw new HandBack(`the destination refuses a document (code ${error.refusal.code})`);
    }
  }

  let mostBytes = TRANSACTION_BYTES;
  return {
    session: idOfSession(session),
    async write(collection, documents, confirm) {
      for (let at = 0, aborts = 0; at < documents.bytes.length; ) {
        const part = partOf(documents, at, mostBytes);
        const isWritten = await tryWrite(collection, part, confirm);
        mostBytes = isWritten ? Math.min(mostBytes * REGROWTH, TRANSACTION_BYTES) : mostBytes / 2;
        aborts = isWritten ? 0 : aborts + 1;
        if (isWritten) at += part.bytes.length;
        if (aborts === MAX_ABORTS) throw new HandBack('the destination keeps aborting its transactions');
      }
    },
    close() {
      // It may be killed and have its numbers used up at any time, so the driver must not use it again.
      session.serverSession.isDirty = true;
      for (const one of [session, target.transactionSession]) one.endSession().catch(() => {});
    },
  };
}
