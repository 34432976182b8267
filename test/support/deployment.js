import { MongoClient } from 'mongodb';

const INTERNAL_DATABASES = ['admin', 'config', 'local'];

const USER_WRITES_BLOCKED = 371;

/** A running replica set or standalone server, as a test sees it. Its own writes wait for a majority. */
export class Deployment {
  #clientOptions;

  constructor(uri, clientOptions = {}) {
    this.#clientOptions = clientOptions;
    this.uri = uri;
    this.client = new MongoClient(uri, { w: 'majority', appName: 'test', ...clientOptions });
  }

  db(name) {
    return this.client.db(name);
  }

  collection(namespace) {
    const dot = namespace.indexOf('.');
    return this.db(namespace.slice(0, dot)).collection(namespace.slice(dot + 1));
  }

  admin(command) {
    return this.db('admin').command(command);
  }

  /** The newest oplog entry's time, as `seconds:increment`. */
  async position() {
    const { ts } = (await this.admin({ isMaster: 1 })).lastWrite.opTime;
    return `${ts.t}:${ts.i}`;
  }

  async databases() {
    const { databases } = await this.admin({ listDatabases: 1, nameOnly: true });
    return databases.map(({ name }) => name).filter((name) => !INTERNAL_DATABASES.includes(name));
  }

  /** Every collection and view of the user databases, sorted. */
  async namespaces() {
    const namespaces = [];
    for (const database of await this.databases()) {
      const collections = await this.db(database).listCollections({}, { nameOnly: true }).toArray();
      namespaces.push(...collections.map(({ name }) => `${database}.${name}`));
    }
    return namespaces.filter((namespace) => !namespace.endsWith('.system.views')).sort();
  }

  /** Turns a fail point on. `reached()` resolves once the server has entered it. */
  async failPoint(name, data = {}, mode = 'alwaysOn') {
    const { count } = await this.admin({ configureFailPoint: name, mode, data });
    return {
      reached: (times = 1) => this.admin({ waitForFailPoint: name, timesEntered: count + times, maxTimeMS: 60_000 }),
      off: () => this.admin({ configureFailPoint: name, mode: 'off' }),
    };
  }

  /** Kills the cursors whose entries in `$currentOp` match, and returns how many. */
  async killCursors(filter) {
    const open = { ...filter, 'cursor.cursorId': { $exists: true } };
    const pipeline = [{ $currentOp: { allUsers: true, idleCursors: true } }, { $match: open }];
    let killed = 0;
    for (const { ns, cursor } of await this.db('admin').aggregate(pipeline, { promoteLongs: false }).toArray()) {
      const { db, collectionName } = this.collection(ns);
      killed += (await db.command({ killCursors: collectionName, cursors: [cursor.cursorId] })).cursorsKilled.length;
    }
    return killed;
  }

  /** Whether it refuses a write because of a write block. */
  isBlocked() {
    return this.collection('probe.writes')
      .insertOne({})
      .then(
        () =>
          this.db('probe')
            .dropDatabase()
            .then(() => false),
        (error) => error.code === USER_WRITES_BLOCKED || Promise.reject(error),
      );
  }

  /** On a new connection: with no block to lift, the command fails on one that last wrote before an election. */
  async unblock() {
    const fresh = new Deployment(this.uri, this.#clientOptions);
    try {
      await fresh.admin({ setUserWriteBlockMode: 1, global: false });
    } catch (error) {
      if (!['CommandNotFound', 'IllegalOperation'].includes(error.codeName)) throw error;
    } finally {
      await fresh.close();
    }
  }

  /** Notes the server's parameters, and returns a function that undoes all that a test did from then on. */
  async checkpoint() {
    const before = await this.admin({ getParameter: '*' });
    return async () => {
      await this.admin({ configureFailPoint: 'failCommand', mode: 'off' });
      for (const [name, value] of Object.entries(await this.admin({ getParameter: '*' }))) {
        if (name.startsWith('failpoint.') && value.mode !== before[name].mode) {
          await this.admin({ configureFailPoint: name.slice('failpoint.'.length), mode: 'off' });
        } else if (typeof value !== 'object' && value !== before[name]) {
          await this.admin({ setParameter: 1, [name]: before[name] });
        }
      }
      await this.unblock();
      await this.#wipe();
    };
  }

  async #wipe() {
    // An open transaction would block the drops, and a killed run's write could land after them.
    await this.admin({ killAllSessions: [] }).catch((error) => {
      if (error.codeName !== 'Interrupted') throw error;
    });
    for (const name of await this.collection('admin.system.users').distinct('db')) {
      await this.db(name).command({ dropAllUsersFromDatabase: 1 });
    }
    for (const name of await this.collection('admin.system.roles').distinct('db')) {
      await this.db(name).command({ dropAllRolesFromDatabase: 1 });
    }
    for (const name of await this.databases()) {
      await this.db(name).command({ profile: 0 });
      await this.db(name).dropDatabase();
    }
  }

  close() {
    return this.client.close();
  }
}
