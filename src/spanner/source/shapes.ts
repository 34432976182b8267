/** What a source's keys make of the tables as they are. */
import { build } from '../../bson/writer.js';
import { ExitCode, MirrorError } from '../../common/errors.js';
import type { TableKeys } from '../../jobs/file/table-keys.js';
import type { Outline } from '../../jobs/stores/contracts.js';
import { type Catalog, type Column, type Index, named, readCatalog, type Table } from '../catalog.js';
import type { Client, KeySet } from '../client.js';
import type { MappingFile } from '../mapping/format.js';
import { idFrom } from '../mapping/from-rows.js';
import { layoutOf } from '../mapping/layout.js';
import { readMapping } from '../mapping/read.js';
import { type KeyedDocument, readDocuments } from '../mapping/read-documents.js';
import { keyCells } from '../mapping/to-rows.js';
import { cellsAt, positionsOf } from './batches.js';
import { type PlainRows, plainRows, unlessMisfit } from './plain-rows.js';

export interface Reading {
  readonly at: string;
  readonly signal?: AbortSignal | undefined;
  /** The keys, those asked for and those given, are the index's if there is one. */
  readonly isByIndex?: boolean;
}

/** The documents of one table. */
export interface Shape extends Pick<PlainRows, 'idOf' | 'keyOf'> {
  readonly table: Table;
  readonly index: Index | undefined;
  /** That table and those of its documents' lists, with the columns that are read. */
  readonly levels: readonly { readonly table: Table; readonly columns: readonly Column[] }[];
  /** In the keys' order. */
  read(keys: KeySet, reading: Reading): AsyncIterable<KeyedDocument>;
}

export class MissingTableError extends MirrorError {}

const refused = (cause: string, remedy: string) => new MirrorError(cause, remedy, ExitCode.refused);

export const keyNamesOf = (table: Table) => table.key.map(({ name }) => name);

export async function shapesOf(client: Client, keys: TableKeys): Promise<{ shapes: Shape[]; outline: Outline }> {
  const mapping = keys.mapping ? await readMapping(keys.mapping) : undefined;
  if (mapping && keys.table && !named([{ name: mapping.table }], keys.table))
    throw new MirrorError(
      `the source's table is ${keys.table}, and its mapping's is ${mapping.table}.`,
      'Remove table: the mapping names it.',
      ExitCode.usage,
    );
  const catalog = await readCatalog(client);
  const tables = (keys.tables ?? [mapping?.table ?? keys.table ?? '']).map((name) => {
    const table = catalog.table(name);
    if (table) return table;
    throw new MissingTableError(
      `${client.name} has no table ${name}.`,
      "Check the job's connection and names.",
      ExitCode.refused,
    );
  });
  if (mapping) return mapped(client, mapping, catalog);
  const shapes = await Promise.all([...new Set(tables)].map((table) => plain(client, table, keys)));
  const [table] = keys.tables ? [] : tables;
  const isRead = (name: string) => shapes[0]?.levels[0]?.columns.some((column) => column.name === name);
  const indexes = (table?.indexes ?? []).flatMap(({ name, key, isUnique }) =>
    key.every(isRead) ? { name, paths: key, isUnique } : [],
  );
  const key = table ? { key: keyNamesOf(table) } : { key: ['_id'], keyParts: tables.flatMap(keyNamesOf) };
  return { shapes, outline: { ...key, sets: [], indexes } };
}

function mapped(client: Client, mapping: MappingFile, catalog: Catalog) {
  const layout = layoutOf(mapping, catalog);
  const shape: Shape = {
    table: layout.table,
    index: undefined,
    levels: layout.shapes,
    idOf: (key) => idFrom(key, layout),
    keyOf: (_id) => unlessMisfit(() => keyCells(build({ _id }), layout)),
    read: (keys, reading) => readDocuments(client, layout, keys, reading),
  };
  const key = [...new Set(layout.key.map(({ path }) => path[0] as string))];
  return { shapes: [shape], outline: { key, sets: mapping.sets ?? [], indexes: [] } };
}

function indexOf(table: Table, name: string): Index {
  const index = named(table.indexes, name);
  if (index) return index;
  throw refused(`${table.name} has no index ${name}.`, 'Correct source.index.');
}

function columnsOf(table: Table, chosen: readonly string[] | undefined, index: Index | undefined): Column[] {
  const held = index && [...keyNamesOf(table), ...index.key, ...index.stored];
  const wanted = chosen?.map((name) => {
    const column = named(table.columns, name);
    if (!column) throw refused(`${table.name} has no column ${name}.`, 'Correct source.columns.');
    if (!held || held.includes(column.name)) return column.name;
    throw refused(`the index ${index?.name} does not hold ${column.name}.`, 'Leave out that column, or the index.');
  });
  const names = wanted ? [...keyNamesOf(table), ...wanted] : held;
  return table.columns.filter(({ name }) => !names || names.includes(name));
}

/** The columns that are never NULL in that index, which leaves out the other rows. */
async function filterOf(client: Client, table: Table, { name, key }: Index): Promise<readonly string[]> {
  const sql = 'SELECT table_name, index_name, is_null_filtered, filter FROM information_schema.indexes';
  const rows = await client.all({ sql: (await client.dialect()) === 'postgresql' ? sql : sql.replace(', filter', '') });
  const isNamed = (cell: unknown, full: string) => cell === full.split('.').at(-1);
  const [, , isFiltered, filter] = rows.find(([of, own]) => isNamed(of, table.name) && isNamed(own, name)) ?? [];
  if (typeof filter === 'string' && filter !== '')
    return [...filter.matchAll(/(\w+)"? IS NOT NULL/gi)].flatMap(
      ([, column = '']) => named(table.columns, column)?.name ?? [],
    );
  return isFiltered === true || isFiltered === 'YES' ? key : [];
}

async function plain(client: Client, table: Table, keys: TableKeys): Promise<Shape> {
  const index = keys.index ? indexOf(table, keys.index) : undefined;
  const own = columnsOf(table, keys.columns, index);
  const required = index ? await filterOf(client, table, index) : [];
  const needed = [...(index?.key ?? []), ...required];
  const columns = [...own, ...table.columns.filter((column) => needed.includes(column.name) && !own.includes(column))];
  const key = keyNamesOf(table);
  const { documentOf, idOf, keyOf } = plainRows(table.name, own, key, keys.tables && table.name);
  const requiredAt = positionsOf(required, columns);
  return {
    table,
    index,
    levels: [{ table, columns }],
    idOf,
    keyOf,
    async *read(which, { isByIndex, ...options }) {
      const through = isByIndex ? index : undefined;
      const keyAt = positionsOf(through?.key ?? key, columns);
      const request = {
        table: table.name,
        index: through?.name,
        columns: columns.map(({ name }) => name),
        keys: which,
      };
      for await (const { rows } of client.read(request, options))
        for (const row of rows)
          if (requiredAt.every((at) => row[at] !== null)) yield { key: cellsAt(row, keyAt), document: documentOf(row) };
    },
  };
}
