import { mongodFor } from './mongod-binary.js';
import { startReplicaSet } from './servers.js';

/** All tests together must not fill half of it, or mirror warns of it in whichever test comes then. */
const OPLOG_MB = 16_384;

/** Starts a source and a destination for each worker. A worker's tests run one at a time and have its pair alone. */
export default async function setup(project) {
  const { config, state } = project.vitest;
  const workers = config.watch ? config.maxWorkers : Math.min(config.maxWorkers, state.getPaths().length);
  const binaries = { source: await mongodFor('source'), dest: await mongodFor('dest') };
  const started = [];
  const stop = () => Promise.all(started.map((servers) => servers.stop()));
  const startSide = async (name) => {
    const servers = await startReplicaSet({ name, binary: binaries[name], oplogSize: OPLOG_MB });
    started.push(servers);
    return servers.uri;
  };
  const pairs = Array.from({ length: workers }, async () => {
    const [source, dest] = await Promise.all([startSide('source'), startSide('dest')]);
    return { source, dest };
  });
  try {
    project.provide('pairs', await Promise.all(pairs));
  } catch (error) {
    await stop();
    throw error;
  }
  return stop;
}
