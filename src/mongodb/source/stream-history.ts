/** Reads changes through a change stream: of a sharded cluster, or for a user who may not read the oplog. */
import { documentAt, embedded, items, numberAt, stringAt, timestampAt } from '../../bson/reader.js';
import { type Fields, timestamp } from '../../bson/writer.js';
import { TransientError } from '../../common/errors.js';
import { MB } from '../../common/units.js';
import type { LogPage, SchemaChange } from '../../engine/changes.js';
import { NEVER } from '../../engine/concurrency.js';
import { describePosition, later, type Position } from '../../engine/position.js';
import { databaseOf } from '../../namespaces/namespace.js';
import { recycle } from '../buffers.js';
import { Cursor } from '../cursor.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import { Code, hasCode, noneIfRefused } from '../errors.js';
import { anotherHistory, History, historyLost, newestPosition, type Tail } from './history.js';
import { schemaChangesIn } from './oplog-decoder.js';
import { eventFilter } from './oplog-filter.js';
import { DOCUMENT_EVENTS, entriesOf, positionOfToken } from './stream-events.js';
import { StreamPages } from './stream-pages.js';

/** How long the server waits for an event. A cluster passes a position only after two such waits. */
const AWAIT_MS = { set: 200, cluster: 100 };
const OF_SCHEMA = { operationType: { $nin: DOCUMENT_EVENTS } };

const sizeOf = (name: string) => ({ $ifNull: [{ $bsonSize: `$${name}` }, 0] });
const BODIES = ['fullDocument', 'rawUpdateDescription'];
/** An event has its key three times: once as it is, and in its token as hex. A mongos has the token twice. */
const FITS = { $lt: [{ $add: [...BODIES.map(sizeOf), { $multiply: [5, sizeOf('documentKey')] }] }, 16 * MB] };
const SHRINK = { $set: Object.fromEntries(BODIES.map((name) => [name, { $cond: [FITS, `$${name}`, '$$REMOVE'] }])) };

export class StreamHistory extends History {
  /** The newest position that anyone has been told of, and so may be waiting for. */
  private told: Position = 0n;
  /** Costs the server a copy of each event, so it waits until one has been too large. */
  private shrinks = false;

  constructor(
    deployment: Deployment,
    /** The only one to watch, which takes fewer privileges. */
    private readonly database: string | undefined,
  ) {
    super(deployment);
  }

  override async now(): Promise<Position> {
    const position = await super.now();
    this.told = later(this.told, position);
    return position;
  }

  /** `cloneCollectionAsCapped` fills it without events. A `find` does not wait for that command's lock, and this does. */
  override async whenFilled(namespace: string): Promise<Position> {
    const command = { dataSize: namespace, estimate: true, maxObjects: 1 };
    await this.deployment.connection.command(databaseOf(namespace), command).catch(noneIfRefused);
    return this.now();
  }

  /** A server that is asked to read after a time which it has not reached logs a no-op to get there. */
  async committed(after: Position): Promise<{ position: Position; term: number | undefined }> {
    const cursor = this.open({ startAtOperationTime: timestamp(after) }, [], after);
    await cursor.next().finally(() => cursor.close());
    if (this.deployment.isSharded) return { position: after, term: undefined };
    const hello = await this.deployment.connection.command('admin', { isMaster: 1 });
    const committed = documentAt(documentAt(hello, 'lastWrite') ?? hello, 'majorityOpTime') ?? hello;
    return { position: later(timestampAt(committed, 'ts') ?? 0n, after), term: numberAt(committed, 't') };
  }

  /** Only the oplog itself tells where it begins. */
  async window(): Promise<undefined> {
    return undefined;
  }

  async positionBefore(position: Position): Promise<Position> {
    const before = position - 1n;
    await this.requireStart(before, 'the requested start');
    return before;
  }

  async requireHistory(position: Position): Promise<void> {
    if ((await this.now()) < position) throw anotherHistory(position);
    await this.requireStart(position, 'the bookmark');
  }

  log({ cover, batchSize }: Tail, after: Position, signal: AbortSignal): AsyncIterable<LogPage> {
    return this.pages({ $or: [OF_SCHEMA, eventFilter(cover)] }, batchSize, after, signal);
  }

