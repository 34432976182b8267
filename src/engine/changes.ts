/** What a source reports, in terms that need no knowledge of its log. Documents and options are raw BSON. */
import type { Collection } from '../bookmark/format.js';
import { identityAt } from '../bson/key.js';
import { embedded, int32At } from '../bson/reader.js';
import type { Position } from './position.js';

export interface CollectionSpec {
  readonly id: string;
  readonly namespace: string;
  readonly kind: Collection['kind'];
  readonly options: Buffer;
  readonly indexes: readonly Buffer[];
  readonly shardKey?: Buffer | undefined;
  /** Why it cannot be mirrored, if it cannot. */
  readonly unsupported?: string | undefined;
}

export interface ViewSpec {
  readonly namespace: string;
  readonly definition: Buffer;
}

/** Points into a page of the log. A backlog holds many of these, and two views each would treble their weight. */
export class DocumentChange {
  constructor(
    readonly kind: 'insert' | 'replace' | 'update' | 'delete',
    readonly position: Position,
    /** The collection's id. */
    readonly id: string,
    readonly namespace: string,
    readonly bytes: Buffer,
    readonly keyAt: number,
    readonly bodyAt: number,
  ) {}

  /** A document whose `_id` is that of the changed one. Unless it is inserted, with the source's shard key by path. */
  get key(): Buffer {
    return embedded(this.bytes, this.keyAt);
  }

  get identity(): string {
    return identityAt(this.bytes, this.keyAt);
  }

  /** The whole document, or the update. */
  get body(): Buffer {
    return embedded(this.bytes, this.bodyAt);
  }

  /** An update that does not say what it did. */
  get isOpaque(): boolean {
    return this.size === 5;
  }

  /** Of the body. */
  get size(): number {
    return int32At(this.bytes, this.bodyAt);
  }
}

export interface Account {
  readonly type: 'user' | 'role';
  /** `database.name` */
  readonly name: string;
}

export interface Reference {
  readonly id: string;
  readonly namespace: string;
}

export type SchemaChange =
  | { readonly kind: 'create'; readonly spec: CollectionSpec }
  | ({ readonly kind: 'drop' } & Reference)
  /** `isFilled` if it may hold documents that the log did not tell of. */
  | ({
      readonly kind: 'rename';
      readonly to: string;
      readonly replaces: string | undefined;
      readonly isFilled: boolean;
    } & Reference)
  | ({ readonly kind: 'modify'; readonly options: Buffer } & Reference)
  | ({ readonly kind: 'createIndexes'; readonly indexes: readonly Buffer[] } & Reference)
  | ({ readonly kind: 'dropIndex'; readonly name: string } & Reference)
  /** The contents changed in a way that the log does not spell out. */
  | ({ readonly kind: 'rewrite' } & Reference)
  /** It was created, perhaps with documents that the log leaves out. */
  | ({ readonly kind: 'appear' } & Reference)
  /** It was sharded, or its key was refined. */
  | ({ readonly kind: 'shard'; readonly key: Buffer } & Reference)
  | { readonly kind: 'putView'; readonly view: ViewSpec }
  | { readonly kind: 'dropView'; readonly namespace: string }
  | { readonly kind: 'dropViews' | 'dropDatabase'; readonly database: string }
  | { readonly kind: 'account'; readonly account: Account }
  /** `entry` is for showing. The collection is a guess. */
  | ({ readonly kind: 'unknown'; readonly entry: string } & Partial<Reference>);

/** Changes to documents, or else one schema change. */
export interface ChangeBatch {
  readonly documents: DocumentChange[];
  readonly schema?: SchemaChange;
  /** The position of the last thing read. */
  readonly reach: Position;
  /** False inside a transaction: `reach` is then no place to resume from. */
  readonly complete: boolean;
  /** The memory that the batch keeps alive. */
  readonly bytes: number;
  /** Whether the source has passed the position that reading was to stop at. */
  readonly last?: boolean;
  /** Says that its changes, and those of the batches before it, are no longer looked at. */
  readonly release?: (() => void) | undefined;
}

/** Committed entries of the source's log, undecoded: the form in which they are spooled. */
export interface LogPage {
  readonly bytes: Buffer;
  /** Where each entry starts. */
  readonly starts: readonly number[];
  /** Says that the bytes may be reused. */
  readonly release?: (() => void) | undefined;
  /** The position of the last thing read, entries that were filtered out included. */
  readonly reach: Position;
  /** False inside a transaction. */
  readonly complete: boolean;
}
