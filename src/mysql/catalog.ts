/** Reads a database's tables, with their keys, from the information schema. */
import { quoted } from './codec.js';
import { type Column, columnOf } from './columns.js';
import type { Session } from './server.js';

/** A foreign key. Its tables are SQL, since either may be in another database. */
export interface Reference {
  readonly name: string;
  readonly child: string;
  readonly parent: string;
  readonly pairs: { readonly child: string; readonly parent: string }[];
}

export interface Table {
  readonly name: string;
  readonly sql: string;
  /** Those that are written, the primary key's first. */
  readonly columns: readonly Column[];
  readonly key: readonly Column[];
  /** By a name in lower case: its place in `columns`, or -1 if it is generated. */
  readonly places: ReadonlyMap<string, number>;
  readonly hasOtherUniqueKey: boolean;
  readonly parents: readonly Reference[];
  readonly children: readonly Reference[];
  /** Why it cannot be written. */
  readonly problem: string | undefined;
}

export interface Catalog {
  /** Parents before their children, as far as there is such an order. */
  readonly tables: readonly Table[];
  /** The same by whichever address the database is reached. */
  readonly place: string;
  readonly packetBytes: number;
  readonly isDurable: boolean;
  readonly readAt: number;
  tableNamed(name: string): Table | undefined;
}

const SETTINGS =
  'SELECT DATABASE(), VERSION(), @@max_allowed_packet, @@lower_case_table_names, @@innodb_flush_log_at_trx_commit, @@hostname, @@port, @@datadir, @@server_id';
const TABLES = `SELECT table_name, table_type, transactions FROM information_schema.tables
  LEFT JOIN information_schema.engines USING (engine) WHERE table_schema = DATABASE()`;
const COLUMNS = `SELECT table_name, column_name, data_type, column_type, is_nullable, extra, character_maximum_length,
    character_octet_length, character_set_name, collation_name, maxlen
  FROM information_schema.columns LEFT JOIN information_schema.character_sets USING (character_set_name)
  WHERE table_schema = DATABASE() ORDER BY ordinal_position`;
const UNIQUE_KEYS = `SELECT table_name, index_name, column_name FROM information_schema.statistics
  WHERE table_schema = DATABASE() AND non_unique = 0 ORDER BY seq_in_index`;
const REFERENCES = `SELECT constraint_name, table_schema, table_name, column_name,
    referenced_table_schema, referenced_table_name, referenced_column_name
  FROM information_schema.key_column_usage
  WHERE referenced_table_name IS NOT NULL AND DATABASE() IN (table_schema, referenced_table_schema)`;
/** MariaDB's JSON is text with this check. */
const JSON_CHECKS = `SELECT table_name, check_clause FROM information_schema.check_constraints
  WHERE constraint_schema = DATABASE() AND check_clause LIKE 'json_valid(%'`;

type Texts = readonly string[];

const qualified = (database = '', table = '') => `${quoted(database)}.${quoted(table)}`;

function byTable(rows: readonly Texts[]): (table: string) => Texts[] {
  const groups = new Map<string, Texts[]>();
  for (const [table = '', ...rest] of rows) if (!groups.get(table)?.push(rest)) groups.set(table, [rest]);
  return (table) => groups.get(table) ?? [];
}

function referencesIn(rows: readonly Texts[]): Reference[] {
  const references = new Map<string, Reference>();
  for (const [name = '', database, table, column = '', parentDatabase, parentTable, parentColumn = ''] of rows) {
    const [child, parent] = [qualified(database, table), qualified(parentDatabase, parentTable)];
    const reference = references.get(child + name) ?? { name, child, parent, pairs: [] };
    reference.pairs.push({ child: column, parent: parentColumn });
    references.set(child + name, reference);
  }
  return [...references.values()];
}

function columnsIn(rows: readonly Texts[], checks: readonly Texts[]): { written: Column[]; generated: string[] } {
  const [written, generated] = [[] as Column[], [] as string[]];
  for (const row of rows) {
    const [name = '', kind = '', type = '', nullable, extra = '', characters, bytes, charset, collation = '', width] =
      row;
    // MySQL's DEFAULT_GENERATED is only a default.
    if (/(VIRTUAL|STORED) GENERATED/.test(extra)) {
      generated.push(name);
      continue;
    }
    const isJson = kind === 'longtext' && checks.some(([clause]) => clause === `json_valid(${quoted(name)})`);
    written.push(
      columnOf({
        ...{ name, type, kind: isJson ? 'json' : kind, isNullable: nullable === 'YES' },
        ...{ characters: Number(characters), bytes: Number(bytes) },
        text: charset ? { charset, collation, width: Number(width) } : undefined,
      }),
    );
  }
  return { written, generated };
}

function problemOf(type: string, hasTransactions: boolean, key: readonly (Column | undefined)[]): string | undefined {
  if (type !== 'BASE TABLE') return `is not a plain table (${type})`;
  if (!hasTransactions) return 'has an engine without transactions';
  if (key.length === 0) return 'has no primary key';
  const isWritable = key.every((column) => column?.isSupported);
  return isWritable ? undefined : 'has a column in its primary key that mirror does not write';
}

function parentsFirst(tables: readonly Table[]): Table[] {
  const unseen = new Map(tables.map((table) => [table.sql, table]));
  const visit = (sql: string): Table[] => {
    const table = unseen.get(sql);
    unseen.delete(sql);
    return table ? [...table.parents.flatMap(({ parent }) => visit(parent)), table] : [];
  };
  return tables.flatMap(({ sql }) => visit(sql));
}

export async function readCatalog(session: Session): Promise<Catalog> {
  const select = async (sql: string) => (await session.run(sql)).map((row) => row.map((cell) => String(cell ?? '')));
  const [[database, version = '', packetBytes, foldsNames, flushes, ...server] = []] = await select(SETTINGS);
  const columnsOf = byTable(await select(COLUMNS));
  const uniqueKeysOf = byTable(await select(UNIQUE_KEYS));
  const checksOf = byTable(version.includes('MariaDB') ? await select(JSON_CHECKS) : []);
  const references = referencesIn(await select(REFERENCES));

  const tables = (await select(TABLES)).map(([name = '', type = '', transactions]): Table => {
    const { written, generated } = columnsIn(columnsOf(name), checksOf(name));
    const primary = uniqueKeysOf(name).filter(([index]) => index === 'PRIMARY');
    const found = primary.map(([, column]) => written.find((one) => one.name === column));
    const key = found.filter((column) => column !== undefined);
    const columns = [...new Set([...key, ...written])];
    const sql = qualified(database, name);
    return {
      ...{ name, sql, columns, key },
      places: new Map([
        ...generated.map((column) => [column.toLowerCase(), -1] as const),
        ...columns.map((column, place) => [column.name.toLowerCase(), place] as const),
      ]),
      hasOtherUniqueKey: uniqueKeysOf(name).length > primary.length,
      parents: references.filter(({ child }) => child === sql),
      children: references.filter(({ parent }) => parent === sql),
      problem: problemOf(type, transactions === 'YES', found),
    };
  });
  const folded = (name: string) => (foldsNames === '0' ? name : name.toLowerCase());
  const byName = new Map(tables.map((table) => [folded(table.name), table]));
  return {
    tables: parentsFirst(tables),
    place: JSON.stringify([...server, database]),
    packetBytes: Number(packetBytes),
    isDurable: flushes !== '0' && flushes !== '2',
    readAt: performance.now(),
    tableNamed: (name) => byName.get(folded(name)),
  };
}
