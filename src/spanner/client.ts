/** One database. Every method throws a `PassingError`, which is transient, or a `SpannerError`, which lasts. */
import { setTimeout as sleep } from 'node:timers/promises';
import { protos } from '@google-cloud/spanner';
import type { Identity } from '../bookmark/format.js';
import { type Address, addressOf } from './address.js';
import { Channel } from './channel.js';
import type { Dialect } from './dialect.js';
import { isSessionLost, sorted } from './failures.js';
import { type Cell, fromWire, joined, type Row, toList, toWire, type WireType } from './wire.js';

export type Mutation = protos.google.spanner.v1.IMutation;
type Part = protos.google.spanner.v1.IPartialResultSet;

const { CommitRequest } = protos.google.spanner.v1;

const FIRST_CONTACT_MS = 10_000;
const CLOSING_MS = 2000;
/** The service deletes a session after an hour without use. */
const IDLE_MS = 30 * 60_000;

export interface Statement {
  readonly sql: string;
  /** For `placeholder(0)` and on. Text alone is a STRING. */
  readonly parameters?: readonly (string | { readonly cell: Cell; readonly type: WireType })[];
}

/** An end may be only the first columns of a key. */
export interface KeyRange {
  readonly startClosed?: Row;
  readonly startOpen?: Row;
  readonly endClosed?: Row;
  readonly endOpen?: Row;
}

export interface KeySet {
  readonly keys?: readonly Row[];
  readonly ranges?: readonly KeyRange[];
  readonly all?: boolean;
}

export interface TableRead {
  readonly table: string;
  readonly index?: string | undefined;
  readonly columns: readonly string[];
  readonly keys: KeySet;
  readonly limit?: number | undefined;
}

export interface ReadOptions {
  /** An RFC 3339 time in UTC to read at. Without it, the reading is strong. */
  readonly at?: string | undefined;
  readonly signal?: AbortSignal | undefined;
  /** A transaction that the caller has begun in a session of `lease`, and perhaps one of its partitions. */
  readonly within?: { readonly session: string; readonly id: Uint8Array; readonly partitionToken?: Uint8Array };
}

/** Some whole rows of a result. The first of these comes even if there are none. */
export interface Rows {
  readonly columns: readonly { readonly name: string; readonly type: WireType }[];
  readonly rows: readonly Row[];
}

export function timestampToWire(text: string): { seconds: number; nanos: number } {
  const [whole = '', fraction = ''] = text.slice(0, -1).split('.');
  return { seconds: Date.parse(`${whole}Z`) / 1000, nanos: Number(fraction.padEnd(9, '0')) };
}

export const timestampFromWire = ({ seconds, nanos }: protos.google.protobuf.ITimestamp) =>
  `${new Date(Number(seconds) * 1000).toISOString().slice(0, 19)}.${String(nanos ?? 0).padStart(9, '0')}Z`;

export const keySetToWire = ({ keys = [], ranges = [], all = false }: KeySet) => ({
  all,
  keys: keys.map(toList),
  ranges: ranges.map((range) => Object.fromEntries(Object.entries(range).map(([end, key]) => [end, toList(key)]))),
});

export function statementToWire({ sql, parameters = [] }: Statement) {
  const typed = parameters.map((one) => (typeof one === 'string' ? { cell: one, type: { code: 'STRING' } } : one));
  return {
    sql,
    params: { fields: Object.fromEntries(typed.map(({ cell }, index) => [`p${index + 1}`, toWire(cell)])) },
    paramTypes: Object.fromEntries(typed.map(({ type }, index) => [`p${index + 1}`, type])),
  };
}

export class Client {
  readonly address: Address;
  /** For messages. */
  readonly name: string;
  readonly identity: Identity;
  private readonly data: Channel;
  private readonly admin: Channel;
  private readonly idle: { readonly session: string; readonly since: number }[] = [];
  private hasAnswered = false;
  private knownDialect: Dialect | undefined;

  /** Waits for no server. */
  constructor(
    uri: string,
    private readonly timeoutMS: number,
  ) {
    this.address = addressOf(uri);
    this.name = `spanner://${this.address.database}`;
    this.identity = { name: this.name };
    this.data = new Channel(this.address, 'data');
    this.admin = new Channel(this.address, 'admin');
  }

  async dialect(): Promise<Dialect> {
    if (!this.knownDialect) {
      const sql = "SELECT option_value FROM information_schema.database_options WHERE option_name = 'database_dialect'";
      this.knownDialect = (await this.all({ sql }))[0]?.[0] === 'POSTGRESQL' ? 'postgresql' : 'googlesql';
    }
    return this.knownDialect;
  }

  /** A time to read at, which sees every commit so far. It has nine digits after the second. */
  async now(): Promise<string> {
    const transaction = { singleUse: { readOnly: { strong: true, returnReadTimestamp: true } } };
    const { metadata } = await this.call<Part>('executeSql', { sql: 'SELECT 1', transaction });
    return timestampFromWire(metadata?.transaction?.readTimestamp ?? {});
  }

  query(statement: Statement, options: ReadOptions = {}): AsyncGenerator<Rows> {
    return this.rowsOf('executeStreamingSql', statementToWire(statement), options);
  }

  /** In the order of the key, or of the index. */
  read({ keys, ...request }: TableRead, options: ReadOptions = {}): AsyncGenerator<Rows> {
    return this.rowsOf('streamingRead', { ...request, keySet: keySetToWire(keys) }, options);
  }

