/**
 * Reads one shard, and judges how far in time it has come.
 *
 * The service never says that a reader is at the tip: pages are also empty while an iterator crosses a stretch without
 * records. An iterator from LATEST is no help, since iterators cannot be compared. So a quiet shard counts as read once
 * a run of empty pages is longer than such a stretch could make it. That moves only `reach`, never the checkpoint.
 */
import type { _Record } from '@aws-sdk/client-dynamodb-streams';
import { TransientError } from '../../common/errors.js';
import { isNamed } from '../failures.js';
import type { Service } from '../service.js';
import { type Checkpoint, type Cursor, historyLost, RETENTION_MS } from './cursor.js';

/** Empty pages in a row: at the tip; more for a new iterator; and one more for each minute that is to be crossed. */
const EMPTY_PAGES = { atTip: 4, whenNew: 20, mostForTime: 240 };
/** How long a write may take to show in the stream, and a new shard in its listing. */
export const SETTLE_MS = 1000;

export class ShardReader {
  /** Every record of the shard before this time has been read. */
  reach: number;
  /** Whether to ask again soon. */
  isBehind = true;
  private iterator: string | undefined;
  private isNew = true;
  /** The time in the shard at which the iterator stands, or an earlier one. */
  private standsAt = 0;
  private quiet: { readonly since: number; pagesLeft: number } | undefined;

  constructor(
    private readonly service: Service,
    private readonly cursor: Cursor,
    readonly checkpoint: Checkpoint,
    private readonly streamCreatedAt = 0,
  ) {
    this.reach = cursor.reach;
  }

  /** Throws unless the records after the checkpoint are still there. */
  async open(signal?: AbortSignal): Promise<void> {
    const { service, checkpoint } = this;
    const { id, after, at } = checkpoint;
    // TRIM_HORIZON passes over trimmed records without a word, so only the time tells.
    if (after === undefined && service.now() - this.reach > RETENTION_MS)
      throw historyLost(`the stream keeps 24 hours, and the job needs it from ${new Date(this.reach).toISOString()}`);
    const input = {
      StreamArn: this.cursor.arn,
      ShardId: id,
      ShardIteratorType: after === undefined ? ('TRIM_HORIZON' as const) : ('AFTER_SEQUENCE_NUMBER' as const),
      SequenceNumber: after,
    };
    try {
      const { ShardIterator } = await service.call(
        'GetShardIterator',
        (options) => service.streams.getShardIterator(input, options),
        signal,
      );
      if (!ShardIterator) throw new TransientError(`GetShardIterator on ${service.name}: no iterator for ${id}`);
      [this.iterator, this.standsAt] = [ShardIterator, at ?? this.streamCreatedAt];
      [this.isNew, this.isBehind, this.quiet] = [true, true, undefined];
    } catch (error) {
      this.requireNothingLost(error);
      if (after === undefined) checkpoint.isDone = true;
      else await this.open(signal);
    }
  }

  /** One page's records, which the checkpoint then lies after. A shard that is known to be closed has no tip. */
  async read(isClosed: boolean, signal: AbortSignal): Promise<_Record[]> {
    const { service, checkpoint } = this;
    if (!this.iterator) await this.open(signal);
    if (checkpoint.isDone) return [];
    const [askedAt, input] = [service.now(), { ShardIterator: this.iterator }];
    const page = await service
      .call('GetRecords', (options) => service.streams.getRecords(input, options), signal)
      .catch((error: unknown) => {
        if (!isNamed(error, 'ExpiredIteratorException')) this.requireNothingLost(error);
      });
    this.iterator = page?.NextShardIterator;
    if (!page) return [];
    const { Records: records = [] } = page;
    if (!this.iterator) checkpoint.isDone = true;
    if (records.length > 0) return this.take(records);
    if (isClosed) this.isBehind = true;
    else this.countEmptyPage(askedAt);
    return [];
  }

  private take(records: _Record[]): _Record[] {
    const { checkpoint, cursor } = this;
    const timeOf = (record: _Record | undefined) => record?.dynamodb?.ApproximateCreationDateTime?.getTime();
    const last = records.at(-1);
    [checkpoint.after, checkpoint.at] = [last?.dynamodb?.SequenceNumber, timeOf(last)];
    this.standsAt = checkpoint.at ?? this.standsAt;
    this.reach = Math.max(this.reach, this.standsAt - SETTLE_MS);
    this.isBehind = this.service.now() - this.standsAt > 2 * SETTLE_MS || records.length >= 100;
    this.quiet = undefined;
    // Only a prefix is passed over: times may run backwards, and an item's last record must never be the one left out.
    const first = checkpoint.isEarly ? records.findIndex((record) => (timeOf(record) ?? Infinity) >= cursor.since) : 0;
    checkpoint.isEarly = first < 0;
    return first < 0 ? [] : records.slice(first);
  }

  private countEmptyPage(askedAt: number): void {
    const minutes = Math.min(Math.max(Math.floor((askedAt - this.standsAt) / 60_000), 0), EMPTY_PAGES.mostForTime);
    this.quiet ??= { since: askedAt, pagesLeft: EMPTY_PAGES.atTip + (this.isNew ? EMPTY_PAGES.whenNew : 0) + minutes };
    this.isBehind = --this.quiet.pagesLeft >= EMPTY_PAGES.atTip;
    if (this.quiet.pagesLeft > 0) return;
    this.standsAt = this.quiet.since;
    this.reach = Math.max(this.reach, this.standsAt - SETTLE_MS);
    [this.isNew, this.quiet] = [false, undefined];
  }

  /** Returns only if what is gone may have been from before the start. Opening the shard anew then checks that by the time. */
  private requireNothingLost(error: unknown): void {
    const { checkpoint } = this;
    if (!isNamed(error, 'TrimmedDataAccessException') && !isNamed(error, 'ResourceNotFoundException')) throw error;
    if (!checkpoint.isEarly || !checkpoint.isOld)
      throw historyLost(`the stream has trimmed records of ${checkpoint.id} that the job has not read`);
    [checkpoint.after, checkpoint.at] = [undefined, undefined];
  }
}
