/** Queries one partition of a change stream. GoogleSQL gives nested structs, and PostgreSQL the same as JSON. */
import type { Client, Statement } from '../client.js';
import { type Dialect, quoteName } from '../dialect.js';
import { type Cell, isList, type WireType } from '../wire.js';
import { type Moment, momentOf, textOf } from './moment.js';

const HEARTBEAT_MS = 1000;

/** Only which rows changed. Their values are read again: a record may lack columns, and the emulator's are rounded. */
export interface DataRecord {
  readonly kind: 'data';
  readonly at: Moment;
  readonly transaction: string;
  readonly sequence: number;
  readonly table: string;
  readonly columns: readonly string[];
  readonly isInsert: boolean;
  readonly keys: readonly Readonly<Record<string, Cell>>[];
}

export type StreamRecord =
  | DataRecord
  | { readonly kind: 'heartbeat'; readonly at: Moment }
  | {
      readonly kind: 'children';
      readonly at: Moment;
      readonly children: readonly { readonly token: string; readonly parents: readonly string[] }[];
    };

type Some<One> = One | One[] | null | undefined;

interface ChangeRecord {
  readonly data_change_record: Some<{
    commit_timestamp: string;
    server_transaction_id: string;
    record_sequence: string;
    table_name: string;
    mod_type: string;
    column_types: { name: string }[];
    mods: { keys: string | Record<string, Cell> }[];
  }>;
  readonly heartbeat_record: Some<{ timestamp: string }>;
  readonly child_partitions_record: Some<{
    start_timestamp: string;
    child_partitions: { token: string; parent_partition_tokens: string[] | null }[];
  }>;
}

function withNames(cell: Cell | undefined, { arrayElementType, structType }: WireType): unknown {
  if (!isList(cell)) return cell;
  if (arrayElementType) return cell.map((item) => withNames(item, arrayElementType));
  return Object.fromEntries(
    (structType?.fields ?? []).map(({ name, type }, at) => [name, withNames(cell[at], type ?? {})]),
  );
}

const listed = <One>(some: Some<One>): One[] => (Array.isArray(some) ? some : some ? [some] : []);

function* recordsIn(record: ChangeRecord): Generator<StreamRecord> {
  for (const data of listed(record.data_change_record))
    yield {
      kind: 'data',
      at: momentOf(data.commit_timestamp),
      transaction: data.server_transaction_id,
      sequence: Number(data.record_sequence),
      table: data.table_name,
      columns: data.column_types.map(({ name }) => name),
      isInsert: data.mod_type === 'INSERT',
      keys: data.mods.map(({ keys }) => (typeof keys === 'string' ? JSON.parse(keys) : keys)),
    };
  for (const { timestamp } of listed(record.heartbeat_record)) yield { kind: 'heartbeat', at: momentOf(timestamp) };
  for (const { start_timestamp, child_partitions } of listed(record.child_partitions_record))
    yield {
      kind: 'children',
      at: momentOf(start_timestamp),
      children: child_partitions.map((child) => ({ token: child.token, parents: child.parent_partition_tokens ?? [] })),
    };
}

function statementOf(stream: string, dialect: Dialect, token: string | undefined, from: Moment): Statement {
  return {
    sql:
      dialect === 'googlesql'
        ? `SELECT ChangeRecord FROM ${quoteName(`READ_${stream}`, dialect)}(@p1, NULL, @p2, ${HEARTBEAT_MS})`
        : `SELECT * FROM spanner.${quoteName(`read_json_${stream}`, dialect)}($1, NULL, $2, ${HEARTBEAT_MS}, NULL)`,
    parameters: [
      { cell: textOf(from), type: { code: 'TIMESTAMP' } },
      { cell: token ?? null, type: { code: 'STRING' } },
    ],
  };
}

export async function* readPartition(
  client: Client,
  stream: string,
  token: string | undefined,
  from: Moment,
  signal?: AbortSignal,
): AsyncGenerator<StreamRecord> {
  const statement = statementOf(stream, await client.dialect(), token, from);
  for await (const { columns, rows } of client.query(statement, { signal }))
    for (const [cell] of rows) {
      const records = typeof cell === 'string' ? JSON.parse(cell) : withNames(cell, columns[0]?.type ?? {});
      for (const record of listed(records as Some<ChangeRecord>)) yield* recordsIn(record);
    }
}
