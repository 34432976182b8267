/** The existing tables of one database, as a job's destination. */
import type { Identity } from '../bookmark/format.js';
import { ExitCode, MirrorError, messageOf, TransientError } from '../common/errors.js';
import type { Blocker } from '../engine/contracts.js';
import type { Refusal } from '../jobs/contracts.js';
import { type Failure, isFailure } from '../jobs/failure.js';
import type { TableKeys } from '../jobs/file/table-keys.js';
import type { ConnectorContext, Receiver, RowWrite } from '../jobs/stores/contracts.js';
import type { Address } from './address.js';
import { Batch, type Change } from './batch.js';
import { readCatalog, type Table } from './catalog.js';
import { exactKeyOf, type Row, Rows, roomIn } from './rows.js';
import { Server, type Session } from './server.js';
import { AlteredTable } from './server-errors.js';
import { claimDatabase } from './shards.js';
import { chunksOf, orphan, select, selectAll } from './statements.js';

/** After this long, a document that does not fit is worth a new look at the tables. */
const STALE_MS = 1000;

type Groups = readonly (readonly RowWrite[])[];

export class MysqlReceiver implements Receiver {
  readonly identity: Identity;
  private readonly server: Server;
  private rows: Rows | undefined;
  /** A copy brings children long before their parents, so foreign keys are checked only after it. */
  private isCopying = true;
  private hasUnchecked = false;

  constructor(
    private readonly address: Address,
    private readonly place: TableKeys,
    private readonly shard: string | undefined,
    private readonly context: ConnectorContext,
  ) {
    this.identity = { name: `mysql://${address.name}` };
    this.server = new Server(address, context.stallTimeoutMS, place.shards !== undefined);
  }

  /** MySQL has no id that outlasts an ALTER TABLE and not a DROP: the time of creation changes with both. */
  async describe(): Promise<string | undefined> {
    const { table } = this.place;
    const { catalog } = await this.look();
    return table === undefined || catalog.tableNamed(table) ? `${this.address.database}.${table ?? '*'}` : undefined;
  }

  async blockers(): Promise<Blocker[]> {
    return this.blockersOf(await this.look());
  }

  async open(): Promise<void> {
    this.isCopying = true;
    if ((await this.ready()).catalog.isDurable) return;
    this.context.log.warn(
      `${this.address.name} does not flush each commit (innodb_flush_log_at_trx_commit), so its crash may lose rows that the bookmark has passed.`,
    );
  }

  async write(groups: Groups): Promise<Map<number, Refusal>> {
    let rows = await this.ready();
    let { changes, refusals } = changesOf(groups, rows);
    if (refusals.size > 0 && performance.now() - rows.catalog.readAt > STALE_MS) {
      await this.look();
      rows = await this.ready();
      ({ changes, refusals } = changesOf(groups, rows));
    }
    if (changes.size === 0) return refusals;
    const checksReferences = !this.isCopying;
    this.hasUnchecked ||= this.isCopying;
    await this.use(async (session) => {
      await session.run(`SET foreign_key_checks = ${Number(checksReferences)}`);
      for (let isWhole = false; !isWhole; ) {
        await session.run('START TRANSACTION');
        const open = [...changes].flatMap(([change, group]) => (refusals.has(group) ? [] : change));
        isWhole = true;
        for (const [change, refusal] of await new Batch(session, rows.catalog, checksReferences).apply(open)) {
          const group = changes.get(change) as number;
          refusals.set(group, refusal);
          if (groups[group]?.length !== 1) isWhole = false;
        }
        await session.run(isWhole ? 'COMMIT' : 'ROLLBACK');
      }
    });
    return refusals;
  }

  async find(documents: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    const rows = await this.ready();
    const keys = documents.map((document) => rows.keyRowOf(document)).map((key) => key && !isFailure(key) && key);
    const sought = keys.flatMap((key) => key || []).sort((a, b) => compare(a.table.sql, b.table.sql));
    const found = new Map<Row | false | undefined, Buffer>();
    for (const [table, chunk] of chunksOf(sought, roomIn(rows.catalog))) {
      const answer = await this.use((session) => session.run(...select(table, table.columns, chunk, false)));
      const byKey = new Map(answer.map((cells) => [exactKeyOf({ table, cells }), cells]));
      for (const key of chunk) {
        const cells = byKey.get(exactKeyOf(key));
        if (cells) found.set(key, rows.documentOf({ table, cells }));
      }
    }
    return keys.map((key) => found.get(key));
  }

