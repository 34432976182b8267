/** What the engine asks of the two sides. Any method may throw a `TransientError`. */
import type { Bookmark } from '../bookmark/bookmark.js';
import type { Collection, Identity, Range, State, View } from '../bookmark/format.js';
import type { Sequence } from '../bson/sequence.js';
import type { Account, ChangeBatch, CollectionSpec, DocumentChange, LogPage, ViewSpec } from './changes.js';
import type { Position } from './position.js';

export interface Log {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
}

/** Something that stands in the way of a run. */
export interface Blocker {
  readonly cause: string;
  readonly remedy: string;
}

export interface Located {
  readonly identity: Identity;
  /** Differs between any two deployments, even those that tell no lasting identity. */
  readonly instance: string;
}

export interface Side extends Located {
  /** Says so if a request has gone unanswered for unusually long. */
  stall(): string | undefined;
}

/** The selected collections and views under the names that they had at `position`. Their options may be newer. */
export interface Catalog {
  readonly position: Position;
  readonly collections: readonly CollectionSpec[];
  readonly views: readonly ViewSpec[];
}

export interface Size {
  readonly documents: number;
  readonly bytes: number;
}

/** The stretch of history that the source still holds. */
export interface LogWindow {
  readonly oldest: Position;
  /** How much of the log's room is used, from 0 to 1. */
  readonly fill: number;
}

/** Documents as they were at some moment between `from` and `to`. */
export interface Reading {
  readonly documents: readonly Buffer[];
  readonly from: Position;
  readonly to: Position;
}

export interface Source extends Side {
  /** False if it keeps no log. Every position is then zero, and it can only be copied. */
  readonly isLive: boolean;
  blockers(): Promise<Blocker[]>;
  /** The position of the newest change. Nothing read so far is newer. */
  now(): Promise<Position>;
  catalog(): Promise<Catalog>;
  /** The collection as it is now, whatever it is called by now; nothing if it is gone. */
  describe(id: string, namespace: string): Promise<CollectionSpec | undefined>;
  measure(collection: Collection): Promise<Size>;
  split(collection: Collection, size: Size, parts: number): Promise<Range[]>;
  /** The rest of a range, no older than the request's `after`. Ends early if it is dropped. */
  read(collection: Collection, range: Range, request: ReadRequest): AsyncIterable<Sequence>;
  /** The documents with these keys: as of `at` if the source still knows that, else as they are now. */
  lookUp(collection: Collection, keys: readonly Buffer[], at: Position): AsyncIterable<Reading>;
  window(): Promise<LogWindow>;
  /** The last position before `position`, for starting a tail there. */
  positionBefore(position: Position): Promise<Position>;
  /** Throws unless the history after that position is there and is the one that the position came from. */
  requireHistory(position: Position): Promise<void>;
  /** Endless. Yields an empty page now and then while nothing happens. */
  log(after: Position, signal: AbortSignal): AsyncIterable<LogPage>;
  decode(page: LogPage, after: Position, until: Position | undefined): ChangeBatch[];
  /** Stored users or roles: one by name, or all of them; no older than `after`. */
  accounts(type: Account['type'], after: Position, name?: string): Promise<Buffer[]>;
}

export interface ReadRequest {
  readonly after: Position;
  readonly signal: AbortSignal;
  /** How many documents of that mean size to ask for. */
  batchSize(documentBytes: number): number;
  readonly documentBytes: number;
}

export interface Destination extends Side {
  /** What stands in the way of creating these. With `drop`, what they would replace does not. Writes nothing. */
  blockers(collections: readonly Collection[], views: readonly View[], drop: boolean): Promise<Blocker[]>;
  /** Collections that were mirrored and are now gone or replaced, and those that hold nothing. Writes nothing. */
  audit(collections: readonly Collection[]): Promise<{ lost: Collection[]; empty: Collection[] }>;
  /** The namespaces of a database's collections and views; none if they may not be listed. */
  list(database: string): Promise<string[]>;
  /** Ends the writes that the run which left this state may still have under way. */
  fence(state: State): Promise<void>;
  /** Drops a collection or a view, if there is one. */
  clear(namespace: string): Promise<void>;
  open(host: SinkHost): Sink;
}

