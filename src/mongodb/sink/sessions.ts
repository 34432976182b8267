/** A write that timed out, or whose run was killed, may still be running, and would land after newer ones. */

import { uuid } from '../../bson/writer.js';
import { TransientError } from '../../common/errors.js';
import { pause } from '../../engine/concurrency.js';
import type { Connection } from '../connection.js';
import { queryAll } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import { Code, ServerError } from '../errors.js';

const POLL_MS = 20;
const PATIENCE_MS = 10_000;

/** Any user may kill their own sessions. */
export async function killSessions(connection: Connection, sessions: readonly string[]): Promise<void> {
  await connection.command('admin', { killSessions: sessions.map((id) => ({ id: uuid(id) })) });
}

/** Kills what runs in these sessions, and waits until it is gone. Resolves to false if the server will not do that. */
export async function fence(
  { connection, isSharded, privileges }: Deployment,
  sessions: readonly string[],
): Promise<boolean> {
  // An empty list would mean all of the user's sessions.
  if (sessions.length === 0) return true;
  const running = {
    aggregate: 1,
    pipeline: [
      // Without that privilege a mongos shows only what it is itself waiting for.
      { $currentOp: { idleSessions: false, localOps: (isSharded && !privileges.allow('inprog')) || undefined } },
      { $match: { 'lsid.id': { $in: sessions.map(uuid) }, active: true } },
      { $project: { opid: 1 } },
    ],
    cursor: {},
  };
  const deadline = performance.now() + PATIENCE_MS;
  try {
    for (;;) {
      await killSessions(connection, sessions);
      if ((await queryAll(connection, 'admin', running)).length === 0) return true;
      if (performance.now() > deadline) throw new TransientError('the destination: an earlier write is still running');
      await pause(POLL_MS);
    }
  } catch (error) {
    if (error instanceof ServerError && error.code !== Code.AuthenticationFailed) return false;
    throw error;
  }
}
