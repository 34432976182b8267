/** The SQL for rows of one table. Names are quoted, and values are parameters. */
import type { Reference, Table } from './catalog.js';
import { quoted } from './codec.js';
import type { Column } from './columns.js';
import { type Row, sizeOf } from './rows.js';
import type { Cells } from './server.js';

export type Statement = [sql: string, values: Cells];

/** A server takes 65,535 parameters, and MariaDB turns a list of 1,000 into a subquery. */
const MOST = { rows: 500, parameters: 16_000, bytes: 4 * 1024 * 1024 };
/** Of the SQL for one parameter, at most: a name of 64 characters and a cast. */
const SQL_BYTES = { key: 320, other: 32 };

const repeated = (sql: string, count: number, between = ', ') => Array(count).fill(sql).join(between);
const keyCells = ({ table, cells }: Row) => cells.slice(0, table.key.length);
const isKey = ({ key }: Table) => key.map(({ sql, sought }) => `${sql} = ${sought}`).join(' AND ');

/** Runs of one table, each few enough for one statement. */
export function* chunksOf<T extends Row>(rows: readonly T[], room: number): Generator<[Table, T[]]> {
  let [chunk, bytes]: [T[], number] = [[], 0];
  for (const row of rows) {
    const { table, cells } = row;
    const size = sizeOf(cells) + table.key.length * SQL_BYTES.key + table.columns.length * SQL_BYTES.other;
    const isFull = chunk.length === MOST.rows || (chunk.length + 1) * cells.length > MOST.parameters;
    if (chunk[0] && (chunk[0].table !== table || isFull || bytes + size > Math.min(room / 2, MOST.bytes))) {
      yield [chunk[0].table, chunk];
      [chunk, bytes] = [[], 0];
    }
    chunk.push(row);
    bytes += size;
  }
  if (chunk[0]) yield [chunk[0].table, chunk];
}

function hasKeyAmong(table: Table, count: number): string {
  const [only, second] = table.key;
  return only && !second
    ? `${only.sql} IN (${repeated(only.sought, count)})`
    : repeated(`(${isKey(table)})`, count, ' OR ');
}

export const selectAll = (table: Table, columns: readonly Column[]) =>
  `SELECT ${columns.map(({ read }) => read).join(', ')} FROM ${table.sql}`;

/** It also finds keys that only the collation holds equal. A scan would wait for the rows of other batches. */
export const select = (table: Table, columns: readonly Column[], rows: readonly Row[], locks: boolean): Statement => [
  `${selectAll(table, columns)} FORCE INDEX (PRIMARY) WHERE ${hasKeyAmong(table, rows.length)}${locks ? ' FOR UPDATE' : ''}`,
  rows.flatMap(keyCells),
];

export const remove = (table: Table, rows: readonly Row[]): Statement => [
  `DELETE FROM ${table.sql} WHERE ${hasKeyAmong(table, rows.length)}`,
  rows.flatMap(keyCells),
];

export function insert({ sql, columns }: Table, rows: readonly Row[]): Statement {
  const tuple = `(${columns.map(({ stored }) => stored).join(', ')})`;
  return [
    `INSERT INTO ${sql} (${columns.map((column) => column.sql).join(', ')}) VALUES ${repeated(tuple, rows.length)}`,
    rows.flatMap(({ cells }) => cells),
  ];
}

/** Only for rows that are there, in a table whose one unique key is the primary: any other would fire it too. */
export function overwrite(table: Table, rows: readonly Row[]): Statement {
  const [sql, values] = insert(table, rows);
  const others = table.columns.slice(table.key.length).map((column) => `${column.sql} = VALUES(${column.sql})`);
  return [`${sql} ON DUPLICATE KEY UPDATE ${others.join(', ')}`, values];
}

export function update(row: Row): Statement {
  const { table, cells } = row;
  const others = table.columns.slice(table.key.length).map(({ sql, stored }) => `${sql} = ${stored}`);
  return [
    `UPDATE ${table.sql} SET ${others.join(', ')} WHERE ${isKey(table)}`,
    [...cells.slice(table.key.length), ...keyCells(row)],
  ];
}

/** Gives a row if a child, among those that pass the conditions, has no parent. */
export function orphan({ child, parent, pairs }: Reference, ...conditions: string[]): string {
  const refers = pairs.map((pair) => `c.${quoted(pair.child)} IS NOT NULL`);
  const joins = pairs.map((pair) => `p.${quoted(pair.parent)} = c.${quoted(pair.child)}`);
  const lacksParent = `NOT EXISTS (SELECT 1 FROM ${parent} AS p WHERE ${joins.join(' AND ')})`;
  return `SELECT 1 FROM ${child} AS c WHERE ${[...conditions, ...refers, lacksParent].join(' AND ')} LIMIT 1`;
}

export const missingParent = (reference: Reference, row: Row): Statement => [
  orphan(reference, isKey(row.table)),
  keyCells(row),
];

/** For the children that a row had. Nothing if they refer to a column that is not read. */
export function abandonedChild(reference: Reference, { table, cells }: Row): Statement | undefined {
  const [conditions, values] = [[] as string[], [] as Cells[number][]];
  for (const { child, parent } of reference.pairs) {
    const place = table.places.get(parent.toLowerCase()) ?? -1;
    const column = table.columns[place];
    if (!column?.isSupported) return undefined;
    conditions.push(`c.${quoted(child)} = ${column.sought}`);
    values.push(cells[place] ?? null);
  }
  return [orphan(reference, ...conditions), values];
}
