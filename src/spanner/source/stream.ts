/** The change stream as a part of the schema: what it watches, its making, and how far back it goes. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ExitCode, MirrorError } from '../../common/errors.js';
import { backOffMS } from '../../engine/back-off.js';
import type { Blocker, Log } from '../../engine/contracts.js';
import { named, readCatalog } from '../catalog.js';
import type { Client } from '../client.js';
import { type Dialect, quoteName, quoteTable } from '../dialect.js';
import { Code, firstLine, SpannerError } from '../failures.js';
import type { Cell } from '../wire.js';
import { type Moment, textOf } from './moment.js';
import { readPartition } from './records.js';

export const MARKER = 'MirrorMarker';
/** It watches every table, so all jobs share it: Spanner allows a column, the marker's too, only three streams. */
const DEFAULT_STREAM = 'MirrorStream';
/** A job that writes to the database looks for the marker's table about once a second. */
const NOTICE_MS = 2000;
const ATTEMPTS = 5;
const EXCLUSIONS = ['exclude_insert', 'exclude_update', 'exclude_delete'];

const MARKER_TABLE: Record<Dialect, string> = {
  googlesql: `CREATE TABLE ${MARKER} (Id STRING(MAX) NOT NULL, \`At\` TIMESTAMP OPTIONS (allow_commit_timestamp = true)) PRIMARY KEY (Id)`,
  postgresql: `CREATE TABLE "${MARKER}" ("Id" character varying PRIMARY KEY, "At" spanner.commit_timestamp)`,
};

/** The columns that are read, by table. */
export type Watched = ReadonlyMap<string, readonly string[]>;

interface Definition {
  readonly name: string;
  watches(table: string, columns: readonly string[]): boolean;
  option(name: string): string | undefined;
}

const isYes = (cell: Cell | undefined) => cell === true || cell === 'YES';

export class ChangeStream {
  private readonly name: string;
  private readonly warned = new Set<string>();

  constructor(
    private readonly client: Client,
    private readonly chosen: string | undefined,
    private readonly log: Log,
  ) {
    this.name = chosen ?? DEFAULT_STREAM;
  }

  /** A stream that is missing is none: `ensure` makes it. */
  async blockers(watched: Watched): Promise<Blocker[]> {
    const stream = await this.definition();
    if (!stream) return [];
    const remedy = 'Change that with ALTER CHANGE STREAM, or give stream a new name, which mirror creates.';
    const faults = [
      ...[...watched].flatMap(([table, columns]) =>
        stream.watches(table, columns) ? [] : `does not watch all of ${table}`,
      ),
      ...EXCLUSIONS.flatMap((option) => (stream.option(option) === 'true' ? `has ${option}` : [])),
      ...(stream.option('partition_mode') === 'mutable_key_range' ? ['has the partition_mode MUTABLE_KEY_RANGE'] : []),
    ];
    if (faults.length > 0) return [{ cause: `the change stream ${stream.name} ${faults.join(' and ')}.`, remedy }];
    if (stream.option('exclude_ttl_deletes') === 'true')
      this.warn(
        `the change stream ${stream.name} has exclude_ttl_deletes, so rows that expire stay in the destination.`,
      );
    const { client } = this;
    if (!stream.watches(MARKER, ['At']) || !(await readCatalog(client)).table(MARKER))
      this.warn(
        `the change stream ${stream.name} does not watch ${MARKER}, so what mirror writes to ${client.name} comes back as changes. To prevent that, have it watch this table: ${MARKER_TABLE[await client.dialect()]}`,
      );
    return [];
  }

  async ensure(watched: Watched): Promise<void> {
    if (!(await this.definition())) await this.create(watched);
    const [blocker] = await this.blockers(watched);
    if (blocker) throw new MirrorError(blocker.cause, blocker.remedy, ExitCode.refused);
  }

