import { mongodFor } from '../../test/support/mongod-binary.js';
import { startReplicaSet } from '../../test/support/servers.js';

export const CACHE_GB = 4;
export const OPLOG_MB = 8192;

const started = new Set();
process.on('exit', () => {
  for (const { members } of started) members[0].kill();
});

/** A one-member set for `source` or `dest`, with the timing and durability of a production server. */
export async function startServer(side, cacheSizeGB = CACHE_GB) {
  const server = await startReplicaSet({
    binary: await mongodFor(side),
    name: side,
    onDisk: true,
    cacheSizeGB,
    oplogSize: OPLOG_MB,
    parameters: { enableTestCommands: 0 },
    settings: { heartbeatIntervalMillis: 2000, electionTimeoutMillis: 10_000 },
  });
  started.add(server);
  return server;
}

export async function stopServer(server) {
  if (started.delete(server)) await server.stop();
}

export async function stopEveryServer() {
  await Promise.all([...started].map(stopServer));
}
