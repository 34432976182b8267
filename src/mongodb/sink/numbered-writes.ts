/**
 * A write can also be held up in the network, through a partition, and arrive after its run has moved on. No kill
 * reaches it there. But the server refuses a write whose number is below the last that it saw in that session, so small
 * writes are numbered and a new attempt uses the numbers up. Large ones are not, unless they go in a transaction:
 * numbering costs the server an extra write per statement, which matters when catching up.
 */
import { randomBytes } from 'node:crypto';
import pLimit from 'p-limit';
import { type Fields, int64 } from '../../bson/writer.js';
import { settle } from '../../engine/concurrency.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import type { Connection } from '../connection.js';
import { noneIfRefused } from '../errors.js';

export const MAX_NUMBERED_STATEMENTS = 200;
const SESSIONS = 8;

export class NumberedWrites {
  readonly sessionIds = Array.from({ length: SESSIONS }, () => randomBytes(16).toString('hex'));
  /** A session takes one numbered write at a time. */
  private readonly free = [...this.sessionIds];
  private readonly limit = pLimit(SESSIONS);
  private number = 0;

  /** `write` must add those fields to its command, and send it in that session. */
  send<Result>(write: (fields: Fields, sessionId: string) => Promise<Result>): Promise<Result> {
    return this.limit(async () => {
      const sessionId = this.free.pop() as string;
      try {
        return await write({ txnNumber: int64(++this.number) }, sessionId);
      } finally {
        this.free.push(sessionId);
      }
    });
  }
}

/** Sends each session's last number, with a delete of nothing from a namespace that mirror may write. */
export async function useUpNumbers(connection: Connection, sessionIds: readonly string[], namespace: string) {
  const command = {
    delete: nameOf(namespace),
    deletes: [{ q: { _id: { $in: [] } }, limit: 1 }],
    txnNumber: int64(Number.MAX_SAFE_INTEGER),
  };
  // The number counts even if the delete is refused.
  const useUp = (sessionId: string) =>
    connection.command(databaseOf(namespace), command, { sessionId }).catch(noneIfRefused);
  await settle(sessionIds.map(useUp));
}