  /** For a result that is known to be small. */
  async all(request: Statement | TableRead, options: ReadOptions = {}): Promise<Row[]> {
    const parts: (readonly Row[])[] = [];
    for await (const { rows } of 'sql' in request ? this.query(request, options) : this.read(request, options))
      parts.push(rows);
    return parts.flat();
  }

  encode(mutations: Mutation[]): Uint8Array {
    return CommitRequest.encode({ mutations }).finish();
  }

  /** One request, which is applied whole or not at all. Protobuf reads two messages in a row as one. */
  async commit(encoded: Uint8Array, mutations: Mutation[]): Promise<void> {
    await this.inSession(undefined, (session) => {
      const rest = CommitRequest.encode({ session, singleUseTransaction: { readWrite: {} }, mutations }).finish();
      return this.data.commit(Buffer.concat([encoded, rest]), session, this.timeoutMS);
    });
  }

  /** Any unary method of the data API, in that session or in one of its own. */
  call<Response>(method: string, request: object, leased?: string): Promise<Response> {
    return this.inSession(leased, (session) =>
      this.data.call(method, { ...request, session }, ['session', session], this.timeoutMS),
    );
  }

  /** Resolves once the statements have taken effect, which for an index on a full table can be hours. */
  async changeSchema(statements: readonly string[], signal?: AbortSignal): Promise<void> {
    if (statements.length === 0) return;
    await this.dialect();
    const { database } = this.address;
    try {
      const request = { database, statements };
      type Operation = protos.google.longrunning.IOperation;
      let operation = await this.admin.call<Operation>(
        'updateDatabaseDdl',
        request,
        ['database', database],
        this.timeoutMS,
      );
      for (let pause = 20; !operation.done; pause = Math.min(2 * pause, 5000)) {
        await sleep(pause, undefined, { signal });
        operation = await this.admin.operation(operation.name ?? '', this.timeoutMS);
      }
      if (operation.error)
        throw Object.assign(new Error(operation.error.message ?? ''), { code: operation.error.code });
    } catch (error) {
      signal?.throwIfAborted();
      throw this.sorted(error);
    }
  }

  /** A session, which serves one transaction at a time, for the caller alone until `release`. */
  async lease(): Promise<string> {
    for (let one = this.idle.pop(); one; one = this.idle.pop())
      if (Date.now() - one.since < IDLE_MS) return one.session;
    const { database } = this.address;
    const timeoutMS = this.hasAnswered ? this.timeoutMS : Math.min(this.timeoutMS, FIRST_CONTACT_MS);
    try {
      const request = { database, session: {} };
      const { name } = await this.data.call<{ name: string }>(
        'createSession',
        request,
        ['database', database],
        timeoutMS,
      );
      this.hasAnswered = true;
      return name;
    } catch (error) {
      throw this.sorted(error);
    }
  }

  release(session: string): void {
    this.idle.push({ session, since: Date.now() });
  }

  async close(): Promise<void> {
    const end = (name: string) => this.data.call('deleteSession', { name }, ['name', name], CLOSING_MS);
    await Promise.allSettled(this.idle.splice(0).map(({ session }) => end(session)));
    await Promise.all([this.data.close(), this.admin.close()]);
  }

  private async inSession<Response>(
    leased: string | undefined,
    call: (session: string) => Promise<Response>,
  ): Promise<Response> {
    const session = leased ?? (await this.lease());
    let isLost = false;
    try {
      return await call(session);
    } catch (error) {
      isLost = isSessionLost(error);
      throw this.sorted(error);
    } finally {
      if (!leased && !isLost) this.release(session);
    }
  }

  private sorted(error: unknown): Error {
    return sorted(error, this.name, !this.hasAnswered);
  }

  private async *rowsOf(method: string, request: object, { at, signal, within }: ReadOptions): AsyncGenerator<Rows> {
    const session = within?.session ?? (await this.lease());
    const readOnly = at ? { readTimestamp: timestampToWire(at) } : { strong: true };
    const transaction = within ? { id: within.id } : { singleUse: { readOnly } };
    const whole = { ...request, session, transaction, partitionToken: within?.partitionToken };
    let columns: Rows['columns'] | undefined;
    let row: Cell[] = [];
    let cut: Cell | undefined;
    let isLost = false;
    try {
      for await (const part of this.data.stream<Part>(method, whole, ['session', session], this.timeoutMS, signal)) {
        const isFirst = !columns;
        columns ??= (part.metadata?.rowType?.fields ?? []).map(({ name, type }) => ({
          name: name ?? '',
          type: type ?? {},
        }));
        const cells = (part.values ?? []).map(fromWire);
        if (cut !== undefined && cells.length > 0) [cells[0], cut] = [joined(cut, cells[0] as Cell), undefined];
        if (part.chunkedValue && cells.length > 0) cut = cells.pop();
        const rows: Row[] = [];
        for (const cell of cells) {
          if (row.push(cell) < columns.length) continue;
          rows.push(row);
          row = [];
        }
        if (isFirst || rows.length > 0) yield { columns, rows };
      }
    } catch (error) {
      signal?.throwIfAborted();
      isLost = isSessionLost(error);
      throw this.sorted(error);
    } finally {
      if (!within && !isLost) this.release(session);
    }
  }
}
