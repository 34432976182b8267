/** Connections to one database, each set up alike, with a deadline on every request. */
import { connect, type Socket } from 'node:net';
import driver, { type Connection } from 'mysql2';
import pLimit from 'p-limit';
import type { Address } from './address.js';
import { explained, RefusedRows } from './server-errors.js';

/** A value as it travels: exact numbers and times as text. */
export type Cell = string | number | Buffer;
export type Cells = readonly (Cell | null)[];

const CONNECTIONS = 8;
const CONNECT_TIMEOUT_MS = 5000;
/** Under the few minutes after which servers and proxies tend to hang up. */
const IDLE_MS = 30_000;
const PAGE_ROWS = 1000;

const SETTINGS = [
  `SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, foreign_key_checks = 1, unique_checks = 1,
    sql_safe_updates = 0, sql_select_limit = 18446744073709551615,
    sql_mode = 'STRICT_ALL_TABLES,NO_ZERO_DATE,NO_ZERO_IN_DATE,NO_AUTO_VALUE_ON_ZERO,ERROR_FOR_DIVISION_BY_ZERO'`,
  // At the default level, looking for an absent key locks a gap, and parallel batches deadlock on their inserts.
  'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
];

export class Session {
  idleSince = 0;
  private readonly socket: Socket;
  private readonly connection: Connection;
  private loss: Error | undefined;
  private interrupt: ((error: Error) => void) | undefined;

  constructor(
    { host, port, user, password, database, tls }: Address,
    private readonly timeoutMS: number,
    private readonly explain: (error: unknown) => Error,
  ) {
    // The driver's own `destroy` only half closes a socket, which a silent server would keep open.
    this.socket = connect({ host, port, noDelay: true, keepAlive: true });
    // With an IP address the driver names no host to TLS, which would then want a certificate for localhost.
    Object.assign(this.socket, { _host: host });
    this.connection = driver.createConnection({
      ...{ host, port, user, password, database },
      ...(tls && { ssl: { ...tls, verifyIdentity: true } }),
      stream: this.socket,
      charset: 'UTF8MB4_GENERAL_CI',
      flags: ['-LOCAL_FILES'],
      connectTimeout: 0,
      maxPreparedStatements: 32,
      rowsAsArray: true,
      trace: false,
    });
    this.connection.on('error', (error) => this.end(error));
  }

  get isLost(): boolean {
    return this.loss !== undefined;
  }

  async open(): Promise<void> {
    const connected = () =>
      new Promise<void>((resolve, reject) => this.connection.connect((error) => (error ? reject(error) : resolve())));
    await this.within(Math.min(CONNECT_TIMEOUT_MS, this.timeoutMS), connected);
    for (const sql of SETTINGS) await this.run(sql);
  }

  /** With `values` it is a prepared statement, so they never become SQL. */
  run(sql: string, values?: Cells): Promise<Cells[]> {
    const answer = () =>
      new Promise<Cells[]>((resolve, reject) => {
        const done = (error: Error | null, rows: unknown) =>
          error ? reject(error) : resolve(Array.isArray(rows) ? rows : []);
        if (values) this.connection.execute(sql, [...values], done);
        else this.connection.query(sql, done);
      });
    return this.within(this.timeoutMS, answer);
  }

  async *pages(sql: string): AsyncGenerator<Cells[]> {
    const rows: AsyncIterator<Cells> = this.connection.execute(sql).stream()[Symbol.asyncIterator]();
    const nextPage = async () => {
      const page: Cells[] = [];
      for (let row = await rows.next(); !row.done; row = await rows.next())
        if (page.push(row.value) === PAGE_ROWS) break;
      return page;
    };
    for (;;) {
      const page = await this.within(this.timeoutMS, nextPage);
      if (page.length > 0) yield page;
      if (page.length < PAGE_ROWS) return;
    }
  }

  /** The server rolls back what is open. */
  end(reason = new Error('the connection was closed')): void {
    this.loss ??= reason;
    this.interrupt?.(this.loss);
    this.socket.destroy();
  }

  /** Takes leave first, or the server would log an aborted connection. */
  async quit(): Promise<void> {
    await this.within(1000, () => new Promise((resolve) => this.connection.end(resolve))).catch(() => {});
    this.end();
  }

  private async within<T>(ms: number, request: () => Promise<T>): Promise<T> {
    const timer = setTimeout(() => this.end(new Error(`no answer in ${ms / 1000} s`)), ms);
    try {
      if (this.loss) throw this.loss;
      return await new Promise<T>((resolve, reject) => {
        this.interrupt = reject;
        request().then(resolve, reject);
      });
    } catch (error) {
      const failure = this.explain(error);
      if (!(failure instanceof RefusedRows)) this.end();
      throw failure;
    } finally {
      clearTimeout(timer);
    }
  }
}

export class Server {
  private readonly inTurn = pLimit(CONNECTIONS);
  private readonly busy = new Set<Session>();
  private readonly idle: Session[] = [];
  private isClosed = false;

  /** `mayPass` tells whether to wait for a server that has not answered yet. */
  constructor(
    private readonly address: Address,
    private readonly timeoutMS: number,
    private mayPass: boolean,
  ) {}

  use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.inTurn(async () => {
      const session = await this.take();
      try {
        const result = await work(session);
        session.idleSince = performance.now();
        this.idle.push(session);
        return result;
      } catch (error) {
        session.end();
        throw error;
      } finally {
        this.busy.delete(session);
      }
    });
  }

  async *pages(sql: string): AsyncGenerator<Cells[]> {
    const session = await this.take();
    try {
      yield* session.pages(sql);
      await session.quit();
    } finally {
      session.end();
      this.busy.delete(session);
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const session of this.busy) session.end();
    await Promise.all(this.idle.splice(0).map((session) => session.quit()));
  }

  private async take(): Promise<Session> {
    if (this.isClosed) throw new Error(`the connections to ${this.address.name} are closed`);
    for (let session = this.idle.pop(); session; session = this.idle.pop()) {
      if (!session.isLost && performance.now() - session.idleSince < IDLE_MS) {
        this.busy.add(session);
        return session;
      }
      void session.quit();
    }
    const { address, timeoutMS } = this;
    const session = new Session(address, timeoutMS, (error) => explained(error, address, this.mayPass));
    this.busy.add(session);
    try {
      await session.open();
    } catch (error) {
      this.busy.delete(session);
      throw error;
    }
    this.mayPass = true;
    return session;
  }
}
