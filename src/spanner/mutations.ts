/** Groups of writes as a commit's mutations, counted as the real service counts them. The emulator has no such limits. */
import type { RowWrite } from '../jobs/stores/contracts.js';
import type { Table } from './catalog.js';
import { type KeyRange, keySetToWire, type Mutation } from './client.js';
import type { Layout, Shape } from './mapping/layout.js';
import { keyCells, type RowTree, toRows } from './mapping/to-rows.js';
import { sizeOf } from './values/encode.js';
import { Misfit } from './values/misfit.js';
import { type Row, toList } from './wire.js';

/** Less what the marker and a parent's row take. */
const MAX_MUTATIONS = 80_000 - 20;
const MAX_BYTES = 100 * 2 ** 20 - 2 ** 16;

interface TableWrites {
  readonly rows: Row[];
  readonly deleted: KeyRange[];
}

/** What one group writes. */
export class Writes {
  readonly tables = new Map<Shape, TableWrites>();
  /** Of the documents that it puts. */
  readonly trees: RowTree[] = [];
  mutations = 0;
  bytes = 0;

  /** Throws a `Misfit`. */
  constructor(
    group: readonly RowWrite[],
    private readonly layout: Layout,
  ) {
    for (const { kind, document } of group) {
      if (kind === 'put') this.trees.push(toRows(document, layout));
      else this.remove(document);
    }
    for (const tree of this.trees) this.put(tree, layout);
    if (this.mutations > MAX_MUTATIONS)
      throw new Misfit(
        `its rows take ${this.mutations} mutations, and one commit holds 80,000; keep its lists as JSON`,
      );
    if (this.bytes > MAX_BYTES) throw new Misfit('its rows and their indexes are larger than the 100 MiB of a commit');
    this.mutations += layout.parent?.key.length ?? 0;
  }

  private of(shape: Shape): TableWrites {
    if (!this.tables.has(shape)) this.tables.set(shape, { rows: [], deleted: [] });
    return this.tables.get(shape) as TableWrites;
  }

  private put({ row, lists }: RowTree, shape: Shape): void {
    const { columns, table } = shape;
    this.of(shape).rows.push(row);
    const sizes = columns.map(({ type }, index) => sizeOf(row[index] ?? null, type));
    this.mutations += columns.length + indexMutations(table);
    for (const [index, size] of sizes.entries()) this.bytes += size * copiesOf(shape, index);
    for (const [index, list] of shape.lists.entries()) {
      const [key, items] = [row.slice(0, table.key.length), lists[index] ?? []];
      // Only the surplus: deleting every item would lose the columns and child rows that the mapping does not know.
      this.delete({ startClosed: [...key, `${items.length}`], endClosed: key }, list.shape);
      for (const item of items) this.put(item, list.shape);
    }
  }

  private remove(document: Buffer): void {
    const key = keyIfAny(document, this.layout);
    if (key) this.delete({ startClosed: key, endClosed: key }, this.layout);
  }

  /** Its lists too, since their tables need not cascade. */
  private delete(range: KeyRange, shape: Shape): void {
    this.of(shape).deleted.push(range);
    this.mutations += 1 + shape.table.indexes.length;
    for (const [index, cell] of (range.startClosed ?? []).entries())
      this.bytes += 2 * sizeOf(cell, (shape.columns[index] as Shape['columns'][number]).type);
    for (const list of shape.lists) this.delete(range, list.shape);
  }
}

/** Nothing if no row can have that `_id`. */
export function keyIfAny(document: Buffer, layout: Layout): Row | undefined {
  try {
    return keyCells(document, layout);
  } catch (error) {
    if (error instanceof Misfit) return undefined;
    throw error;
  }
}

/** At worst each index loses an entry and gains one, with all its columns. */
const indexMutations = ({ indexes }: Table) =>
  indexes.reduce((sum, { key, stored }) => sum + 1 + key.length + stored.length, 0);

/** In the table and in its indexes, all of which hold its key. */
function copiesOf({ table, columns }: Shape, index: number): number {
  if (index < table.key.length || table.indexes.length === 0) return 1 + table.indexes.length;
  const name = columns[index]?.name ?? '';
  return 1 + table.indexes.filter(({ key, stored }) => key.includes(name) || stored.includes(name)).length;
}

/** Deletes come first and from below; then each parent comes before its children, as Spanner demands. */
export function mutationsOf(groups: readonly Writes[], layout: Layout): Mutation[] {
  const { shapes, parent } = layout;
  const all = <Item>(shape: Shape, part: (writes: TableWrites) => Item[]) =>
    groups.flatMap(({ tables }) => (tables.has(shape) ? part(tables.get(shape) as TableWrites) : []));
  const upsert = (table: Table, columns: Shape['columns'], rows: readonly Row[]): Mutation[] =>
    rows.length === 0
      ? []
      : [{ insertOrUpdate: { table: table.name, columns: columns.map(({ name }) => name), values: rows.map(toList) } }];

  const deletes = shapes.toReversed().flatMap((shape): Mutation[] => {
    const ranges = all(shape, ({ deleted }) => deleted);
    const keySet = shape === layout ? { keys: ranges.map(({ endClosed = [] }) => endClosed) } : { ranges };
    return ranges.length === 0 ? [] : [{ delete: { table: shape.table.name, keySet: keySetToWire(keySet) } }];
  });
  const prefixes = parent ? all(layout, ({ rows }) => rows).map((row) => row.slice(0, parent.key.length)) : [];
  const distinct = new Map(prefixes.map((key) => [JSON.stringify(key), key]));
  return [
    ...deletes,
    ...(parent ? upsert(parent, parent.key, [...distinct.values()]) : []),
    ...shapes.flatMap((shape) =>
      upsert(
        shape.table,
        shape.columns,
        all(shape, ({ rows }) => rows),
      ),
    ),
  ];
}