/** What a sink may ask of the engine. */
export interface SinkHost {
  readonly bookmark: Bookmark;
  readonly consistency: ConsistencyView;
  /** Reads documents from the source again. The engine accounts for their being newer than the batch. */
  reread(collection: Collection, keys: readonly Buffer[]): AsyncIterable<readonly Buffer[]>;
  /** The collection's changes from the start of the present batch to `until`, without applying them. */
  lookAhead(collection: Collection, until: Position): AsyncIterable<DocumentChange>;
  /** Has the collection copied again before any further batch. */
  recopy(collection: Collection, reason: string): Promise<void>;
}

/** How the destination will stand once the present batch is applied. */
export interface ConsistencyView {
  /** The batch does not end inside a transaction. */
  readonly isComplete: boolean;
  /** The batch ends short of what may have been sent before an interruption. */
  readonly isReplaying: boolean;
  /** Some document may be newer than the batch: from the copy, a replay or a second reading. */
  readonly isUncertain: boolean;
  /** Complete and not uncertain: a state that the source had. */
  readonly isConsistent: boolean;
  /** The batch begins after the end of every copy. */
  readonly isPastCopy: boolean;
  /** The collection may already hold the effects of changes up to here. */
  uncertainUntil(collection: Collection): Position;
  /** Whether the document may already hold the effect of that change. */
  mayHold(collection: Collection, change: DocumentChange): boolean;
}

/** Every write is idempotent, and durable when it resolves unless its method says otherwise. */
export interface Sink {
  /** Starts an attempt: afterwards no write of an earlier attempt or run can still land. */
  begin(now: Position): Promise<void>;
  readonly documents: DocumentSink;
  readonly schema: SchemaSink;
  readonly indexes: IndexSink;
  readonly accounts: AccountSink;
}

export interface DocumentSink {
  /** Writes part of the copy. The documents may be there already. */
  write(collection: Collection, documents: Sequence): Promise<void>;
  /** Resolves to false if some of this batch or an earlier one is accepted but not durable yet. */
  apply(changes: ReadonlyMap<Collection, readonly DocumentChange[]>): Promise<boolean>;
  /** Makes everything accepted durable, at whatever cost. */
  flush(): Promise<void>;
}

export interface SchemaSink {
  /** Creates the collection, or takes over the one of that name. */
  create(collection: Collection, options: Buffer): Promise<void>;
  /** Makes a capped collection empty and ready for its copy, which can be neither continued nor laid over another. */
  openCapped(collection: Collection, options: Buffer): Promise<void>;
  /** Ends that copy, of a collection that had about that size. */
  closeCapped(collection: Collection, options: Buffer, size: Size): Promise<void>;
  drop(collection: Collection): Promise<void>;
  rename(collection: Collection, to: string, replaced: Collection | undefined): Promise<void>;
  modify(collection: Collection, options: Buffer, position: Position): Promise<void>;
  putView(view: View, definition: Buffer): Promise<void>;
  dropView(view: View): Promise<void>;
  /** Drops the database if nothing is left in it. */
  dropDatabase(database: string): Promise<void>;
}

export interface IndexSink {
  /** How many are still to be built before the destination is ready. */
  readonly pending: number;
  add(collection: Collection, indexes: readonly Buffer[]): void;
  drop(collection: Collection, name: string, position: Position): Promise<void>;
  /** Builds what can be built before the data, which is quicker for a small collection. */
  buildEarly(collection: Collection): Promise<void>;
  /** Starts, in the background, the builds that can start, and throws if one has failed. */
  tend(): Promise<void>;
  /** Makes every index and expiry time the source's, unless stopped first. */
  finish(signal: AbortSignal): Promise<void>;
  /** Abandons builds in progress. They stay pending. */
  abandon(): Promise<void>;
}

export interface AccountSink {
  put(type: Account['type'], documents: readonly Buffer[]): Promise<void>;
  drop(account: Account): Promise<void>;
}
