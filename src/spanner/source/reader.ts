import type { Value } from '../../bson/reader.js';
import type { FeedBatch, Outline } from '../../jobs/stores/contracts.js';
import type { KeyedDocument } from '../mapping/read-documents.js';
import type { Shape } from './shapes.js';
import type { Cursor, Part } from './snapshot.js';

/** Tables, or a query, by the schema as it was when this was made. */
export interface Reader {
  /** The tables that a change stream can follow. */
  readonly shapes: readonly Shape[];
  readonly outline: Outline;
  split(count: number, cursor: Cursor): Promise<Part[]>;
  read(part: Part, next: Buffer | undefined, count: () => number, signal: AbortSignal): AsyncIterable<FeedBatch>;
  /** For a few hundred `_id`s at most. */
  find(ids: readonly Value[], at: string): AsyncIterable<KeyedDocument>;
}
