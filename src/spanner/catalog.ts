/** A database's tables, from INFORMATION_SCHEMA. Its unquoted names are the same in both dialects. */
import type { Client } from './client.js';
import type { Dialect } from './dialect.js';
import { type Cell, type ColumnType, SCALARS, type Scalar } from './wire.js';

export interface Column {
  readonly name: string;
  readonly type: ColumnType;
  readonly isNullable: boolean;
  readonly isGenerated: boolean;
  readonly hasDefault: boolean;
}

export interface Index {
  readonly name: string;
  readonly key: readonly string[];
  readonly stored: readonly string[];
  readonly isUnique: boolean;
}

export interface Table {
  /** With its schema, unless that is the default one. */
  readonly name: string;
  readonly columns: readonly Column[];
  readonly key: readonly Column[];
  /** For each column of the key. */
  readonly descending: readonly boolean[];
  /** The table that it is interleaved in. */
  readonly parent: string | undefined;
  readonly cascades: boolean;
  readonly indexes: readonly Index[];
}

export class Catalog {
  constructor(
    readonly dialect: Dialect,
    readonly tables: readonly Table[],
  ) {}

  /** No two names differ only by case. */
  table(name: string): Table | undefined {
    return named(this.tables, name);
  }
}

export const named = <One extends { readonly name: string }>(all: readonly One[], name: string) =>
  all.find((one) => one.name === name) ?? all.find((one) => one.name.toLowerCase() === name.toLowerCase());

export const POSTGRESQL_TYPES: Record<Scalar, string> = {
  BOOL: 'boolean',
  INT64: 'bigint',
  FLOAT32: 'real',
  FLOAT64: 'double precision',
  NUMERIC: 'numeric',
  STRING: 'character varying',
  BYTES: 'bytea',
  DATE: 'date',
  TIMESTAMP: 'timestamp with time zone',
  JSON: 'jsonb',
  UUID: 'uuid',
};

/** Takes the names of either dialect. */
export function parseType(text: string, dialect: Dialect): ColumnType {
  const item = (/^ARRAY<(.*)>/i.exec(text) ?? /^(.*)\[\]/.exec(text))?.[1];
  const [, name = '', length] = /^(.*?)(?:\((?:(\d+)|MAX)\))?$/i.exec(item ?? text) ?? [];
  const scalar =
    SCALARS.find((one) => one === name.toUpperCase() || POSTGRESQL_TYPES[one] === name) ??
    (name === 'spanner.commit_timestamp' ? 'TIMESTAMP' : name === 'text' ? 'STRING' : 'OTHER');
  const isUnbounded = scalar === 'NUMERIC' && dialect === 'postgresql';
  const isJsonb = scalar === 'JSON' && dialect === 'postgresql';
  return { scalar, isArray: item !== undefined, length: length ? Number(length) : undefined, isUnbounded, isJsonb };
}

const OWN =
  "table_schema NOT IN ('INFORMATION_SCHEMA', 'SPANNER_SYS', 'information_schema', 'spanner_sys', 'pg_catalog')";
const isYes = (cell: Cell | undefined) => cell === true || cell === 'YES';

export async function readCatalog(client: Client): Promise<Catalog> {
  const dialect = await client.dialect();
  const at = await client.now();
  const qualified = (schema: Cell | undefined, name: Cell | undefined) =>
    schema === '' || (schema === 'public' && dialect === 'postgresql') ? `${name}` : `${schema}.${name}`;
  /** The rows of a view, by table. */
  const select = async (columns: string, view: string, rest = '') => {
    const sql = `SELECT table_schema, table_name, ${columns} FROM information_schema.${view} WHERE ${OWN} ${rest}`;
    const byTable = new Map<string, Cell[][]>();
    for (const [schema, table, ...row] of await client.all({ sql }, { at })) {
      const name = qualified(schema, table);
      if (!byTable.get(name)?.push(row)) byTable.set(name, [row]);
    }
    return byTable;
  };
  const [tables, columns, indexes, indexed] = await Promise.all([
    select('table_schema AS own, parent_table_name, on_delete_action', 'tables', "AND table_type = 'BASE TABLE'"),
    select(
      'column_name, spanner_type, is_nullable, is_generated, column_default IS NOT NULL',
      'columns',
      'ORDER BY ordinal_position',
    ),
    select('index_name, is_unique', 'indexes', "AND index_type = 'INDEX'"),
    select('index_name, column_name, column_ordering', 'index_columns', 'ORDER BY ordinal_position'),
  ]);
  const tableOf = ([name, [row]]: [string, Cell[][]]): Table => {
    const [schema, parent, onDelete] = row ?? [];
    const own = (columns.get(name) ?? []).map(([column, type, nullable, generated, hasDefault]) => ({
      name: `${column}`,
      type: parseType(`${type}`, dialect),
      isNullable: isYes(nullable),
      isGenerated: generated === 'ALWAYS',
      hasDefault: hasDefault === true,
    }));
    const partsOf = (index: Cell | undefined, isKey: boolean) =>
      (indexed.get(name) ?? []).filter(([of, , order]) => of === index && (order !== null) === isKey);
    const key = partsOf('PRIMARY_KEY', true);
    return {
      name,
      columns: own,
      key: key.flatMap(([, column]) => named(own, `${column}`) ?? []),
      descending: key.map(([, , order]) => order === 'DESC'),
      parent: parent ? qualified(`${parent}`.includes('.') ? '' : schema, parent) : undefined,
      cascades: onDelete === 'CASCADE',
      indexes: (indexes.get(name) ?? []).map(([index, isUnique]) => ({
        name: qualified(schema, index),
        key: partsOf(index, true).map(([, column]) => `${column}`),
        stored: partsOf(index, false).map(([, column]) => `${column}`),
        isUnique: isYes(isUnique),
      })),
    };
  };
  return new Catalog(dialect, [...tables].map(tableOf));
}
