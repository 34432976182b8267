/** Watches for the source's newest oplog entry that is a client's write, selected or not. */
import { timestamp } from '../../bson/writer.js';
import { pause } from '../../engine/concurrency.js';
import type { Position } from '../../engine/position.js';
import { type Address, connect } from '../connect.js';
import type { Connection } from '../connection.js';
import { queryAll } from '../cursor.js';
import { positionOf } from './oplog-entry.js';

const INTERVAL_MS = 1000;
/** The server writes its sessions to `config` by itself. */
const WRITES = { op: { $ne: 'n' }, ns: { $not: { $regex: '^config\\.' } } };

/** Reports nothing while the source does not answer: an old position would pass for a quiet source. */
export async function watchLastWrite(
  address: Address,
  stallTimeoutMS: number,
  report: (position: Position | undefined) => void,
  signal: AbortSignal,
): Promise<void> {
  let connection: Connection | undefined;
  let last: Position | undefined;
  while (!signal.aborted) {
    try {
      connection ??= await connect('source', address, stallTimeoutMS);
      const filter = { ...WRITES, ts: { $gte: timestamp(last ?? 0n) } };
      const find = { find: 'oplog.rs', filter, sort: { $natural: -1 }, projection: { ts: 1 }, limit: 1 };
      const [entry] = await queryAll(connection, 'local', { ...find, singleBatch: true });
      if (entry) last = positionOf(entry);
      report(last);
    } catch {
      // The run meets the same failure, and reports it.
      report(undefined);
    }
    await pause(INTERVAL_MS, signal);
  }
  await connection?.close();
}
