/** Where the oplog begins and ends. */

import { documentAt, numberAt, stringAt } from '../../bson/reader.js';
import { type Fields, timestamp } from '../../bson/writer.js';
import { type MirrorError, TransientError } from '../../common/errors.js';
import { formatDuration } from '../../common/units.js';
import type { LogPage, SchemaChange } from '../../engine/changes.js';
import type { LogWindow } from '../../engine/contracts.js';
import { describePosition, type Position, secondsOf } from '../../engine/position.js';
import { queryAll, queryBatches } from '../cursor.js';
import type { Server } from '../driver.js';
import { noneIfRefused } from '../errors.js';
import { anotherHistory, History, historyLost, type Tail } from './history.js';
import { schemaChangesIn } from './oplog-decoder.js';
import { positionOf } from './oplog-entry.js';
import { oplogFilter } from './oplog-filter.js';
import { readOplog } from './oplog-reader.js';

export class OplogHistory extends History {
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

  log({ cover, batchSize }: Tail, after: Position, signal: AbortSignal): AsyncIterable<LogPage> {
    const { connection } = this.deployment;
    return readOplog({ connection, history: this, filter: oplogFilter(cover), batchSize }, after, signal);
  }

  async schemaChanges(after: Position, until: Position): Promise<SchemaChange[]> {
    const find = {
      find: 'oplog.rs',
      filter: {
        ts: { $gt: timestamp(after), $lte: timestamp(until) },
        $or: [{ op: 'c' }, { ns: { $regex: '\\.system\\.views$' } }],
      },
      readConcern: this.readConcern(until),
    };
    const found: SchemaChange[] = [];
    for await (const entries of queryBatches(this.deployment.connection, 'local', find, this.reading)) {
      found.push(...schemaChangesIn(entries));
    }
    return found;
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
