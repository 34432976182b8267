/** What a job asks of a store, beyond the engine's `Source`. Any method may throw a `TransientError`. */
import type { BookmarkPlace, BookmarkStore } from '../bookmark/bookmark.js';
import type { Value } from '../bson/reader.js';
import type { CollectionSpec } from '../engine/changes.js';
import type { Blocker, Destination, Side, Source } from '../engine/contracts.js';
import type { Limits } from '../engine/limits.js';
import type { Position } from '../engine/position.js';
import type { Failure } from './failure.js';
import type { Match, Place, Stage } from './job.js';
import type { Outline, Receiver } from './stores/contracts.js';

/** At most one of the two. */
export interface Query {
  readonly filter?: Buffer | undefined;
  readonly pipeline?: readonly Buffer[] | undefined;
}

/** What a stage reads. */
export interface Input {
  /** Its `split` and `read` keep to the query. */
  sourceOf(query: Query): Source;
  /** Nothing if there is no such collection. */
  describe(): Promise<CollectionSpec | undefined>;
  /** Whether several of the query's results can have one `_id`. Known after `describe`. */
  mayRepeat(query: Query): boolean;
  blockers(query: Query, isFollowed: boolean): Promise<Blocker[]>;
  /** A position from which the changes complete a copy that starts now. */
  start(isFollowed: boolean): Promise<Position>;
  /** The server's time, in milliseconds. */
  clock(): Promise<number>;
  /** The document with the highest value there, or the lowest, cut down to that value. */
  outermost(path: string, filter: Buffer, end: 'highest' | 'lowest'): Promise<Buffer | undefined>;
  /** Those that have these keys and match the query, as they are now. */
  current(keys: readonly Buffer[], query: Query): AsyncIterable<readonly Buffer[]>;
  /** The identities of those that match. They need not be stored anywhere. */
  matching(documents: readonly Buffer[], filter: Buffer): Promise<Set<string>>;
  outline(): Promise<Outline>;
  /** Present if a position alone does not say where the changes go on. */
  readonly cursors?: Cursors;
}

export interface Cursors {
  at(position: Position): Buffer | undefined;
  set(position: Position, cursor: Buffer): void;
  forgetBefore(position: Position): void;
}

/** What a store of rows has in place of MongoDB's matching: it overwrites unseen, and keeps a document in its own way. */
export type Rows = Pick<
  Receiver,
  'find' | 'stored' | 'rules' | 'loaded' | 'buildIndexes' | 'keepsWholeKey' | 'unmetSets'
>;

export type Write =
  | { readonly kind: 'insert'; readonly document: Buffer }
  /** A guarded one is refused, as a conflict, if someone has changed the old document since it was read. */
  | { readonly kind: 'replace'; readonly document: Buffer; readonly old: Buffer; readonly isGuarded: boolean }
  | { readonly kind: 'delete'; readonly old: Buffer };

export interface Refusal {
  readonly message: string;
  /** Another document stands in its way, which may change. */
  readonly isConflict: boolean;
}

/** Where a stage writes. Every write is durable when it resolves. */
export interface Table {
  readonly side: Side & Pick<Destination, 'secondaries'>;
  readonly rows?: Rows;
  /** Whether it refuses a second document with one `_id`. Known after `describe` or `open`. */
  readonly hasUniqueIds: boolean;
  /** Its lasting id; nothing if it does not exist. */
  describe(): Promise<string | undefined>;
  blockers(mayDrop: boolean): Promise<Blocker[]>;
  /** Creates it if need be, and resolves to its id. */
  open(): Promise<string>;
  drop(): Promise<void>;
  hasIndexFor(match: Match): Promise<boolean>;
  /** How it compares text, if not byte for byte. */
  collatorOf(match: Match): Intl.Collator | undefined;
  /** Ends the writes of these sessions, and resolves to those of the writes to come. */
  begin(earlier: readonly string[]): Promise<string[]>;
  /** Each key has a value for each path. */
  find(match: Match, keys: readonly (readonly Value[])[]): Promise<Buffer[]>;
  /** Each group is written whole or not at all. No two touch one document. Resolves to the refusals, by group. */
  write(groups: readonly (readonly Write[])[]): Promise<Map<number, Refusal>>;
  /** The `{_id}` of every document. */
  keys(): AsyncIterable<readonly Buffer[]>;
  readonly ledger: Ledger | undefined;
}

/** A source document's stored key, and the `{_id}`s that it has on the destination. */
export interface Claim {
  readonly key: Buffer;
  readonly homes: readonly Buffer[];
  /** The ledger does not have it. */
  readonly isAssumed?: boolean;
}

/** Records where each source document went, for when its key alone does not tell. */
export interface Ledger {
  /** Throws if a newer mirror has written any of it. */
  checkVersion(): Promise<void>;
  claimsOf(keys: readonly Buffer[]): Promise<Claim[]>;
  claimsOn(homes: readonly Buffer[]): Promise<Claim[]>;
  /** One without homes is removed. */
  put(claims: readonly Claim[]): Promise<void>;
  clear(): Promise<void>;
}

export interface DeadLetter {
  readonly stage: string;
  /** A digest of that stage's source and destination, since two jobs may have one name. */
  readonly ends: string;
  /** The source's `{_id}`, as it may be shown and as it may be stored. */
  readonly key: Buffer;
  readonly stored: Buffer;
  readonly step: Failure['step'];
  readonly error: string;
  readonly attempts: number;
  readonly at: Date;
}

/** One job's dead letters. A stage has at most one for each key. */
export interface LetterStore {
  readonly name: string;
  /** Throws unless letters could be put. */
  checkUsable(): Promise<void>;
  read(): AsyncIterable<DeadLetter>;
  put(letters: readonly DeadLetter[]): Promise<void>;
  remove(letters: readonly DeadLetter[]): Promise<void>;
}

/** The connections of one run. */
export interface Stores {
  input(stage: Stage, limits: Limits): Promise<Input>;
  table(stage: Stage, limits: Limits): Promise<Table>;
  letters(place: Place): Promise<LetterStore>;
  close(): Promise<void>;
}

export interface BookmarkAccess {
  lock(): Promise<BookmarkStore>;
  look(): Promise<BookmarkPlace>;
}
