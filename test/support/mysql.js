import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir, userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { createConnection } from 'mysql2/promise';
import { afterAll, beforeAll } from 'vitest';
import { freePort } from './mongod.js';
import { waitUntil } from './wait.js';

export const MYSQL_PASSWORD = 'my:s3cret@/';

const env = { ...process.env, PATH: [process.env.PATH, '/usr/sbin'].join(delimiter) };
const quoted = (name) => `\`${name.replaceAll('`', '``')}\``;

/** Starts a `mariadbd` on loopback, with a folder of its own. Its defaults are lax, and not UTC or UTF-8. */
export async function startMysql(...flags) {
  const folder = await mkdtemp(join(tmpdir(), 'mirror-mysql-'));
  const port = await freePort();
  await mkdir(join(folder, 'tmp'));
  const files = ['--no-defaults', `--datadir=${join(folder, 'data')}`, `--tmpdir=${join(folder, 'tmp')}`];
  const small = ['--innodb-log-file-size=16M', '--innodb-buffer-pool-size=32M', '--skip-name-resolve'];
  const install = ['--auth-root-authentication-method=normal', '--skip-test-db'];
  await promisify(execFile)('mariadb-install-db', [...files, ...small, ...install], { env });
  const args = [
    ...[...files, ...small, `--user=${userInfo().username}`, `--socket=${join(folder, 'socket')}`],
    ...['--bind-address=127.0.0.1', `--port=${port}`, '--sql-mode=', '--default-time-zone=+05:30', ...flags],
  ];
  let server;
  let databases = 0;

  /** As root, in UTC, with times and long numbers as text. */
  async function connect(database) {
    const exact = { dateStrings: true, supportBigNumbers: true, jsonStrings: true, charset: 'utf8mb4' };
    const connection = await createConnection({ host: '127.0.0.1', port, user: 'root', database, ...exact });
    connection.on('error', () => {});
    await connection.query("SET time_zone = '+00:00'");
    return connection;
  }

  async function query(database, sql, values) {
    const connection = await connect(database);
    const [rows] = await (values ? connection.execute(sql, values) : connection.query(sql)).finally(() =>
      connection.end(),
    );
    return rows;
  }

  const mysql = {
    port,
    async start() {
      server = spawn('mariadbd', args, { stdio: 'ignore', env });
      await once(server, 'spawn');
      await waitUntil('MariaDB answers', () => query(undefined, 'SELECT 1'));
    },
    async kill() {
      if (server.kill('SIGKILL')) await once(server, 'exit');
    },
    async stop() {
      await mysql.kill();
      await rm(folder, { recursive: true, force: true });
    },
    /** A new database after these statements. Its `uri` has a user who may only read and write rows. */
    async database(...statements) {
      const name = `db${++databases}`;
      await query(undefined, `CREATE DATABASE ${name} CHARACTER SET utf8mb4`);
      await query(name, `GRANT SELECT, INSERT, UPDATE, DELETE ON ${name}.* TO mirror`);
      for (const sql of statements) await query(name, sql);
      return {
        name,
        uri: `mysql://mirror:${encodeURIComponent(MYSQL_PASSWORD)}@127.0.0.1:${port}/${name}`,
        connect: () => connect(name),
        query: (sql, values) => query(name, sql, values),
        /** Ordered by the first column. */
        rows: (table) => query(name, `SELECT * FROM ${quoted(table)} ORDER BY 1`),
      };
    },
  };
  await mysql.start();
  await query(undefined, `CREATE USER mirror IDENTIFIED BY '${MYSQL_PASSWORD}'`);
  return mysql;
}

/** A server for the test file that calls this at its top: `const mysql = useMysql()`. */
export function useMysql(...flags) {
  const mysql = {};
  beforeAll(async () => void Object.assign(mysql, await startMysql(...flags)));
  afterAll(() => mysql.stop?.());
  return mysql;
}
