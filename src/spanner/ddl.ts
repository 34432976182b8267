/** The statements that make a mapping's tables and indexes. */
import { ExitCode, MirrorError } from '../common/errors.js';
import { POSTGRESQL_TYPES, parseType } from './catalog.js';
import { type Dialect, quoteName, quoteTable } from './dialect.js';
import type { ChildMapping, IndexMapping, MappingFile, TableMapping } from './mapping/format.js';
import type { Scalar } from './wire.js';

export interface Creation {
  readonly name: string;
  readonly statement: string;
}

type Typed = readonly [name: string, type: string];

function typeIn(text: string, dialect: Dialect): string {
  const { scalar, isArray, length } = parseType(text, dialect);
  if (dialect === 'postgresql')
    return `${POSTGRESQL_TYPES[scalar as Scalar]}${scalar === 'STRING' && length ? `(${length})` : ''}${isArray ? '[]' : ''}`;
  const item = scalar === 'STRING' || scalar === 'BYTES' ? `${scalar}(${length ?? 'MAX'})` : scalar;
  return isArray ? `ARRAY<${item}>` : item;
}

function createTable(
  name: string,
  key: Typed[],
  others: Typed[],
  parent: string | undefined,
  dialect: Dialect,
): Creation {
  const line = ([column, type]: Typed) => `  ${quoteName(column, dialect)} ${typeIn(type, dialect)}`;
  const lines = [...key.map((column) => `${line(column)} NOT NULL`), ...others.map(line)].join(',\n');
  const primary = `PRIMARY KEY (${key.map(([column]) => quoteName(column, dialect)).join(', ')})`;
  const body = dialect === 'googlesql' ? `${lines}\n) ${primary}${parent ? ',' : ''}` : `${lines},\n  ${primary}\n)`;
  const interleave = parent ? `\n  INTERLEAVE IN PARENT ${quoteTable(parent, dialect)} ON DELETE CASCADE` : '';
  return { name, statement: `CREATE TABLE ${quoteTable(name, dialect)} (\n${body}${interleave}` };
}

/** Those that are wanted, each parent before its children. */
export function createTables(file: MappingFile, dialect: Dialect, isWanted: (table: string) => boolean): Creation[] {
  const typed = ({ table, columns }: TableMapping, name: string): Typed => {
    const type = columns[name]?.type;
    if (type) return [name, type];
    const cause = `the mapping gives no type for ${table}.${name}, so its table cannot be created.`;
    throw new MirrorError(cause, 'Add one, as in type: STRING(MAX), or create the table yourself.', ExitCode.usage);
  };
  const tablesOf = (mapping: TableMapping, positions: readonly string[], parent: string | undefined): Creation[] => {
    const { table, columns, rest, children = [] } = mapping;
    const below = (child: ChildMapping) => tablesOf(child, [...positions, child.position], table);
    if (!isWanted(table)) return children.flatMap(below);
    const key = [...file.key.map((name) => typed(file, name)), ...positions.map((name): Typed => [name, 'INT64'])];
    const others = Object.keys(columns).flatMap((name) => (file.key.includes(name) ? [] : [typed(mapping, name)]));
    if (rest) others.push([rest, 'JSON']);
    return [createTable(table, key, others, parent, dialect), ...children.flatMap(below)];
  };
  const { parent, key } = file;
  const above =
    parent && isWanted(parent) ? [createTable(parent, [typed(file, key[0] ?? '')], [], undefined, dialect)] : [];
  return [...above, ...tablesOf(file, [], parent)];
}

/** A unique one leaves out rows with a NULL, which stands for a missing field and would otherwise be allowed once. */
export function createIndex(
  { name, table, columns, unique }: IndexMapping,
  file: MappingFile,
  dialect: Dialect,
): Creation {
  const quoted = columns.map((column) => quoteName(column, dialect));
  const kind = unique ? `UNIQUE ${dialect === 'googlesql' ? 'NULL_FILTERED ' : ''}INDEX` : 'INDEX';
  const filter =
    unique && dialect === 'postgresql' ? ` WHERE ${quoted.map((one) => `${one} IS NOT NULL`).join(' AND ')}` : '';
  const on = quoteTable(table ?? file.table, dialect);
  return { name, statement: `CREATE ${kind} ${quoteTable(name, dialect)} ON ${on} (${quoted.join(', ')})${filter}` };
}