  /** Its name as the schema spells it, if it still has the changes from that moment on. */
  async requireHistory(from: Moment): Promise<string> {
    const stream = await this.definition();
    if (!stream) throw this.lost(from, 'it does not exist');
    try {
      for await (const _ of readPartition(this.client, stream.name, undefined, from)) break;
    } catch (error) {
      throw this.sorted(error, from);
    }
    return stream.name;
  }

  sorted(error: unknown, from: Moment): unknown {
    const isLost = error instanceof SpannerError && error.code === Code.outOfRange;
    return isLost ? this.lost(from, firstLine(error.details)) : error;
  }

  private lost(from: Moment, why: string): MirrorError {
    return new MirrorError(
      `the change stream ${this.name} no longer has the changes since ${textOf(from)}: ${why}.`,
      'Run with --forceDump to copy everything again. A longer retention_period of the stream allows longer pauses.',
      ExitCode.historyLost,
    );
  }

  private warn(message: string): void {
    if (!this.warned.has(message)) this.log.warn(message);
    this.warned.add(message);
  }

  private async create(watched: Watched): Promise<void> {
    const { client } = this;
    const dialect = await client.dialect();
    await this.make(MARKER_TABLE[dialect], async () => (await readCatalog(client)).table(MARKER));
    // The stream comes second, so that whoever finds it, however soon, finds only marked writes in it.
    await sleep(NOTICE_MS);
    const tables = [...new Set([...watched.keys(), MARKER])].map((table) => quoteTable(table, dialect));
    const statement = `CREATE CHANGE STREAM ${quoteName(this.name, dialect)} FOR ${this.chosen ? tables.join(', ') : 'ALL'}`;
    if (await this.make(statement, () => this.definition())) this.log.info(`created the change stream ${this.name}`);
  }

  /** Another stage or process may be making the same, and a schema change is refused while another is under way. */
  private async make(statement: string, find: () => Promise<object | undefined>): Promise<boolean> {
    for (let attempt = 1; !(await find()); attempt++) {
      try {
        await this.client.changeSchema([statement]);
        return true;
      } catch (error) {
        const mayBeRace =
          error instanceof SpannerError &&
          (error.code === Code.failedPrecondition || error.code === Code.alreadyExists);
        if (mayBeRace && attempt < ATTEMPTS) await sleep(backOffMS(attempt));
        else if (!(error instanceof SpannerError)) throw error;
        else if (!(await find()))
          throw new MirrorError(
            error.message,
            `Mend that, or run this as an account that may: ${statement}`,
            ExitCode.refused,
          );
      }
    }
    return false;
  }

  private async definition(): Promise<Definition | undefined> {
    const dialect = await this.client.dialect();
    const select = (columns: string, view: string) =>
      this.client.all({ sql: `SELECT change_stream_name, ${columns} FROM information_schema.${view}` });
    const streams = await select(quoteName('all', dialect), 'change_streams');
    const stream = named(
      streams.map(([name, all]) => ({ name: `${name}`, isForAll: isYes(all) })),
      this.name,
    );
    if (!stream) return undefined;
    const own = async (columns: string, view: string) =>
      (await select(columns, view)).flatMap(([name, ...row]) => (name === stream.name ? [row] : []));
    const [tables, columns, options] = await Promise.all([
      stream.isForAll ? [] : own('table_schema, table_name, all_columns', 'change_stream_tables'),
      stream.isForAll ? [] : own('table_schema, table_name, column_name', 'change_stream_columns'),
      own('option_name, option_value', 'change_stream_options'),
    ]);
    const about = (rows: readonly Cell[][], table: string) =>
      rows.flatMap(([schema, name, cell]) =>
        table === `${schema}.${name}` || (table === name && (schema === '' || schema === 'public')) ? [cell] : [],
      );
    return {
      name: stream.name,
      watches: (table, wanted) =>
        stream.isForAll ||
        about(tables, table).some((all) => isYes(all) || wanted.every((name) => about(columns, table).includes(name))),
      option: (name) =>
        options
          .find(([option]) => option === name)?.[1]
          ?.toString()
          .toLowerCase(),
    };
  }
}
