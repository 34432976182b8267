import type { KeyedDocument } from '../mapping/read-documents.js';
import type { Row } from '../wire.js';

const BATCH_BYTES = 4_000_000;

export const positionsOf = (wanted: readonly string[], columns: readonly { readonly name: string }[]) =>
  wanted.map((name) => columns.findIndex((column) => column.name === name));
export const cellsAt = (row: Row, positions: readonly number[]): Row => positions.map((at) => row[at] ?? null);

/** None is empty. */
export async function* inBatches(
  all: AsyncIterable<KeyedDocument>,
  count: () => number,
): AsyncGenerator<KeyedDocument[]> {
  let [batch, bytes, limit] = [[] as KeyedDocument[], 0, count()];
  for await (const found of all) {
    bytes += found.document.length;
    if (batch.push(found) < limit && bytes < BATCH_BYTES) continue;
    yield batch;
    [batch, bytes, limit] = [[], 0, count()];
  }
  if (batch.length > 0) yield batch;
}

export const documentsIn = (batch: readonly KeyedDocument[]) => batch.map(({ document }) => document);