  async schemaChanges(after: Position, until: Position): Promise<SchemaChange[]> {
    const found: SchemaChange[] = [];
    for await (const { bytes, starts, reach, complete } of after < until
      ? this.pages(OF_SCHEMA, () => 1000, after, NEVER)
      : []) {
      const entries = starts.map((start) => embedded(bytes, start));
      found.push(...schemaChangesIn(entries.filter((entry) => (timestampAt(entry, 'ts') ?? 0n) <= until)));
      if (complete && reach >= until) break;
    }
    return found;
  }

  private async *pages(filter: Fields, batchSize: Tail['batchSize'], after: Position, signal: AbortSignal) {
    const { isSharded } = this.deployment;
    const { shrinks } = this;
    const stages = [{ $match: filter }, ...(shrinks ? [SHRINK] : [])];
    const pages = new StreamPages(after);
    // Not just after it: a stream's first token is its start, whether or not the server has come that far.
    let cursor = this.open({ startAtOperationTime: timestamp(after) }, stages, undefined, signal);
    try {
      await cursor.next();
      for (let eventBytes = 4096; ; ) {
        if (!cursor.isOpen) throw new TransientError('the source: it closed the change stream');
        const maxTimeMS = isSharded ? AWAIT_MS.cluster : pages.isHolding ? 1 : AWAIT_MS.set;
        const batch = await cursor.next({ batchSize: batchSize(eventBytes), maxTimeMS });
        const events = items(batch);
        for (const event of events) pages.add(timestampAt(event, 'clusterTime') ?? 0n, entriesOf(event));
        const last = events.at(-1);
        const scanned = positionOfToken(cursor.resumeToken);
        if (last) eventBytes = batch.length / events.length;
        // Another shard may still log something at the time that all have reached. A replica set cannot.
        if (isSharded) pages.pass(scanned - 1n);
        else if (!last || scanned > (timestampAt(last, 'clusterTime') ?? 0n)) pages.pass(scanned);
        // The stream of one database ends when that is dropped.
        if (last && stringAt(last, 'operationType') === 'invalidate') {
          cursor.close();
          cursor = this.open({ startAfter: documentAt(last, '_id') }, stages, undefined, signal);
          await cursor.next();
        }
        recycle(batch);
        yield* pages.take();
        // A cluster's stream waits for its quietest shard, which by itself logs something only every ten seconds.
        if (isSharded && !last && (pages.isHolding || pages.reach < this.told))
          await this.committed(await newestPosition(this.deployment));
      }
    } catch (error) {
      if (shrinks || !hasCode(error, Code.BSONObjectTooLarge)) throw explain(error, pages.reach, 'the bookmark');
      this.shrinks = true;
      throw new TransientError('the source: a change is too large for an event, so its document will be read instead');
    } finally {
      cursor.close();
    }
  }

  /** The server looks for the start only when asked for an event. */
  private async requireStart(position: Position, what: string): Promise<void> {
    const cursor = this.open({ startAtOperationTime: timestamp(position) }, [{ $project: { _id: 1 } }]);
    try {
      await cursor.next();
      await cursor.next({ batchSize: 1, maxTimeMS: AWAIT_MS.cluster });
    } catch (error) {
      throw explain(error, position, what);
    } finally {
      cursor.close();
    }
  }

  /** Its first batch is empty. */
  private open(start: Fields, stages: readonly Fields[], after?: Position, signal?: AbortSignal): Cursor {
    const { deployment, database } = this;
    const expanded = { showExpandedEvents: true, showSystemEvents: true, showRawUpdateDescription: true };
    const $changeStream = {
      ...start,
      allChangesForCluster: database === undefined || undefined,
      ...(isAtLeast(deployment, 6) && expanded),
    };
    const command = {
      aggregate: 1,
      pipeline: [{ $changeStream }, ...stages],
      cursor: { batchSize: 0 },
      readConcern: this.readConcern(after),
    };
    return new Cursor(deployment.connection, database ?? 'admin', command, { ...this.reading, signal });
  }
}

function explain(error: unknown, position: Position, what: string): unknown {
  if (!hasCode(error, Code.ChangeStreamHistoryLost)) return error;
  return historyLost(
    `the source's oplog no longer reaches back to ${what} (${describePosition(position)}): the changes since are gone.`,
  );
}
