import { randomBytes } from 'node:crypto';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import { createDataFolder } from './data-folder.js';
import { Deployment } from './deployment.js';
import { freePort, Mongod } from './mongod.js';
import { findMongod, versionOf } from './mongod-binary.js';
import { waitUntil } from './wait.js';

/**
 * @typedef {object} ServerOptions
 * @property {string} [binary] Path of `mongod`.
 * @property {string[]} [args] Further arguments, such as `--syncdelay` or the TLS ones.
 * @property {object} [parameters] For `--setParameter`. Test commands are always on.
 * @property {{username: string, password: string}} [auth] Turns access control on, with this user as root.
 * @property {object} [uriOptions] Added to `uri`, such as `{ tls: true, tlsCAFile }`.
 * @property {string} [key] The members' shared secret under `auth`.
 * @property {number} [cacheSizeGB]
 * @property {boolean} [onDisk] Keeps the data off tmpfs.
 *
 * @typedef {object} ReplicaSetOptions
 * @property {number | object[]} [members] A count, or each member's replica set config, such as `{ priority: 0 }`.
 * @property {string} [name]
 * @property {number} [oplogSize] In MB.
 * @property {object} [settings] The `settings` of the replica set config.
 */

/** A deployment whose processes this one owns. */
class Servers extends Deployment {
  #folder;
  #options;

  constructor(members, folder, options) {
    super(connectionString(members, options, options.name ? { replicaSet: options.name } : {}));
    this.#folder = folder;
    this.#options = options;
    this.name = options.name;
    this.members = members;
  }

  /** A URI that reaches this member alone. */
  directUri(member) {
    return connectionString([member], this.#options, { directConnection: true });
  }

  /** Waits for a primary, and returns that member. */
  primary() {
    return waitUntil('the set has a primary', async () => {
      const { ismaster, me } = await this.admin({ isMaster: 1 });
      return ismaster && this.members.find(({ host }) => host === me);
    });
  }

  /** Forces an election, and returns the new primary. A set of one elects the same member again. */
  async stepDown() {
    const term = async () => (await this.admin({ replSetGetStatus: 1 })).term;
    const before = await term();
    const step =
      this.members.length > 1
        ? { replSetStepDown: 3, secondaryCatchUpPeriodSecs: 2 }
        : { replSetStepDown: 1, force: true };
    await waitUntil('the primary steps down', async () => (await term()) > before || this.admin(step));
    await waitUntil('an election is won', async () => (await term()) > before);
    return this.primary();
  }

  /** Ends the servers and deletes their data. */
  async stop() {
    await this.close();
    await discard(this.members, this.#folder);
  }
}

/** @param {ServerOptions & ReplicaSetOptions} options */
export function startReplicaSet({ members = 1, name = 'rs', oplogSize = 1024, args = [], ...options } = {}) {
  const configs = Array.isArray(members) ? members : Array.from({ length: members }, () => ({}));
  return startServers(configs, { ...options, name, args: ['--oplogSize', String(oplogSize), ...args] });
}

/** @param {ServerOptions} options */
export function startStandalone(options = {}) {
  return startServers([{}], options);
}

async function startServers(configs, options) {
  const binary = options.binary ?? (await findMongod());
  const folder = await createDataFolder(options);
  const members = [];
  try {
    const keyfileLocation = join(folder, 'key');
    await writeFile(keyfileLocation, options.key ?? randomBytes(24).toString('hex'), { mode: 0o600 });
    const shared = { replSet: options.name, auth: Boolean(options.auth), keyfileLocation };
    const args = serverArguments(await versionOf(binary), options);
    for (const index of configs.keys()) {
      const dbPath = join(folder, String(index));
      await mkdir(dbPath);
      members.push(new Mongod(binary, { ...shared, args, dbPath, port: await freePort() }));
    }
    const failed = (await Promise.allSettled(members.map((member) => member.start()))).find(({ reason }) => reason);
    if (failed) throw failed.reason;
    await initiate(members, configs, options);
    return new Servers(members, folder, options);
  } catch (error) {
    await discard(members, folder);
    throw error;
  }
}

function serverArguments([major], { args = [], parameters, cacheSizeGB = 0.25 }) {
  const all = {
    enableTestCommands: 1,
    diagnosticDataCollectionEnabled: false,
    ...(major >= 5 && { shutdownTimeoutMillisForSignaledShutdown: 100 }),
    ...parameters,
  };
  const settings = Object.entries(all).flatMap(([name, value]) => ['--setParameter', `${name}=${value}`]);
  return ['--nounixsocket', '--wiredTigerCacheSizeGB', String(cacheSizeGB), ...settings, ...args];
}

async function initiate(members, configs, options) {
  const { name, settings, auth, uriOptions } = options;
  const connect = (as) => new MongoClient(connectionString([members[0]], as, { directConnection: true }));
  const [anonymous, root] = [connect({ uriOptions }), connect(options)];
  const admin = (client, command) => client.db('admin').command(command);
  const hosts = members.map(({ host }, _id) => ({ _id, host, ...configs[_id] }));
  const configsvr = options.args?.includes('--configsvr') ?? false;
  const fast = { heartbeatIntervalMillis: 200, electionTimeoutMillis: 2000, catchUpTimeoutMillis: 2000 };
  try {
    if (name) {
      // Only the first member may win at first, so a new set always has the same primary.
      const firstWins = hosts.map((member) => (member._id === 0 ? member : { ...member, priority: 0 }));
      await admin(anonymous, { replSetInitiate: { _id: name, members: firstWins, settings: fast, configsvr } });
      await waitUntil('the first member is primary', async () => (await admin(anonymous, { isMaster: 1 })).ismaster);
    }
    if (auth) await admin(anonymous, { createUser: auth.username, pwd: auth.password, roles: ['root'] });
    if (name) {
      await waitUntil('every member has joined', async () => {
        const status = await admin(root, { replSetGetStatus: 1 });
        const joined = status.members.every(({ stateStr }) => ['PRIMARY', 'SECONDARY', 'ARBITER'].includes(stateStr));
        return joined && status.optimes.readConcernMajorityOpTime?.ts.t > 0;
      });
      await waitUntil('every member has its own priority', async () => {
        const { config } = await admin(root, { replSetGetConfig: 1 });
        const final = { members: hosts, settings: { ...config.settings, ...settings }, version: config.version + 1 };
        return admin(root, { replSetReconfig: { ...config, ...final } });
      });
    }
  } finally {
    await Promise.all([anonymous.close(), root.close()]);
  }
}

function connectionString(members, { auth, uriOptions }, topology) {
  const login = auth ? `${encodeURIComponent(auth.username)}:${encodeURIComponent(auth.password)}@` : '';
  const query = new URLSearchParams({ ...topology, ...uriOptions }).toString();
  return `mongodb://${login}${members.map(({ host }) => host).join(',')}/${query && `?${query}`}`;
}

async function discard(members, folder) {
  await Promise.all(members.map((member) => member.kill()));
  await rm(folder, { recursive: true, force: true });
}
