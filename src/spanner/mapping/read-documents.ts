/** Whole documents from a table and the tables of its lists, as they were at one time. */
import type { Client, KeySet } from '../client.js';
import type { Row } from '../wire.js';
import { fromRows } from './from-rows.js';
import type { Layout, Shape } from './layout.js';
import type { RowTree } from './to-rows.js';

export interface KeyedDocument {
  readonly key: Row;
  readonly document: Buffer;
}

export interface DocumentRead {
  /** As `Client.now` gives it. Without it, the present. */
  readonly at?: string | undefined;
  readonly limit?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** One table's rows. All tables come in the order of the key, and no child is without its parent, so they only need zipping. */
class RowCursor {
  private rows: readonly Row[] = [];
  private at = 0;

  constructor(readonly parts: AsyncGenerator<{ readonly rows: readonly Row[] }>) {}

  /** The next row, if it starts with that key. */
  async take(key: Row): Promise<Row | undefined> {
    while (this.at === this.rows.length) {
      const { done, value } = await this.parts.next();
      if (done) return undefined;
      [this.rows, this.at] = [value.rows, 0];
    }
    const row = this.rows[this.at] as Row;
    if (key.some((cell, index) => cell !== row[index])) return undefined;
    this.at++;
    return row;
  }
}

/** In the order of the key. Keys and ranges are those of the layout's own table. It holds one document at a time. */
export async function* readDocuments(
  client: Client,
  layout: Layout,
  keys: KeySet,
  { at, limit, signal }: DocumentRead = {},
): AsyncGenerator<KeyedDocument> {
  const options = { signal, at: at ?? (layout.lists.length > 0 ? await client.now() : undefined) };
  const under = (keys.keys ?? []).map((key) => ({ startClosed: key, endClosed: key }));
  const below: KeySet = { all: keys.all ?? false, ranges: [...(keys.ranges ?? []), ...under] };
  const cursors = new Map(
    layout.shapes.map((shape) => {
      const which = shape === layout ? { keys, limit } : { keys: below };
      const request = { table: shape.table.name, columns: shape.columns.map(({ name }) => name), ...which };
      return [shape, new RowCursor(client.read(request, options))];
    }),
  );
  const next = async (shape: Shape, parent: Row): Promise<RowTree | undefined> => {
    const row = await cursors.get(shape)?.take(parent);
    if (!row) return undefined;
    const lists: RowTree[][] = [];
    for (const list of shape.lists) {
      const [key, items] = [row.slice(0, shape.table.key.length), [] as RowTree[]];
      for (let item = await next(list.shape, key); item; item = await next(list.shape, key)) items.push(item);
      lists.push(items);
    }
    return { row, lists };
  };
  try {
    for (let tree = await next(layout, []); tree; tree = await next(layout, []))
      yield { key: tree.row.slice(0, layout.key.length), document: fromRows(tree, layout) };
  } finally {
    await Promise.allSettled([...cursors.values()].map(({ parts }) => parts.return(undefined)));
  }
}
