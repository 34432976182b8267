import { Deployment } from '../support/deployment.js';
import { mongodFor } from '../support/mongod-binary.js';
import { startReplicaSet } from '../support/servers.js';
import { waitUntil } from '../support/wait.js';

const EXCEEDED_TIME_LIMIT = 262;

const PARAMETERS = {
  ttlMonitorEnabled: false,
  ttlMonitorSleepSecs: 1,
  // Parallel appliers give each member a natural order of its own, which convertToCapped would make the true one.
  replWriterThreadCount: 1,
  // Small transactions then span several oplog entries, as those over 16 MB do.
  maxNumberOfTransactionOperationsInSingleOplogEntry: 3,
};

/** Two three-member sets that seed after seed runs on, and the faults that can be done to them. */
export class Arena {
  static async start() {
    const startSide = async (name) =>
      startReplicaSet({ name, members: 3, oplogSize: 200, binary: await mongodFor(name), parameters: PARAMETERS });
    const sides = await Promise.allSettled([startSide('source'), startSide('dest')]);
    const failed = sides.find(({ reason }) => reason);
    if (failed) {
      await Promise.all(sides.map(({ value }) => value?.stop()));
      throw failed.reason;
    }
    return new Arena(sides[0].value, sides[1].value);
  }

  constructor(source, dest) {
    this.source = source;
    this.dest = dest;
  }

  /** The same servers, as a reverse sees them. */
  get reversed() {
    return new Arena(this.dest, this.source);
  }

  async wipe() {
    for (const arena of [this, this.reversed]) {
      await arena.setDestinationTtlPasses(false);
      await arena.setDestinationRefusesWrites(false);
      await waitUntil('the set is not blocked', () => arena.dest.unblock().then(() => true));
    }
    const empty = async (side) => {
      for (const name of await side.databases()) await side.db(name).dropDatabase();
      return (await side.databases()).length === 0;
    };
    await Promise.all([this.source, this.dest].map((side) => waitUntil('the set is empty', () => empty(side))));
  }

  /** The source never expires anything, so a TTL that is armed on the destination meanwhile loses documents. */
  setDestinationTtlPasses(ttlMonitorEnabled) {
    return this.#onEachDestinationMember({ setParameter: 1, ttlMonitorEnabled });
  }

  /** A write takes a millisecond, so a kill alone seldom falls between reading a change and writing it. */
  setDestinationRefusesWrites(refuses) {
    const data = { failCommands: ['insert', 'update', 'delete'], errorCode: EXCEEDED_TIME_LIMIT };
    return this.#onEachDestinationMember({
      configureFailPoint: 'failCommand',
      mode: refuses ? 'alwaysOn' : 'off',
      data,
    });
  }

  async #onEachDestinationMember(command) {
    for (const member of this.dest.members) {
      const server = new Deployment(this.dest.directUri(member));
      await server.admin(command).finally(() => server.close());
    }
  }

  /** Kills the source's client cursors, idle or in use, and returns how many. The members' own have no session. */
  killCursors() {
    return this.source.killCursors({ lsid: { $exists: true }, ns: { $not: /^admin\./ } });
  }

  /** Waits until the source has stopped changing: an index build outlives the client that an election cut off. */
  async settle() {
    const building = {
      currentOp: 1,
      $all: true,
      desc: /^IndexBuildsCoordinator/,
      'command.createIndexes': { $exists: true },
    };
    await waitUntil('no index is being built', async () => (await this.source.admin(building)).inprog.length === 0);
    const note = { appendOplogNote: 1, data: { settled: true }, writeConcern: { w: 'majority' } };
    await waitUntil('every write is on a majority', () => this.source.admin(note));
  }

  async isWhole() {
    const members = async (side) => (await side.admin({ replSetGetStatus: 1 })).members;
    const all = await Promise.all([this.source, this.dest].map(members)).catch(() => undefined);
    return all?.flat().every(({ health }) => health === 1) ?? false;
  }

  stop() {
    return Promise.all([this.source.stop(), this.dest.stop()]);
  }
}