  stored(document: Buffer): Buffer | Failure {
    const row = this.known.rowOf(document);
    return isFailure(row) ? row : this.known.documentOf(row);
  }

  async *keys(): AsyncGenerator<Buffer[]> {
    const rows = await this.ready();
    for (const table of this.tablesOf(rows))
      for await (const page of this.server.pages(selectAll(table, table.key)))
        yield page.map((cells) => rows.keyDocumentOf({ table, cells }));
  }

  async loaded(): Promise<void> {
    this.isCopying = false;
    if (!this.hasUnchecked) return;
    const { log } = this.context;
    const tables = this.tablesOf(await this.ready());
    this.hasUnchecked = false;
    for (const table of tables) {
      for (const reference of table.parents) {
        const subject = `the foreign key ${reference.name} of ${table.name} in ${this.address.name}`;
        try {
          if ((await this.use((session) => session.run(orphan(reference)))).length > 0)
            log.warn(`after the copy, rows have no parent by ${subject}.`);
        } catch (error) {
          if (!(error instanceof TransientError || error instanceof MirrorError)) throw error;
          log.warn(`${subject} could not be checked after the copy: ${messageOf(error)}`);
        }
      }
    }
  }

  keepsWholeKey(key: Buffer): boolean {
    return this.known.keepsWholeKey(key);
  }

  close(): Promise<void> {
    return this.server.close();
  }

  private get known(): Rows {
    if (!this.rows) throw new Error(`the tables of ${this.address.name} have not been read`);
    return this.rows;
  }

  private async look(): Promise<Rows> {
    const catalog = await this.server.use(readCatalog);
    if (this.place.shards && this.shard !== undefined) claimDatabase(this.place.shards, this.shard, catalog.place);
    this.rows = new Rows(catalog, this.place);
    return this.rows;
  }

  private async ready(): Promise<Rows> {
    const rows = this.rows ?? (await this.look());
    const [blocker] = this.blockersOf(rows);
    if (blocker) throw new MirrorError(blocker.cause, blocker.remedy, ExitCode.refused);
    return rows;
  }

  private async use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    try {
      return await this.server.use(work);
    } catch (error) {
      if (error instanceof AlteredTable) await this.look();
      throw error;
    }
  }

  private tablesOf({ catalog }: Rows): Table[] {
    const names = this.place.table === undefined ? this.place.tables : [this.place.table];
    const tables = names?.map((name) => catalog.tableNamed(name)) ?? catalog.tables;
    return tables.flatMap((one) => (one && !one.problem ? one : []));
  }

  private blockersOf(rows: Rows): Blocker[] {
    if (this.tablesOf(rows).length > 0) return [];
    const { table } = this.place;
    const problem = table && rows.catalog.tableNamed(table)?.problem;
    const cause = problem
      ? `the table ${table} in ${this.address.name} ${problem}.`
      : `${this.address.name} has no table ${table ?? 'that can be written'}.`;
    const remedy =
      'Create it as an InnoDB table with a primary key, and grant the user SELECT, INSERT, UPDATE and DELETE on it.';
    return [{ cause, remedy }];
  }
}

const compare = (a: string, b: string) => Number(a > b) - Number(a < b);

/** Each change with its group. */
function changesOf(groups: Groups, rows: Rows) {
  const changes = new Map<Change, number>();
  const refusals = new Map<number, Refusal>();
  for (const [group, writes] of groups.entries()) {
    for (const { kind, document } of writes) {
      const row = kind === 'put' ? rows.rowOf(document) : rows.keyRowOf(document);
      if (row && isFailure(row)) refusals.set(group, { message: row.message, isConflict: false });
      else if (row) changes.set({ ...row, isDelete: kind === 'delete' }, group);
    }
  }
  return { changes, refusals };
}
