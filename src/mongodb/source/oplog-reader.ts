/** Tails the oplog, and turns it into pages of committed entries. */

import {
  documentAt,
  embedded,
  field,
  flagAt,
  itemOffsets,
  numberAt,
  offsetOf,
  timestampAt,
} from '../../bson/reader.js';
import { type Fields, timestamp } from '../../bson/writer.js';
import { TransientError } from '../../common/errors.js';
import type { LogPage } from '../../engine/changes.js';
import { describePosition, later, type Position } from '../../engine/position.js';
import { recycle } from '../buffers.js';
import type { Connection } from '../connection.js';
import { Cursor } from '../cursor.js';
import type { Server } from '../driver.js';
import { historyLost } from './history.js';
import { isUncommitted, positionOf } from './oplog-entry.js';
import type { OplogHistory } from './oplog-history.js';

/** How long the server waits for a new entry, and so how long an idle tail takes to notice anything. */
const AWAIT_MS = 200;
const COMMAND = 'c'.charCodeAt(0);

interface OplogTail {
  readonly connection: Connection;
  readonly history: OplogHistory;
  readonly filter: Fields | undefined;
  /** How many entries of that mean size to ask for. */
  batchSize(entryBytes: number): number;
}

export async function* readOplog(tail: OplogTail, after: Position, signal: AbortSignal): AsyncGenerator<LogPage> {
  const { connection, history, filter } = tail;
  let entryBytes = 4096;
  const find = {
    find: 'oplog.rs',
    filter: { ts: { $gt: timestamp(after) }, ...filter },
    tailable: true,
    awaitData: true,
    batchSize: tail.batchSize(entryBytes),
    readConcern: history.readConcern(after),
  };
  const cursor = new Cursor(connection, 'local', find, { ...history.reading, signal });
  let reach = after;
  /** Whether the last entry read is part of a transaction that has yet to commit. */
  let isInside = false;
  try {
    for (let isFirst = true; cursor.isOpen; isFirst = false) {
      // An empty batch proves that the filter kept back all that was committed before it was asked for.
      const scanned = filter && !isFirst ? (await history.committed(undefined, cursor.server)).position : reach;
      const batch = await cursor.next({ batchSize: tail.batchSize(entryBytes), maxTimeMS: AWAIT_MS });
      // Only now: the oplog could lose its beginning between a check and the opening of the cursor.
      if (isFirst) await history.requireNoGap(after, cursor.server);
      const read = itemOffsets(batch);
      if (read.length > 0) entryBytes = batch.length / read.length;
      else if (!isInside) reach = later(reach, scanned);

      let starts: number[] = [];
      let release: LogPage['release'] = () => recycle(batch);
      const page = (): LogPage => {
        const last = starts.at(-1);
        if (last !== undefined) reach = positionOf(embedded(batch, last));
        return { bytes: batch, starts, reach, complete: true, release };
      };
      for (const start of read) {
        const command = commandOf(batch, start);
        isInside = command !== undefined && isUncommitted(command);
        if (isInside) continue;
        if (command && endsChain(embedded(batch, start), command)) {
          // Several pages share these bytes now.
          release = undefined;
          yield page();
          starts = [];
          yield* earlierEntries(history, embedded(batch, start), cursor.server);
        }
        starts.push(start);
      }
      yield page();
    }
    throw new TransientError('the source: it closed the oplog cursor');
  } finally {
    cursor.close();
  }
}

function commandOf(bytes: Buffer, start: number): Buffer | undefined {
  const op = offsetOf(bytes, start, 'op');
  return op >= 0 && bytes[op + 4] === COMMAND ? documentAt(embedded(bytes, start), 'o') : undefined;
}

/** `prevOpTime` alone proves nothing: 8.0 links the independent batches of a retryable insert with it too. */
function endsChain(entry: Buffer, command: Buffer): boolean {
  if (field(command, 'commitTransaction')) return true;
  return Boolean(field(command, 'applyOps') && field(command, 'count')) && numberAt(entry, 'multiOpType') !== 1;
}

const previousOf = (entry: Buffer) => timestampAt(documentAt(entry, 'prevOpTime') ?? entry, 'ts');

/**
 * The entries that a commit refers back to, a page each, restamped with its position. Fetching them only now keeps
 * memory independent of a transaction's size, and finds those that came before the tail began.
 */
async function* earlierEntries(
  history: OplogHistory,
  commit: Buffer,
  server: Server | undefined,
): AsyncGenerator<LogPage> {
  const reach = positionOf(commit);
  const fetch = async (position: Position, projection?: Fields) => {
    const entry = await history.entryAt(position, projection, server);
    if (entry) return entry;
    throw historyLost(
      `the source's oplog no longer has the start (${describePosition(position)}) of a transaction that committed at ${describePosition(reach)}.`,
    );
  };
  const chain: Position[] = [];
  let position = field(commit, 'prevOpTime') && previousOf(commit);
  while (position) {
    const link = await fetch(position, { prevOpTime: 1, 'o.partialTxn': 1, 'o.prepare': 1 });
    const command = documentAt(link, 'o') ?? link;
    if (!flagAt(command, 'partialTxn') && !flagAt(command, 'prepare')) break;
    chain.push(position);
    position = previousOf(link);
  }
  for (const link of chain.reverse()) {
    const entry = await fetch(link);
    field(entry, 'ts')?.bytes.writeBigUInt64LE(reach);
    yield { bytes: entry, starts: [0], reach, complete: false };
  }
}
