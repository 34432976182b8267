import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';

// Nothing may look for a login or a metadata server. The SDK's default sessions crash against the emulator.
Object.assign(process.env, {
  METADATA_SERVER_DETECTION: 'none',
  SPANNER_DISABLE_BUILTIN_METRICS: 'true',
  GOOGLE_CLOUD_SPANNER_MULTIPLEXED_SESSIONS: 'false',
  GOOGLE_CLOUD_SPANNER_MULTIPLEXED_SESSIONS_FOR_RW: 'false',
  GOOGLE_CLOUD_SPANNER_MULTIPLEXED_SESSIONS_PARTITIONED_OPS: 'false',
});
delete process.env.SPANNER_EMULATOR_HOST;

const require = createRequire(import.meta.url);

function findEmulator() {
  if (process.env.SPANNER_EMULATOR_BINARY) return [process.env.SPANNER_EMULATOR_BINARY].find(existsSync);
  try {
    const files = execFileSync('dpkg', ['-L', 'google-cloud-cli-spanner-emulator'], { stdio: 'pipe' });
    return `${files}`.split('\n').find((path) => path.endsWith('/emulator_main') && existsSync(path));
  } catch {
    return undefined;
  }
}

/** The emulator's program, if this machine has it. */
export const EMULATOR = findEmulator();

export function clientOf(port) {
  const { Spanner } = require('@google-cloud/spanner');
  const { grpc, googleAuthLibrary } = require('google-gax');
  return new Spanner({
    projectId: 'test',
    servicePath: '127.0.0.1',
    port,
    sslCreds: grpc.credentials.createInsecure(),
    authClient: new googleAuthLibrary.PassThroughClient(),
    disableBuiltInMetrics: true,
    'grpc.enable_http_proxy': 0,
  });
}

/** Starts an emulator on loopback, with those of its flags. */
export async function startSpanner(flags = []) {
  const server = spawn(EMULATOR, ['--host_port', '127.0.0.1:0', ...flags], { stdio: ['ignore', 'ignore', 'pipe'] });
  const kill = () => server.kill('SIGKILL');
  process.once('exit', kill);
  const port = await new Promise((resolve, reject) => {
    let said = '';
    server.once('error', reject).once('exit', () => reject(new Error(`the emulator ended: ${said}`)));
    server.stderr.on('data', (text) => {
      said = (said + text).slice(-4000);
      const found = /Server address: 127\.0\.0\.1:(\d+)\s/.exec(said);
      if (found) resolve(Number(found[1]));
    });
  });
  const client = clientOf(port);
  const [instance, creation] = await client.createInstance('test', { config: 'emulator-config', nodes: 1 });
  await creation.promise();
  const opened = [];

  return {
    port,
    pid: server.pid,
    /** An empty database, or one with those tables. */
    async database({ dialect = 'googlesql', ddl = [] } = {}) {
      const name = `db${opened.push(undefined)}`;
      const slot = opened.length - 1;
      const parent = 'projects/test/instances/test';
      const admin = client.getDatabaseAdminClient();
      const databaseDialect = dialect === 'postgresql' ? 'POSTGRESQL' : 'GOOGLE_STANDARD_SQL';
      const [creating] = await admin.createDatabase({
        parent,
        databaseDialect,
        createStatement: `CREATE DATABASE ${name}`,
      });
      await creating.promise();
      const database = instance.database(name, { min: 0 }).on('error', () => {});
      opened[slot] = database;
      const path = `${parent}/databases/${name}`;
      const made = {
        dialect,
        name,
        uri: `spanner://${path}?emulator=127.0.0.1:${port}`,
        /** The SDK's `Database`. */
        database,
        async ddl(...statements) {
          const [changing] = await admin.updateDatabaseDdl({ database: path, statements: statements.flat() });
          await changing.promise();
        },
        /** The statements that would make it again. */
        schema: async () => (await admin.getDatabaseDdl({ database: path }))[0].statements,
        /** The rows as objects. Cast an integer above 2^53 to text. */
        async query(sql) {
          const gaxOptions = { retryRequestOptions: { noResponseRetries: 0 } };
          return (await database.run({ sql, json: true, gaxOptions }))[0];
        },
        /** Runs DML statements in one transaction. */
        dml: (...statements) =>
          database.runTransactionAsync(async (transaction) => {
            try {
              for (const sql of statements.flat()) await transaction.runUpdate(sql);
            } catch (error) {
              if (error.code !== 10) await transaction.rollback();
              throw error;
            }
            await transaction.commit();
          }),
      };
      if (ddl.length > 0) await made.ddl(ddl);
      return made;
    },
    async stop() {
      await Promise.allSettled(opened.map((database) => database?.close()));
      await client.close();
      process.off('exit', kill);
      if (kill()) await once(server, 'exit');
    },
  };
}
