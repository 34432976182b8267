import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { createDataFolder } from './data-folder.js';
import { Deployment } from './deployment.js';
import { freePort } from './mongod.js';
import { findMongod, versionOf } from './mongod-binary.js';
import { startReplicaSet } from './servers.js';
import { waitUntil } from './wait.js';

/** A sharded cluster of one-member sets, as a test sees it through its `mongos`. */
class Cluster extends Deployment {
  #parts;

  constructor(uri, parts) {
    super(uri);
    this.#parts = parts;
    /** Each shard's own replica set, which shows what a `mongos` hides. */
    this.shards = [];
  }

  /** The cluster time, after asking every shard. */
  async position() {
    const { clusterTime } = (await this.admin({ listDatabases: 1, nameOnly: true })).$clusterTime;
    return `${clusterTime.t}:${clusterTime.i}`;
  }

  async addShard() {
    const shard = await this.#parts.startSet(`${this.#parts.name}${this.shards.length}`, '--shardsvr');
    await this.admin({ addShard: `${shard.name}/${shard.members[0].host}`, name: shard.name });
    this.shards.push(shard);
    return shard;
  }

  /** Shards a collection, and gives the chunk from each of `points` on to the next shard. */
  async shard(namespace, key, points = [], options = {}) {
    await this.admin({ enableSharding: namespace.split('.')[0] });
    await this.admin({ shardCollection: namespace, key, ...options });
    for (const middle of points) await this.admin({ split: namespace, middle });
    const primary = this.shards.indexOf(await this.primaryOf(namespace.split('.')[0]));
    for (const [index, point] of points.entries()) await this.move(namespace, point, primary + index + 1);
  }

  move(namespace, find, shard) {
    return this.admin({ moveChunk: namespace, find, to: this.shards[shard % this.shards.length].name });
  }

  async primaryOf(database) {
    const { primary } = await this.collection('config.databases').findOne({ _id: database });
    return this.shards.find(({ name }) => name === primary);
  }

  async keyOf(namespace) {
    const found = await this.collection('config.collections').findOne({ _id: namespace, unsplittable: { $ne: true } });
    return found?.key;
  }

  /** How many documents each shard stores, orphans included. */
  spread(namespace) {
    return Promise.all(this.shards.map((shard) => shard.collection(namespace).countDocuments()));
  }

  async stop() {
    await this.close();
    await this.#parts.stop();
  }
}

/** Takes a replica set's options for each set, and a count of `shards`. The `mongos` is the one beside the `mongod`. */
export async function startCluster({ name = 'shard', shards = 2, parameters, ...options } = {}) {
  const binary = options.binary ?? (await findMongod());
  const [major] = await versionOf(binary);
  const key = randomBytes(24).toString('hex');
  const folder = await createDataFolder({});
  const sets = [];
  let router;
  const startSet = (set, role) => {
    const own = role === '--shardsvr' ? parameters : {};
    sets.push(startReplicaSet({ oplogSize: 200, ...options, binary, name: set, args: [role], parameters: own, key }));
    return sets.at(-1);
  };
  const stop = async () => {
    if (router?.kill('SIGKILL')) await once(router, 'exit');
    await Promise.all((await Promise.allSettled(sets)).map(({ value }) => value?.stop()));
    await rm(folder, { recursive: true, force: true });
  };
  try {
    const starting = Array.from({ length: shards }, (_, index) => startSet(`${name}${index}`, '--shardsvr'));
    const [config, ...started] = await Promise.all([startSet(`${name}Config`, '--configsvr'), ...starting]);
    const port = await freePort();
    await writeFile(join(folder, 'key'), key, { mode: 0o600 });
    const flags = [
      ['--configdb', `${config.name}/${config.members[0].host}`],
      ['--port', String(port), '--bind_ip', '127.0.0.1', '--nounixsocket'],
      ['--setParameter', 'enableTestCommands=1', '--logpath', join(folder, 'mongos.log')],
      major >= 5 ? ['--setParameter', 'mongosShutdownTimeoutMillisForSignaledShutdown=100'] : [],
      options.auth ? ['--keyFile', join(folder, 'key')] : [],
    ];
    router = spawn(join(dirname(binary), 'mongos'), flags.flat(), { stdio: 'ignore' });
    process.once('exit', () => router.kill('SIGKILL'));
    await once(router, 'spawn');
    const login = options.auth ? `${options.auth.username}:${options.auth.password}@` : '';
    const cluster = new Cluster(`mongodb://${login}127.0.0.1:${port}/`, { name, startSet, stop });
    await waitUntil('the mongos answers', () => cluster.admin({ ping: 1 }));
    for (const shard of started) {
      await cluster.admin({ addShard: `${shard.name}/${shard.members[0].host}`, name: shard.name });
      cluster.shards.push(shard);
    }
    return cluster;
  } catch (error) {
    await stop();
    throw error;
  }
}
