/** Turns documents into rows, and rows into the documents that stand for them. */
import { idOf } from '../bson/key.js';
import { asString, field, fields, Type, type Value } from '../bson/reader.js';
import { build, type Entries, fromEntries } from '../bson/writer.js';
import { type Failure, lasting } from '../jobs/failure.js';
import type { TableKeys } from '../jobs/file/table-keys.js';
import { digitsIn } from '../jobs/stores/numbers.js';
import type { Catalog, Table } from './catalog.js';
import { Misfit } from './codec.js';
import type { Column } from './columns.js';
import type { Cell, Cells } from './server.js';

export interface Row {
  readonly table: Table;
  /** In the order of the table's columns. Those of the key may be all. */
  readonly cells: Cells;
}

interface Key {
  readonly table: Table;
  readonly values: readonly Value[];
  /** The `_id` has no part but these. */
  readonly isWhole: boolean;
}

const TABLE = '_table';
/** For a packet's header, and each parameter's type and length. */
const OVERHEAD = { packet: 256, cell: 12 };

class Unfit extends Error {}

function unfit(message: string): never {
  throw new Unfit(message);
}

function orFailure<T>(work: () => T): T | Failure {
  try {
    return work();
  } catch (error) {
    if (error instanceof Unfit) return lasting('write', error.message);
    throw error;
  }
}

const isNull = ({ type }: Value) => type === Type.null || type === Type.undefined;

function cellOf({ name, type, codec, isNullable }: Column, value: Value | undefined): Cell | null {
  if (!value || isNull(value))
    return isNullable ? null : unfit(`its ${name} is ${value ? 'null' : 'missing'}, and the column is NOT NULL`);
  try {
    return codec.encode(value);
  } catch (error) {
    if (error instanceof Misfit) unfit(`its ${name} ${error.message} (the column is ${type})`);
    throw error;
  }
}

export const sizeOf = (cells: Cells) =>
  cells.reduce<number>(
    (sum, cell) => sum + OVERHEAD.cell + (cell === null || typeof cell === 'number' ? 0 : Buffer.byteLength(cell)),
    0,
  );

export const roomIn = ({ packetBytes }: Catalog) => packetBytes - OVERHEAD.packet;

const entriesOf = (columns: readonly Column[], cells: Cells): Entries =>
  columns.map(({ name, codec }, place) => {
    const cell = cells[place] ?? null;
    return [name, cell === null ? undefined : codec.decode(cell)];
  });

/** The same for two rows of a table exactly when their keys are, whatever its collation holds equal. */
export const exactKeyOf = ({ table, cells }: Row) => fromEntries(entriesOf(table.key, cells)).toString('latin1');

export class Rows {
  private readonly shardColumn: string | undefined;

  constructor(
    readonly catalog: Catalog,
    private readonly keys: TableKeys,
  ) {
    this.shardColumn = keys.shardColumn?.toLowerCase();
  }

  rowOf(document: Buffer): Row | Failure {
    return orFailure(() => {
      const { table, values: key } = this.keyIn(document);
      const values = this.valuesIn(document, table);
      const cells = table.columns.map((column, place) => cellOf(column, key[place] ?? values[place]));
      for (const [place, column] of table.key.entries()) {
        const [own, cell] = [values[place] && cellOf(column, values[place]), cells[place]];
        const isSame = own === undefined || own === cell || (Buffer.isBuffer(own) && own.equals(cell as Buffer));
        if (!isSame) unfit(`its ${column.name} differs from its _id, which that column of the primary key takes`);
      }
      if (sizeOf(cells) > roomIn(this.catalog)) unfit("it is larger than the server's max_allowed_packet");
      return { table, cells };
    });
  }

  /** Only the key's cells; nothing if the columns cannot hold them, so that no such row exists. */
  keyRowOf(document: Buffer): Row | Failure | undefined {
    return orFailure(() => {
      const { table, values } = this.keyIn(document);
      const cells = orFailure(() => table.key.map((column, place) => cellOf(column, values[place])));
      return Array.isArray(cells) && sizeOf(cells) <= roomIn(this.catalog) ? { table, cells } : undefined;
    });
  }

  keepsWholeKey(document: Buffer): boolean {
    return orFailure(() => this.keyIn(document).isWhole) !== false;
  }

  keyDocumentOf(row: Row): Buffer {
    return build({ _id: this.idOf(row) });
  }

  /** A null is a missing field. */
  documentOf(row: Row): Buffer {
    const entries = entriesOf(row.table.columns, row.cells).filter(
      ([name], place) => name !== '_id' || place >= row.table.key.length,
    );
    return fromEntries([['_id', this.idOf(row)], ...entries]);
  }

  private idOf({ table, cells }: Row) {
    const entries = entriesOf(table.key, cells);
    if (this.keys.table === undefined) return fromEntries([[TABLE, table.name], ...entries]);
    return entries.length === 1 ? entries[0]?.[1] : fromEntries(entries);
  }

  private tableOf(document: Buffer, id: Buffer | undefined): Table {
    // A delete has only the `_id`, so that decides.
    const name =
      this.keys.table ??
      asString(id && field(id, TABLE)) ??
      unfit(`its _id has no ${TABLE}, and the job's destination names no table`);
    const named = this.keys.table === undefined ? field(document, TABLE) : undefined;
    if (named && asString(named) !== name) unfit(`its ${TABLE} differs from the one in its _id`);
    const table = this.catalog.tableNamed(name) ?? unfit(`the database has no table ${name}`);
    return table.problem ? unfit(`the table ${name} ${table.problem}`) : table;
  }

  private keyIn(document: Buffer): Key {
    const id = idOf(document);
    const parts = id.type === Type.document && !digitsIn(id) ? id.bytes : undefined;
    const table = this.tableOf(document, parts);
    const named = () => `the primary key of ${table.name} (${table.key.map(({ name }) => name).join(', ')})`;
    if (!parts)
      return table.key.length === 1
        ? { table, values: [id], isWhole: true }
        : unfit(`its _id is one value, and not a document of ${named()}`);

    const found: Value[] = [];
    let isWhole = true;
    for (const [name, value] of fields(parts)) {
      const place = table.places.get(name.toLowerCase()) ?? -1;
      if (place >= 0 && place < table.key.length && !found[place]) found[place] = value;
      else if (
        name === TABLE &&
        (this.keys.table === undefined || this.catalog.tableNamed(asString(value) ?? '') === table)
      )
        continue;
      else if (isWhole && this.mayTellShard(name)) isWhole = false;
      else unfit(`its _id has ${name} beside ${named()}, so several documents could have one row`);
    }
    const values = table.key.map(({ name }, place) => found[place] ?? unfit(`its _id lacks ${name} of ${named()}`));
    return { table, values, isWhole };
  }

  private mayTellShard(name: string): boolean {
    return this.keys.shards !== undefined && (this.shardColumn ?? name.toLowerCase()) === name.toLowerCase();
  }

  private valuesIn(document: Buffer, table: Table): (Value | undefined)[] {
    const values: (Value | undefined)[] = [];
    for (const [name, value] of fields(document)) {
      const folded = name.toLowerCase();
      const place = table.places.get(folded);
      if (place === undefined) {
        if (name === '_id' || name === TABLE || folded === this.shardColumn) continue;
        unfit(`its field ${name} has no column in ${table.name}`);
      }
      if (place < 0 || (name === '_id' && place < table.key.length)) continue;
      if (values[place]) unfit(`two of its fields are for the column ${table.columns[place]?.name}`);
      values[place] = value;
    }
    return values;
  }
}
