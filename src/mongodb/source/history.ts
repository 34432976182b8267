/** Where the oplog begins and ends. */
import { documentAt, numberAt, stringAt, timestampAt } from '../../bson/reader.js';
import { type Fields, timestamp } from '../../bson/writer.js';
import type { LogWindow } from '../../engine/contracts.js';
import { describePosition, type Position, secondsOf } from '../../engine/position.js';
import { ExitCode, MirrorError, TransientError } from '../../errors.js';
import { formatDuration } from '../../units.js';
import type { CommandOptions } from '../connection.js';
import { queryAll } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import type { Server } from '../driver.js';
import { noneIfRefused } from '../errors.js';

export function historyLost(cause: string): MirrorError {
  return new MirrorError(
    cause,
    'Run again with --resync, which writes only what differs. To keep it from happening again, enlarge the oplog (replSetResizeOplog), run more often, or spool with --oplogPath.',
    ExitCode.historyLost,
  );
}

export const positionOf = (entry: Buffer): Position => timestampAt(entry, 'ts') ?? 0n;

export class History {
  /** For reads of data and of the oplog, which follow the connection string's read preference. */
  readonly reading: CommandOptions;

  constructor(private readonly deployment: Deployment) {
    this.reading = { readPreference: deployment.connection.client.readPreference };
  }

  /** Nothing that can be rolled back, and nothing older than `after`, whichever member answers. */
  readConcern(after?: Position): Fields | undefined {
    if (!this.deployment.isReplicaSet) return undefined;
    return { level: 'majority', afterClusterTime: after ? timestamp(after) : undefined };
  }

  /** The newest write, even one that a majority does not have yet. Only the primary's answer is an upper bound. */
  async now(): Promise<Position> {
    if (!this.deployment.isReplicaSet) return 0n;
    const position = timestampAt(await this.deployment.connection.command('admin', { ping: 1 }), 'operationTime');
    if (!position) throw new TransientError('the source: the member that answered is not serving yet');
    return position;
  }

  /** The newest entry that a majority has, once that is at or past `after`. */
  async committed(after?: Position, server?: Server): Promise<{ position: Position; term: number | undefined }> {
    const entry = await this.first(
      { sort: { $natural: -1 }, projection: { ts: 1, t: 1 }, readConcern: this.readConcern(after) },
      server,
    );
    if (!entry) throw new TransientError('the source: its oplog has no committed entry yet');
    return { position: positionOf(entry), term: numberAt(entry, 't') };
  }

  /** The entry at exactly that position. */
  entryAt(position: Position, projection?: Fields, server?: Server): Promise<Buffer | undefined> {
    const bound = timestamp(position);
    return this.first({ filter: { ts: { $gte: bound, $lte: bound } }, projection }, server);
  }

  async window(): Promise<LogWindow> {
    const command = { aggregate: 'oplog.rs', pipeline: [{ $collStats: { storageStats: {} } }], cursor: {} };
    const [oldest, [stats]] = await Promise.all([
      this.oldest(),
      queryAll(this.deployment.connection, 'local', command, this.reading).catch(noneIfRefused),
    ]);
    const storage = stats && documentAt(stats, 'storageStats');
    const fill = storage ? (numberAt(storage, 'size') ?? 0) / (numberAt(storage, 'maxSize') || 1) : 0;
    return { oldest: positionOf(oldest), fill: Math.min(fill, 1) };
  }

  async positionBefore(position: Position): Promise<Position> {
    const entry = await this.first({
      filter: { ts: { $lt: timestamp(position) } },
      sort: { $natural: -1 },
      projection: { ts: 1 },
      readConcern: this.readConcern(),
    });
    if (entry) return positionOf(entry);
    const oldest = await this.oldest();
    if (isInitiation(oldest) || positionOf(oldest) === position)
      return positionOf(oldest) - (isInitiation(oldest) ? 0n : 1n);
    throw this.gap(positionOf(oldest), position, 'the requested start');
  }

  /** Throws if entries after that position have been dropped from that member's oplog. */
  async requireNoGap(position: Position, server?: Server): Promise<void> {
    const oldest = await this.oldest(server);
    if (positionOf(oldest) <= position + 1n) return;
    throw isInitiation(oldest) ? anotherHistory(position) : this.gap(positionOf(oldest), position, 'the bookmark');
  }

  async requireHistory(position: Position): Promise<void> {
    if ((await this.now()) < position) throw anotherHistory(position);
    await this.committed(position);
    const entry = await this.first({
      filter: { ts: { $gte: timestamp(position) } },
      projection: { ts: 1 },
      readConcern: this.readConcern(position),
    });
    await this.requireNoGap(position);
    // A tail that began at the very first entry has the position just before it.
    if (!entry || positionOf(entry) > position + 1n) throw anotherHistory(position);
  }

  private gap(oldest: Position, position: Position, what: string): MirrorError {
    const lost = formatDuration(Math.max(secondsOf(oldest) - secondsOf(position), 1));
    return historyLost(
      `the source's oplog starts at ${describePosition(oldest)}, after ${what} (${describePosition(position)}): ${lost} of changes are gone.`,
    );
  }

  private async oldest(server?: Server): Promise<Buffer> {
    const entry = await this.first({ sort: { $natural: 1 }, projection: { ts: 1, op: 1, 'o.msg': 1 } }, server);
    if (!entry) throw new TransientError('the source: its oplog is empty');
    return entry;
  }

  private async first(query: Fields, server?: Server): Promise<Buffer | undefined> {
    const command = { find: 'oplog.rs', ...query, limit: 1, singleBatch: true };
    return (await queryAll(this.deployment.connection, 'local', command, { ...this.reading, server }))[0];
  }
}

function isInitiation(entry: Buffer): boolean {
  return stringAt(entry, 'op') === 'n' && stringAt(documentAt(entry, 'o') ?? entry, 'msg') === 'initiating set';
}

function anotherHistory(position: Position): MirrorError {
  return new MirrorError(
    `the bookmark belongs to another source: this one's history does not pass through its position (${describePosition(position)}).`,
    'The source was replaced or restored from a backup. Give the right --source or --bookmarkFile, or run with --resync --forceDump.',
    ExitCode.refused,
  );
}
