/** What the two ways of reading a deployment's changes have in common: its oplog, and a change stream. */

import { documentAt, timestampAt } from '../../bson/reader.js';
import { type Fields, timestamp } from '../../bson/writer.js';
import { ExitCode, MirrorError, TransientError } from '../../common/errors.js';
import type { LogPage, SchemaChange } from '../../engine/changes.js';
import type { LogWindow } from '../../engine/contracts.js';
import { describePosition, type Position } from '../../engine/position.js';
import type { Selection } from '../../namespaces/selection.js';
import type { CommandOptions } from '../connection.js';
import type { Deployment } from '../deployment.js';

/** What a tail needs beyond its start. */
export interface Tail {
  /** Takes in all that is to be read. */
  readonly cover: Selection;
  /** How many entries of that mean size to ask for. */
  batchSize(entryBytes: number): number;
}

export abstract class History {
  /** For reads of data and of changes, which follow the connection string's read preference. */
  readonly reading: CommandOptions;

  constructor(protected readonly deployment: Deployment) {
    // A shard's secondary deletes a chunk that has moved without waiting for the cursors that are reading it.
    this.reading = deployment.isSharded ? {} : { readPreference: deployment.connection.client.readPreference };
  }

  /** Nothing that can be rolled back, and nothing older than `after`, whichever member answers. */
  readConcern(after?: Position): Fields | undefined {
    if (!this.deployment.isReplicated) return undefined;
    return { level: 'majority', afterClusterTime: after ? timestamp(after) : undefined };
  }

  now(): Promise<Position> {
    return newestPosition(this.deployment);
  }

  /** The position after which a capped collection has to be read, for the changes since `after` to complete it. */
  async whenFilled(_namespace: string, after: Position): Promise<Position> {
    return after;
  }

  /** A position that a majority has reached, at or past `after`. */
  abstract committed(after: Position): Promise<{ position: Position; term: number | undefined }>;
  abstract window(): Promise<LogWindow | undefined>;
  abstract positionBefore(position: Position): Promise<Position>;
  abstract requireHistory(position: Position): Promise<void>;
  abstract log(tail: Tail, after: Position, signal: AbortSignal): AsyncIterable<LogPage>;
  abstract schemaChanges(after: Position, until: Position): Promise<SchemaChange[]>;
}

/** The newest write, even one that a majority does not have yet. Only the primaries' answer is an upper bound. */
export async function newestPosition({ connection, isReplicated, isSharded }: Deployment): Promise<Position> {
  if (!isReplicated) return 0n;
  // A mongos knows nothing of writes through another until it has heard from every shard, as it does for this.
  const command = isSharded ? { listDatabases: 1, nameOnly: true, filter: { name: 'admin' } } : { ping: 1 };
  const reply = await connection.command('admin', command);
  const position = isSharded
    ? timestampAt(documentAt(reply, '$clusterTime') ?? reply, 'clusterTime')
    : timestampAt(reply, 'operationTime');
  if (!position) throw new TransientError('the source: the member that answered is not serving yet');
  return position;
}

export function historyLost(cause: string): MirrorError {
  return new MirrorError(
    cause,
    'Run again with --resync, which writes only what differs. To keep it from happening again, enlarge the oplog (replSetResizeOplog), run more often, or spool with --oplogPath.',
    ExitCode.historyLost,
  );
}

export function anotherHistory(position: Position): MirrorError {
  return new MirrorError(
    `the bookmark belongs to another source: this one's history does not pass through its position (${describePosition(position)}).`,
    'The source was replaced or restored from a backup. Give the right --source or --bookmarkFile, or run with --resync --forceDump.',
    ExitCode.refused,
  );
}
