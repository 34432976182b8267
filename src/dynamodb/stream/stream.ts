/** A table's stream as pages of changes. */
import type { _Record } from '@aws-sdk/client-dynamodb-streams';
import { pause, settle } from '../../engine/concurrency.js';
import type { Log } from '../../engine/contracts.js';
import type { Service } from '../service.js';
import { type Checkpoint, type Cursor, formatCursor, historyLost } from './cursor.js';
import { adopt, type Lineage, lineageOf } from './lineage.js';
import { type Listing, listShards } from './listing.js';
import { SETTLE_MS, ShardReader } from './shard-reader.js';

/** Each may give a megabyte. */
const SHARDS_AT_ONCE = 16;
const POLL_MS = { behind: 50, atTip: 250 };
const LISTING_INTERVAL_MS = 500;
const LISTINGS_WITHOUT_PARENT = 3;
const PATIENCE_MS = 60_000;

export interface RecordPage {
  readonly records: readonly _Record[];
  readonly cursor: Buffer;
  readonly reach: number;
}

export class Stream {
  private readonly readers = new Map<string, { reader: ShardReader; dueAt: number }>();
  private nextListingAt = 0;
  private listingsWithOrphans = 0;
  private childlessSince: number | undefined;

  constructor(
    private readonly service: Service,
    private readonly cursor: Cursor,
    private readonly log: Log,
  ) {}

  async requireHistory(): Promise<void> {
    const listing = await this.list();
    const { ready } = lineageOf(this.cursor);
    for (let from = 0; from < ready.length; from += SHARDS_AT_ONCE)
      await settle(ready.slice(from, from + SHARDS_AT_ONCE).map((one) => this.readerOf(one, listing).open()));
  }

  async *pages(signal: AbortSignal): AsyncGenerator<RecordPage> {
    const { cursor, readers } = this;
    let listing = await this.list(signal);
    let lineage: Lineage | undefined;
    for (;;) {
      signal.throwIfAborted();
      if (performance.now() >= this.nextListingAt) [listing, lineage] = [await this.list(signal), undefined];
      lineage ??= this.startReaders(listing);
      const waiting = [...readers.values()].sort((a, b) => a.dueAt - b.dueAt).slice(0, SHARDS_AT_ONCE);
      await pause(Math.max((waiting[0]?.dueAt ?? this.nextListingAt) - performance.now(), 0), signal);
      const now = performance.now();
      // Those that are nearly due go along, so that quiet shards share their pages.
      const due = waiting.filter(({ dueAt }) => dueAt <= now + POLL_MS.behind / 2);
      const pages = await settle(
        due.map(({ reader }) => reader.read(listing.shards.get(reader.checkpoint.id)?.isClosed ?? false, signal)),
      );
      cursor.reach = Math.max(cursor.reach, this.reachOf(listing, lineage));
      for (const entry of due) {
        const { isBehind, checkpoint } = entry.reader;
        entry.dueAt = now + (isBehind ? POLL_MS.behind : POLL_MS.atTip);
        if (!checkpoint.isDone) continue;
        readers.delete(checkpoint.id);
        lineage = undefined;
      }
      yield { records: pages.flat(), cursor: formatCursor(cursor), reach: cursor.reach };
    }
  }

  private async list(signal?: AbortSignal): Promise<Listing> {
    const began = performance.now();
    const listing = await listShards(this.service, this.cursor.arn, signal);
    const ended = performance.now();
    // A listing of many pages must not take the time of the reading.
    this.nextListingAt = ended + Math.max(LISTING_INTERVAL_MS, 4 * (ended - began));
    adopt(this.cursor, listing);
    const [orphan] = lineageOf(this.cursor).orphans;
    this.listingsWithOrphans = orphan ? this.listingsWithOrphans + 1 : 0;
    if (this.listingsWithOrphans >= LISTINGS_WITHOUT_PARENT)
      throw historyLost(`the stream has trimmed ${orphan?.parent}, which the job has not read`);
    return listing;
  }

  private readerOf(checkpoint: Checkpoint, { createdAt }: Listing): ShardReader {
    const { cursor, service } = this;
    if (checkpoint.parent && !cursor.shards.get(checkpoint.parent)?.isEarly) checkpoint.isEarly = false;
    return new ShardReader(service, cursor, checkpoint, createdAt);
  }

  private startReaders(listing: Listing): Lineage {
    const lineage = lineageOf(this.cursor);
    const { ready, childless } = lineage;
    if (listing.status === 'DISABLED' && ready.length === 0)
      throw historyLost(
        `the stream ${this.cursor.arn} was disabled, or its table deleted, and has been read to its end`,
      );
    for (const checkpoint of ready.filter(({ id }) => !this.readers.has(id)))
      this.readers.set(checkpoint.id, { reader: this.readerOf(checkpoint, listing), dueAt: 0 });
    this.childlessSince = childless.length > 0 ? (this.childlessSince ?? performance.now()) : undefined;
    if (performance.now() - (this.childlessSince ?? Infinity) > PATIENCE_MS) {
      this.log.warn(
        `${childless[0]?.id} has ended, and the stream lists no child of it yet: the job is not caught up.`,
      );
      this.childlessSince = Infinity;
    }
    return lineage;
  }

  /** A reader that has just ended still counts, since its children have not begun. */
  private reachOf(listing: Listing, { orphans, childless }: Lineage): number {
    const isWhole = listing.status === 'ENABLED' && this.readers.size > 0 && orphans.length + childless.length === 0;
    let reach = isWhole ? listing.at - SETTLE_MS : 0;
    for (const { reader } of this.readers.values()) reach = Math.min(reach, reader.reach);
    return reach;
  }
}
