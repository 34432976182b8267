/** A connector's feed as a job's input, and so as the engine's source. */
import { hash } from 'node:crypto';
import type { Range } from '../../bookmark/format.js';
import { offsetsIn } from '../../bson/sequence.js';
import { build } from '../../bson/writer.js';
import { type ChangeBatch, type CollectionSpec, DocumentChange, type LogPage } from '../../engine/changes.js';
import type { Blocker, CopyBatch, ReadRequest, Source } from '../../engine/contracts.js';
import type { Position } from '../../engine/position.js';
import type { Input } from '../contracts.js';
import type { Feed, FeedChange, Outline } from './contracts.js';
import { Positions, positionOfTime } from './positions.js';
import { sourceFrom } from './sides.js';

const UNKNOWN_DOCUMENT_BYTES = 1024;

export const idFrom = (text: string) => hash('sha256', text).slice(0, 32);

const unsupported = () => Promise.reject(new Error('only MongoDB answers queries'));

export class FeedInput implements Input {
  readonly cursors = new Positions();
  readonly outermost = unsupported;
  readonly matching = unsupported;
  private readonly source: Source;
  private readonly kinds = new WeakMap<LogPage, readonly FeedChange['kind'][]>();
  /** The engine's id for the table, and the start of the present reading. */
  private id = '';
  private began: Buffer | undefined;

  constructor(
    private readonly feed: Feed,
    private readonly namespace: string,
    /** Parts to ask for at least, since a table's size may be unknown. */
    parallel: number,
  ) {
    this.source = sourceFrom({
      identity: feed.identity,
      instance: `${feed.identity.name}`,
      stall: () => undefined,
      now: async () => positionOfTime(await feed.clock()),
      blockers: () => feed.blockers(true),
      measure: () => feed.measure(),
      split: async (_collection, _size, parts, mayScan) => {
        const start = this.began ?? this.cursors.first ?? (await feed.start(false));
        return (await feed.split(Math.max(parts, mayScan ? parallel : 1), start)).map((from) => ({
          natural: true,
          from,
        }));
      },
      read: (_, range, request) => this.read(range, request),
      log: (after, signal) => this.log(after, signal),
      decode: (page, after, until) => this.decode(page, after, until),
      requireHistory: (position) => feed.requireHistory(this.cursorAt(position)),
    });
  }

  sourceOf(): Source {
    return this.source;
  }

  async describe(): Promise<CollectionSpec | undefined> {
    const text = await this.feed.describe();
    if (text === undefined) return undefined;
    this.id = idFrom(text);
    return { id: this.id, namespace: this.namespace, kind: 'plain', options: build({}), indexes: [] };
  }

  mayRepeat(): boolean {
    return false;
  }

  outline(): Promise<Outline> {
    return this.feed.outline();
  }

  blockers(_: unknown, isFollowed: boolean): Promise<Blocker[]> {
    return this.feed.blockers(isFollowed);
  }

  async start(isFollowed: boolean): Promise<Position> {
    const position = positionOfTime(await this.feed.clock());
    this.began = await this.feed.start(isFollowed);
    this.cursors.set(position, this.began);
    return position;
  }

  clock(): Promise<number> {
    return this.feed.clock();
  }

  current(keys: readonly Buffer[]): AsyncIterable<readonly Buffer[]> {
    return this.feed.current(keys);
  }

  private cursorAt(position: Position): Buffer {
    const cursor = this.cursors.at(position);
    if (!cursor) throw new Error(`the position ${position} has no cursor`);
    return cursor;
  }

  private async *read({ from, next }: Range, { signal, size, batchSize }: ReadRequest): AsyncGenerator<CopyBatch> {
    let documentBytes = size.documents > 0 && size.bytes > 0 ? size.bytes / size.documents : UNKNOWN_DOCUMENT_BYTES;
    for await (const batch of this.feed.read(from as Buffer, next, () => batchSize(documentBytes), signal)) {
      const last = batch.documents.at(-1);
      if (!last) continue;
      const [bytes, count] = [Buffer.concat(batch.documents), batch.documents.length];
      documentBytes = bytes.length / count;
      yield { bytes, count, last, startWithIds: true, next: batch.next, release() {} };
    }
    signal.throwIfAborted();
  }

  private async *log(after: Position, signal: AbortSignal): AsyncGenerator<LogPage> {
    let reach = after;
    for await (const { changes, cursor, reach: time } of this.feed.changes(this.cursorAt(after), signal)) {
      // An attempt that is over must not give out the positions of the next.
      signal.throwIfAborted();
      reach = this.cursors.after(reach, time, cursor);
      const bytes = Buffer.concat(changes.map(({ document }) => document));
      const page = { bytes, starts: offsetsIn(bytes), reach, complete: true };
      this.kinds.set(
        page,
        changes.map(({ kind }) => kind),
      );
      yield page;
    }
  }

  private decode(page: LogPage, _after: Position, until: Position | undefined): ChangeBatch[] {
    const { bytes, starts, reach } = page;
    const kinds = this.kinds.get(page) ?? [];
    const documents = starts.map(
      (at, index) => new DocumentChange(kinds[index] ?? 'replace', reach, this.id, this.namespace, bytes, at, at),
    );
    return [{ documents, reach, complete: true, bytes: bytes.length, last: until !== undefined && reach >= until }];
  }
}
