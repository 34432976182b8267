/** What the engine asks of the two sides. Any method may throw a `TransientError`. */

import type { Bookmark } from '../bookmark/bookmark.js';
import type { Collection, Identity, Range, State, View } from '../bookmark/format.js';
import type { Sequence } from '../bson/sequence.js';
import type { ExitCode } from '../common/errors.js';
import type { Account, ChangeBatch, CollectionSpec, DocumentChange, LogPage, Reference, ViewSpec } from './changes.js';
import type { Fencing } from './fenced-copy.js';
import type { Position } from './position.js';

export interface Log {
  /** Whether it goes to a terminal, where someone can act on it. */
  readonly isWatched?: boolean;
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  /** Takes back the warnings that start so, where they stay on show. */
  withdraw?(start: string): void;
}

/** Something that stands in the way of a run. */
export interface Blocker {
  readonly cause: string;
  readonly remedy: string;
  /** If a run that it stops is not to exit as refused. */
  readonly exitCode?: ExitCode;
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
  /** On disk: compressed, and with its indexes. */
  readonly storedBytes?: number;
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

/** A collection on the side that is read, where its name is `source`. */
export type Stored = Pick<Collection, 'id' | 'source' | 'kind' | 'options'>;

/** What is selected, as it is named now. */
export interface Inventory {
  readonly collections: readonly Reference[];
  readonly views: ReadonlySet<string>;
}

/** Which namespaces a reader lists. */
export interface Scope {
  has(namespace: string): boolean;
  /** The same, internal namespaces included. */
  matches(namespace: string): boolean;
  mayReach(database: string): boolean;
}

/** Either side. The destination's has no positions: it reads what is there now. */
export interface Reader {
  /** The position of the newest change. Nothing read so far is newer. */
  now(): Promise<Position>;
  /** A partial one has whatever the user may list, and no position. */
  catalog(isPartial?: boolean): Promise<Catalog>;
  inventory(): Promise<Inventory>;
  /** The collection as it is now, whatever it is called by now; nothing if it is gone. */
  describe(id: string, namespace: string): Promise<CollectionSpec | undefined>;
  describeView(namespace: string): Promise<Buffer | undefined>;
  /** Whether a collection or a view has that name. */
  has(namespace: string): Promise<boolean>;
  measure(collection: Stored): Promise<Size>;
  /** Into ranges of `_id`; with `mayScan`, into one natural range if that is quicker. */
  split(collection: Stored, size: Size, parts: number, mayScan: boolean): Promise<Range[]>;
  /** The rest of a range, no older than the request's `after`. Ends early if it is dropped. */
  read(collection: Stored, range: Range, request: ReadRequest): AsyncIterable<CopyBatch>;
  /** The documents with these keys: as of `at` if the source still knows that, else as they are now. */
  lookUp(collection: Stored, keys: readonly Buffer[], at: Position): AsyncIterable<Reading>;
  /** The identities of those that exist; in a capped collection, each with a number that rises along its order. */
  places(collection: Stored, keys: readonly Buffer[], after: Position): Promise<Map<string, number>>;
}

export interface Source extends Side, Reader {
  /** False if it keeps no log. Every position is then zero, and it can only be copied. */
  readonly isLive: boolean;
  /** Its log leaves out accounts, and may not tell that a view has gone, or that a collection has come or has a new id. */
  readonly hasGaps: boolean;
  blockers(): Promise<Blocker[]>;
  /** As it is now. */
  shardKeyOf(collection: Stored): Promise<Buffer | undefined>;
  /** Nothing if it cannot be known. */
  window(): Promise<LogWindow | undefined>;
  /** The last position before `position`, for starting a tail there. */
  positionBefore(position: Position): Promise<Position>;
  /** Throws unless the history after that position is there and is the one that the position came from. */
  requireHistory(position: Position): Promise<void>;
  /** Endless. Yields an empty page now and then while nothing happens. */
  log(after: Position, signal: AbortSignal): AsyncIterable<LogPage>;
  decode(page: LogPage, after: Position, until: Position | undefined): ChangeBatch[];
  /** The document after an update's body; nothing if that cannot be worked out. */
  patch(document: Buffer, update: Buffer): Buffer | undefined;
  /** Cuts that share the collection out among that many shards, by that key. */
  spread(collection: Stored, key: Buffer, shards: number): Promise<Cut[]>;
  /** Stored users or roles: one by name, or all of them; no older than `after`. */
  accounts(type: Account['type'], after: Position, name?: string): Promise<Buffer[]>;
}

/** From this value of a shard key up to the next cut. What comes before the first is part 0. */
export interface Cut {
  readonly from: Buffer;
  readonly part: number;
}

export interface ReadRequest {
  readonly after: Position;
  readonly signal: AbortSignal;
  /** How many documents of that mean size to ask for. */
  batchSize(documentBytes: number): number;
  /** Of the whole collection. */
  readonly size: Size;
  /** Each document is then only its `_id`. */
  readonly keysOnly?: boolean | undefined;
  /** A query that the documents have to match. */
  readonly filter?: Buffer | undefined;
}

export interface CopyBatch extends Sequence {
  /** For the range's `next`, once this batch and all before it are durable. */
  readonly next: Buffer;
  /** Says that its memory may be reused. */
  release(): void;
}

/** A member that follows the destination's primary. */
export interface Secondary {
  readonly name: string;
  readonly lagSeconds: number;
  /** Changes whenever it applies something. */
  readonly mark: string;
}

export interface SchemaDifference {
  readonly subject: 'option' | 'index';
  readonly name: string;
  readonly kind: 'missing' | 'extra' | 'different';
  /** The options in which an index differs. */
  readonly options?: readonly string[];
  /** The source's expiry time, if all that differs is that the copy's is disarmed. */
  readonly expiry?: number | undefined;
}

export interface Destination extends Side {
  /** Lists the names that the selection could be mirrored to. */
  readonly reader: Reader;
  /** Whether `_id`s have one order in both, in which both can be cut. Takes their options. */
  sortAlike(source: Stored, copy: Stored): boolean;
  differences(source: CollectionSpec, copy: CollectionSpec): SchemaDifference[];
  /** Whether that is what the source's definition becomes under the renames. */
  isViewAlike(view: View, copy: Buffer): boolean;
  /** On the disk that holds that database, if it may be known. */
  freeBytes(database: string): Promise<number | undefined>;
  /** What stands in the way of creating these. So does data under their names, if a remedy for that is given. Writes nothing. */
  blockers(collections: readonly Collection[], views: readonly View[], ifOccupied?: string): Promise<Blocker[]>;
  /** What keeps the copies of that catalog from being read, and with `mayWrite` from being mended. */
  readBlockers(catalog: Catalog, mayWrite: boolean): Blocker[];
  /** Warns of those that it can take now and may not be able to take later. */
  warnOfLimits(collections: readonly Pick<Collection, 'source' | 'kind'>[]): void;
  /** The names of its own accounts that these of the source would overwrite. */
  namesakes?(type: Account['type'], documents: readonly Buffer[]): Promise<string[]>;
  /** Those that were mirrored and are now gone or replaced. */
  lost(collections: readonly Collection[]): Promise<Collection[]>;
  /** Those that hold nothing. */
  empty(collections: readonly Collection[]): Promise<Collection[]>;
  /** As last heard of. */
  secondaries(): Secondary[];
  /** The namespaces of a database's collections and views; none if they may not be listed. */
  list(database: string): Promise<string[]>;
  /** Ends the writes that the run which left this state may still have under way. */
  fence(state: State): Promise<void>;
  readonly fencing: Fencing;
  /** Drops a collection or a view, if there is one. */
  clear(namespace: string): Promise<void>;
  open(host: SinkHost): Sink;
}

/** What a sink may ask of the engine. */
export interface SinkHost {
  readonly bookmark: Bookmark;
  readonly consistency: ConsistencyView;
  /** Reads documents from the source again. The engine accounts for their being newer than the batch. */
  reread(collection: Collection, keys: readonly Buffer[], isNewest?: boolean): AsyncIterable<readonly Buffer[]>;
  spread: Source['spread'];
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
  /** For a resync, or a repair. A repair leaves out what a unique index refuses. */
  mend(collection: Collection, documents: Record<'missing' | 'different' | 'extra', readonly Buffer[]>): Promise<void>;
  /** Resolves to false if some of this batch or an earlier one is accepted but not durable yet. */
  apply(changes: ReadonlyMap<Collection, readonly DocumentChange[]>): Promise<boolean>;
  /** Makes everything accepted durable, at whatever cost. */
  flush(): Promise<void>;
}

export type Names = Readonly<Record<'options' | 'indexes', readonly string[]>>;

export interface SchemaSink {
  /** Creates the collection, or takes over the one of that name. */
  create(collection: Collection, options: Buffer): Promise<void>;
  /**
   * Gives the collection of that name the spec's options and indexes, or only those that are named. Resolves to false if there is
   * none, or was one that could not hold the source's documents and has been dropped.
   */
  adopt(collection: Collection, spec: CollectionSpec, only?: Names): Promise<boolean>;
  /** Makes a capped collection empty and ready for its copy, which can be neither continued nor laid over another. */
  openCapped(collection: Collection, options: Buffer): Promise<void>;
  /** Ends that copy, of a collection that had about that size. */
  closeCapped(collection: Collection, options: Buffer, size: Size): Promise<void>;
  drop(collection: Collection): Promise<void>;
  rename(collection: Collection, to: string, replaced: Collection | undefined): Promise<void>;
  modify(collection: Collection, options: Buffer, position: Position): Promise<void>;
  /** Shards it if it should be. `key` is what the source has just sharded it by, or refined its key to. */
  shard(collection: Collection, key?: Buffer): Promise<void>;
  putView(view: View, definition: Buffer): Promise<void>;
  dropView(view: View): Promise<void>;
  /** Drops the database if nothing is left in it. */
  dropDatabase(database: string): Promise<void>;
}

export interface IndexSink {
  /** How many are still to be built before the destination is ready. */
  readonly pending: number;
  pendingIn(collection: Collection): number;
  readonly built: number;
  /** Lets builds start, or holds new ones back. `begin` lets them. */
  setRunning(isRunning: boolean): void;
  add(collection: Collection, indexes: readonly Buffer[]): void;
  drop(collection: Collection, name: string, position: Position): Promise<void>;
  /** Ends its builds, before it leaves the bookmark. */
  release(collection: Collection): Promise<void>;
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
