/** A query's result, cut by the first column of its key and read in the key's order. */
import type { Value } from '../../bson/reader.js';
import { ExitCode, MirrorError } from '../../common/errors.js';
import type { FeedBatch, Outline } from '../../jobs/stores/contracts.js';
import { named } from '../catalog.js';
import type { Client, Rows, Statement } from '../client.js';
import { type Dialect, placeholder, quoteName } from '../dialect.js';
import { firstLine, SpannerError } from '../failures.js';
import type { KeyedDocument } from '../mapping/read-documents.js';
import { type Cell, typeFromWire, type WireType } from '../wire.js';
import { cellsAt, documentsIn, inBatches, positionsOf } from './batches.js';
import { type PlainRows, plainRows } from './plain-rows.js';
import type { Reader } from './reader.js';
import {
  boundsAmong,
  type Cursor,
  isUnreadableThen,
  type Part,
  packed,
  SAMPLED_ROWS,
  snapshotLost,
  unpacked,
} from './snapshot.js';

type Columns = Rows['columns'];

/** GoogleSQL has no OFFSET without a LIMIT. */
const NO_LIMIT = 10 ** 15;
/** A statement may have 950. */
const MOST_PARAMETERS = 900;

const refused = (cause: string, remedy: string) => new MirrorError(cause, remedy, ExitCode.refused);

interface Next {
  readonly rows: number;
  readonly lastKey?: string;
}

export async function queryReader(client: Client, query: string, keyNames: readonly string[]): Promise<Reader> {
  const source = `(\n${query.replace(/[;\s]+$/, '')}\n) AS q`;
  const dialect = await client.dialect();
  let columns: Columns = [];
  try {
    for await (const part of client.query({ sql: `SELECT * FROM ${source} LIMIT 0` })) ({ columns } = part);
  } catch (error) {
    if (!(error instanceof SpannerError) || error.exitCode === ExitCode.refused) throw error;
    throw refused(`${client.name} refused the query: ${firstLine(error.details)}.`, 'Correct source.query.');
  }
  const names = columns.map(({ name }) => name.toLowerCase());
  if (names.includes('') || new Set(names).size < names.length)
    throw refused('a column of the query has no name, or that of another.', 'Name each with AS.');
  const key = keyNames.map((name) => {
    const column = named(columns, name);
    if (column) return column;
    throw refused(`the query has no column ${name}, which is in source.key.`, 'Select it, or correct the key.');
  });
  return new QueryReader(client, dialect, source, columns, key);
}

class QueryReader implements Reader {
  readonly shapes = [];
  readonly outline: Outline;
  private readonly rows: PlainRows;
  private readonly keyAt: readonly number[];
  private readonly quoted: readonly string[];

  constructor(
    private readonly client: Client,
    private readonly dialect: Dialect,
    private readonly source: string,
    columns: Columns,
    private readonly key: Columns,
  ) {
    const names = key.map(({ name }) => name);
    const typed = columns.map(({ name, type }) => ({ name, type: typeFromWire(type) }));
    this.rows = plainRows('the query', typed, names);
    this.keyAt = positionsOf(names, typed);
    this.quoted = names.map((name) => `q.${quoteName(name, dialect)}`);
    this.outline = { key: names, sets: [], indexes: [] };
  }

  async split(count: number, cursor: Cursor): Promise<Part[]> {
    // NaN is on neither side of any bound.
    if (count <= 1 || `${this.key[0]?.type.code}`.startsWith('FLOAT')) return [cursor];
    const [first] = this.quoted;
    const sql = `SELECT ${first} FROM ${this.source} WHERE ${first} IS NOT NULL ORDER BY ${first} LIMIT ${SAMPLED_ROWS}`;
    return boundsAmong(await this.client.all({ sql }), count).map((bounds) => ({ ...cursor, ...bounds }));
  }

  /** At one timestamp and in the order of a unique key, a count of rows is a place to go on from. */
  async *read(
    part: Part,
    next: Buffer | undefined,
    count: () => number,
    signal: AbortSignal,
  ): AsyncGenerator<FeedBatch> {
    let { rows, lastKey }: Next = next ? unpacked(next) : { rows: 0 };
    const [first] = this.quoted;
    const statement = this.select((parameter) => {
      const from = part.from && `${first} >= ${parameter(0, part.from[0])}`;
      const before = part.before && `${first} < ${parameter(0, part.before[0])}`;
      const range =
        from && before ? `${from} AND ${before}` : (from ?? (before ? `${before} OR ${first} IS NULL` : 'TRUE'));
      return `${range} ORDER BY ${this.quoted.join(', ')} LIMIT ${NO_LIMIT} OFFSET ${Number(rows)}`;
    });
    try {
      for await (const batch of inBatches(this.found(statement, part.at, signal), count)) {
        for (const found of batch) {
          const key = JSON.stringify(found.key);
          if (key === lastKey)
            throw refused(
              `two rows of the query have the same ${this.outline.key.join(' and ')}, so one would replace the other.`,
              'Give source.key the columns that tell its rows apart, and run with --forceDump.',
            );
          lastKey = key;
        }
        rows += batch.length;
        yield { documents: documentsIn(batch), next: packed({ rows, lastKey }) };
      }
    } catch (error) {
      throw isUnreadableThen(error) ? snapshotLost(part, error) : error;
    }
  }

  async *find(ids: readonly Value[], at: string): AsyncGenerator<KeyedDocument> {
    const keys = ids.map(this.rows.keyOf).filter((key) => key !== undefined);
    const step = Math.min(Math.floor(MOST_PARAMETERS / this.key.length), 100);
    for (let from = 0; from < keys.length; from += step) {
      const statement = this.select((parameter) => {
        const equal = (cell: Cell, column: number) =>
          `${this.quoted[column]} ${cell === null ? 'IS NULL' : `= ${parameter(column, cell)}`}`;
        return keys
          .slice(from, from + step)
          .map((key) => `(${key.map(equal).join(' AND ')})`)
          .join(' OR ');
      });
      yield* this.found(statement, at);
    }
  }

  /** `parameter` stands for a value of that column of the key. */
  private select(where: (parameter: (column: number, cell: Cell | undefined) => string) => string): Statement {
    const parameters: { cell: Cell; type: WireType }[] = [];
    const condition = where((column, cell = null) =>
      placeholder(parameters.push({ cell, type: this.key[column]?.type ?? {} }) - 1, this.dialect),
    );
    return { sql: `SELECT * FROM ${this.source} WHERE ${condition}`, parameters };
  }

  private async *found(statement: Statement, at: string, signal?: AbortSignal): AsyncGenerator<KeyedDocument> {
    for await (const { rows } of this.client.query(statement, { at, signal }))
      for (const row of rows) yield { key: cellsAt(row, this.keyAt), document: this.rows.documentOf(row) };
  }
}
