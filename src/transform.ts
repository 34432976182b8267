/** Types for a job's module: `import type { Transform } from 'mirror/transform'`. */
import type * as BSON from 'bson';

/**
 * Plain JavaScript. Numbers are numbers, but for 64-bit integers beyond 2^53, which are `bigint`. What a transform
 * leaves alone keeps its BSON type and bytes.
 */
export type Document = Record<string, unknown>;

export interface Context {
  /** The source's `database.collection`, or its table. */
  readonly namespace: string;
  /** With `delete` the document is only its `_id`, and the result says which `_id`s it had on the destination. */
  readonly event: 'copy' | 'insert' | 'update' | 'delete';
  /** The document's `_id`, as the transform was given it. */
  readonly key: { readonly _id: unknown };
  /** The id of the destination's shard that is being written, if the job names shards. */
  readonly shard: string | null;
  /** For making values of a given BSON type. */
  readonly types: Pick<
    typeof BSON,
    'Binary' | 'Decimal128' | 'Double' | 'Int32' | 'Long' | 'ObjectId' | 'Timestamp' | 'UUID'
  >;
}

/** Called once on each worker thread, with the job's `params`. */
export type Init<Params = Document> = (params: Params) => unknown;

/** Returns a document, several that are written together, or `null` to leave it out. */
export type Transform<From = Document, To = Document> = (
  document: From,
  context: Context,
) => To | readonly To[] | null | Promise<To | readonly To[] | null>;

/** Returns the document to keep, or `null` to leave the destination's as it is. It may meet its own result again. */
export type ResolveConflict<Shape = Document> = (
  source: Shape,
  destination: Shape,
) => Shape | null | Promise<Shape | null>;

/** The id of the shard that a row belongs to, for a destination with `shards` and no `shardColumn`. It comes before `transform`. */
export type Shard<Shape = Document> = (row: Shape, context: Context) => string | number | Promise<string | number>;

/** By `from-to`, such as `1-2` or `3-2`. A step returns the document, or changes it in place; `null` leaves it out. */
export type Migrations<Shape = Document> = Record<
  `${number}-${number}`,
  (document: Shape, context: Context) => unknown
>;
