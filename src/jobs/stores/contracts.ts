/**
 * What a connector for another kind of store provides. `input.ts` and `table.ts` make the engine's source and a job's
 * destination of it, so a connector has no loop, bookmark or retry policy of its own.
 *
 * Everything that passes is a BSON document whose first field is `_id`: the value of a key of one column, or a document
 * of a longer key's columns by name. The key's columns are fields of the document too. `numbers.ts` carries exact numbers.
 *
 * A method throws a `TransientError` for what may pass by itself, and a `MirrorError` for what the user has to mend.
 */
import type { Identity } from '../../bookmark/format.js';
import type { Segment } from '../../engine/context.js';
import type { Blocker, Log, Size } from '../../engine/contracts.js';
import type { Refusal } from '../contracts.js';
import type { Failure } from '../failure.js';
import type { TableKeys } from '../file/table-keys.js';

export interface Connector {
  /** Neither waits for a server: the first method that needs one does. */
  feed?(place: TablePlace, context: ConnectorContext): Promise<Feed>;
  receiver(place: TablePlace, context: ConnectorContext): Promise<Receiver>;
  hintsOf?(keys: TableKeys): Promise<Hints>;
}

/** What one end's keys tell of its documents, for the other end. */
export interface Hints extends Pick<TableKeys, 'sets' | 'tables'> {
  /** The paths that were left out when the table was filled. */
  readonly ignored?: readonly string[];
}

export interface TablePlace {
  readonly uri: string;
  /** Paths in them are absolute. */
  readonly keys: TableKeys;
  /** Its id, if it is one of a destination's shards. */
  readonly shard?: string | undefined;
}

export interface ConnectorContext {
  readonly log: Log;
  /** The deadline of one request. */
  readonly stallTimeoutMS: number;
  /** Present if this process reads only that share of the table. */
  readonly segment?: Segment | undefined;
}

interface End {
  /** Tells this deployment from others, and holds no secret. */
  readonly identity: Identity;
  /** Any text that changes if the table is dropped and made anew; nothing if there is no such table. */
  describe(): Promise<string | undefined>;
  close(): Promise<void>;
}

/** What the documents alone do not tell, for proposing a schema. */
export interface Outline {
  /** The key's fields, the one that groups the others first. */
  readonly key: readonly string[];
  /** For several tables, the fields that any of them has in its `_id`. */
  readonly keyParts?: readonly string[];
  /** The paths of the sets among the documents read so far. A path goes through arrays. */
  readonly sets: readonly string[];
  readonly indexes: readonly {
    readonly name: string;
    /** None if it is partial, or of a special kind. */
    readonly paths: readonly string[];
    readonly isUnique: boolean;
  }[];
}

export interface FeedBatch {
  readonly documents: readonly Buffer[];
  /** A BSON document from which `read` goes on after this batch. */
  readonly next: Buffer;
}

export interface FeedChange {
  readonly kind: 'insert' | 'replace' | 'delete';
  /** Whole; for a delete, its `_id` is enough. */
  readonly document: Buffer;
}

export interface FeedPage {
  /** Those of one key in their order. A page does not end within a transaction. */
  readonly changes: readonly FeedChange[];
  /** A BSON document from which `changes` goes on after this page. */
  readonly cursor: Buffer;
  /** Every change before this time, by `clock`, is in this page or an earlier one. */
  readonly reach: number;
}

/** A table that is read. */
export interface Feed extends End {
  /** Writes nothing. */
  blockers(isFollowed: boolean): Promise<Blocker[]>;
  /** An estimate, which may be zero. */
  measure(): Promise<Size>;
  outline(): Promise<Outline>;
  /** In milliseconds. */
  clock(): Promise<number>;
  /** Fixes the moment of a reading. If it is followed, the result is also the cursor of the changes that complete it. */
  start(isFollowed: boolean): Promise<Buffer>;
  /** Parts that together are the table, about as many as asked for. Each is a BSON document, and goes into the bookmark. */
  split(count: number, start: Buffer): Promise<Buffer[]>;
  /** In batches of at most `count()` documents and a few megabytes. Ends, or throws the reason, once aborted. */
  read(part: Buffer, next: Buffer | undefined, count: () => number, signal: AbortSignal): AsyncIterable<FeedBatch>;
  /** Those with these `_id`s, as they are now. */
  current(keys: readonly Buffer[]): AsyncIterable<readonly Buffer[]>;
  /** Endless, with a page at least every second or so. Throws the signal's reason once aborted. */
  changes(cursor: Buffer, signal: AbortSignal): AsyncIterable<FeedPage>;
  /** Throws, with the exit code `historyLost`, unless the changes after that cursor are still there. */
  requireHistory(cursor: Buffer): Promise<void>;
}

export interface RowWrite {
  /** A `put` leaves the destination with exactly that document. A `delete` has only the `_id`, which may not be there. */
  readonly kind: 'put' | 'delete';
  readonly document: Buffer;
}

/** A table that is written. */
export interface Receiver extends End {
  /** Any JSON that decides how documents are stored. If it changes, all are written again. */
  readonly rules?: unknown;
  /** Writes nothing. A table that is missing is a blocker, unless `open` makes it. */
  blockers(): Promise<Blocker[]>;
  /** Before the first write of a run. */
  open(): Promise<void>;
  /**
   * Each group whole or not at all, and durably; no two touch one key. Several calls may be under way. Resolves to the
   * refusals by group. One that `isConflict`, as for a missing parent, is tried again.
   */
  write(groups: readonly (readonly RowWrite[])[]): Promise<Map<number, Refusal>>;
  /** For each document, what the table has under its key, with the `_id` that `keys` would give it. */
  find(documents: readonly Buffer[]): Promise<(Buffer | undefined)[]>;
  /** The document byte for byte as `find` would give it after a `put`; or why it would be refused. */
  stored(document: Buffer): Buffer | Failure;
  /** The `{_id}` of everything in it. */
  keys(): AsyncIterable<readonly Buffer[]>;
  /** The copy is over, and what follows is changes. It may be called more than once. */
  loaded?(): Promise<void>;
  /** Present if it has indexes to build after the copy. Builds those that are missing, beside any writes. */
  readonly buildIndexes?: ((signal: AbortSignal) => Promise<void>) | undefined;
  /** Whether its rows have all of that `_id` as their key, so that a delete can reach no other document's row. */
  keepsWholeKey?(key: Buffer): boolean;
  /** The paths in its `sets` at which no document so far had an array. */
  unmetSets?(): readonly string[];
}
