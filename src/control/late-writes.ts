/** Some logins write through a block, and there may be none. So the source is still followed after a commit. */

import type { CommitEnd, CommitRecord } from '../bookmark/control-record.js';
import { ExitCode, MirrorError, messageOf, TransientError } from '../common/errors.js';
import { formatCount, formatList } from '../common/units.js';
import type { ChangeBatch, SchemaChange } from '../engine/changes.js';
import { pause, scoped } from '../engine/concurrency.js';
import type { Context } from '../engine/context.js';
import { describePosition, type Position } from '../engine/position.js';
import { concerns } from '../engine/schema-changes.js';
import { isScratch } from '../namespaces/namespace.js';
import type { Journal } from './journal.js';

const RETRY_MS = 1000;
const ALARM_INTERVAL_MS = 10_000;
const MAX_NAMESPACES = 20;

type Watched = Pick<Context, 'source' | 'mapping' | 'options' | 'bookmark'>;

export function lateWritesError({ lateWrites }: CommitRecord): MirrorError | undefined {
  if (!lateWrites?.count) return undefined;
  const { count, namespaces, last } = lateWrites;
  return new MirrorError(
    `THE OLD SOURCE WAS WRITTEN AFTER THE COMMIT: ${formatCount(count, 'write')} to ${formatList(namespaces)}, the last at ${describePosition(last)}.`,
    'The destination does not have them. Find that writer and move it over; mirror verify shows what differs.',
    ExitCode.different,
  );
}

export class LateWriteWatch {
  private moving: string | undefined;
  private alarm = { count: 0, at: Number.NEGATIVE_INFINITY };

  constructor(
    private readonly watched: Watched,
    private readonly commit: CommitRecord,
    private readonly end: CommitEnd,
    private readonly log: Journal,
  ) {}

  /** Until stopped: the old source may well be switched off one day. */
  async follow(stop: AbortSignal): Promise<void> {
    for (; !stop.aborted; await pause(RETRY_MS, stop)) {
      await this.read(undefined, stop).catch((error: unknown) => {
        if (!(error instanceof TransientError || error instanceof MirrorError)) throw error;
        this.log.debug(messageOf(error));
        this.log.warn('the old source could not be watched for a while. That goes on from where it was, once it can.');
      });
    }
  }

  /** Up to the source's present position. */
  async catchUp(stop: AbortSignal): Promise<void> {
    const now = await this.watched.source.now();
    if (this.end.watched < now) await this.read(now, stop);
  }

  private async read(until: Position | undefined, stop: AbortSignal): Promise<void> {
    const { source, bookmark } = this.watched;
    const { end } = this;
    this.sound();
    await scoped(stop, async (signal) => {
      for await (const page of source.log(end.watched, signal)) {
        for (const batch of source.decode(page, end.watched, until)) {
          const isNews = this.count(batch);
          if (batch.complete) end.watched = batch.reach;
          if (isNews) bookmark.saveSoon();
          if (batch.last) return;
        }
        this.sound();
        bookmark.saveIfDue();
      }
    }).catch(async (error: unknown) => {
      if (!(error instanceof MirrorError) || error.exitCode !== ExitCode.historyLost) throw error;
      this.log.warn(
        "the old source's oplog no longer reaches back to when it was last watched: a write there may have gone unseen.",
      );
      this.commit.hasGap = true;
      end.watched = await source.positionBefore((await source.now()) + 1n);
    });
  }

  private count({ documents, schema, reach }: ChangeBatch): boolean {
    const { mapping, bookmark } = this.watched;
    const writes = documents
      .filter(({ namespace }) => mapping.has(namespace))
      .map(({ kind, id, namespace }) => {
        const expires = (bookmark.state.collections.get(id)?.expiry.length ?? 0) > 0;
        return { namespace, mayBeExpiry: kind === 'delete' && expires };
      });
    const isCleanUp = schema?.kind === 'drop' && isScratch(schema.namespace);
    if (schema && !this.isChunkMove(schema) && !isCleanUp && concerns(this.watched, schema))
      writes.push({ namespace: ('namespace' in schema && schema.namespace) || 'its schema', mayBeExpiry: false });
    for (const { namespace, mayBeExpiry } of writes) {
      this.commit.lateWrites ??= { count: 0, expiries: 0, namespaces: [], first: reach, last: reach };
      const late = this.commit.lateWrites;
      late[mayBeExpiry ? 'expiries' : 'count']++;
      if (mayBeExpiry) {
        this.log.warn(
          `the old source deleted from ${namespace} after the commit. That may be its own expiry, which the destination does too.`,
        );
        continue;
      }
      late.last = reach;
      if (!late.namespaces.includes(namespace) && late.namespaces.length < MAX_NAMESPACES)
        late.namespaces.push(namespace);
    }
    return writes.length > 0;
  }

  /** A shard that gets its first chunk of a collection logs that collection's create, and then its indexes. */
  private isChunkMove(change: SchemaChange): boolean {
    if (change.kind === 'createIndexes') return change.id === this.moving;
    const id = change.kind === 'create' ? change.spec.id : '';
    this.moving = this.watched.bookmark.state.collections.has(id) ? id : undefined;
    return this.moving !== undefined;
  }

  private sound(): void {
    const { alarm, commit } = this;
    const count = commit.lateWrites?.count ?? 0;
    const error = count > alarm.count && performance.now() - alarm.at >= ALARM_INTERVAL_MS && lateWritesError(commit);
    if (!error) return;
    this.alarm = { count, at: performance.now() };
    this.log.error(error);
  }
}
