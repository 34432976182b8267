import type { ClientSession } from 'mongodb';
import pLimit, { type LimitFunction } from 'p-limit';
import type { Fields } from '../../bson/writer.js';
import type { Log, SinkHost } from '../../engine/contracts.js';
import type { Limits } from '../../engine/limits.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import type { Renames } from '../../namespaces/renames.js';
import type { Turn } from '../../namespaces/route.js';
import type { Deployment } from '../deployment.js';
import { idOfSession } from '../driver.js';
import { translate } from '../errors.js';
import { GroupedUpdates } from './grouped-updates.js';
import { NumberedWrites } from './numbered-writes.js';

export interface SinkOptions {
  readonly renames: Renames;
  readonly limits: Pick<Limits, 'parallel' | 'maxWrites'>;
  readonly indexes: boolean;
  readonly hashedIndexes: boolean;
  readonly users: boolean;
  readonly consistent: boolean;
  /** Those that are to differ from the source's, by its namespaces. */
  readonly shardKeys: ReadonlyMap<string, Buffer>;
  readonly sourceIsSharded: boolean;
  /** Before 5.3, a write to many documents also logs what it does to a shard's leftovers from chunk moves. */
  readonly sourceLogsOrphans: boolean;
  /** Present after a reverse. */
  readonly turn?: Turn | undefined;
  /** Whether the source can resize a capped collection; such a source also logs its evictions. */
  readonly sourceResizes: boolean;
  /** The newest format in which the source can hold a time series' buckets. */
  readonly sourceBucketFormat: number;
  /** How much may wait in memory for a unique key to come free. */
  readonly maxHeldBytes: number;
}

export const MAJORITY = { w: 'majority' };

/** The destination during a run: what each part of the sink works with. */
export class Target {
  /** Carries every write of the present attempt, so that the next attempt can end them all. */
  session: ClientSession;
  /** The same for transactions, which need a session to themselves. */
  transactionSession: ClientSession;
  numbered = new NumberedWrites();
  readonly grouped: GroupedUpdates;
  readonly limitWrites: LimitFunction;

  constructor(
    readonly deployment: Deployment,
    readonly host: SinkHost,
    readonly options: SinkOptions,
    readonly log: Log,
  ) {
    this.grouped = new GroupedUpdates(deployment);
    this.limitWrites = pLimit(options.limits.maxWrites);
    this.session = deployment.connection.startSession();
    this.transactionSession = deployment.connection.startSession();
  }

  /** Replaces the sessions, and returns the new ones' ids. */
  renewSessions(): string[] {
    this.session = this.deployment.connection.startSession();
    this.transactionSession = this.deployment.connection.startSession();
    this.numbered = new NumberedWrites();
    this.limitWrites.concurrency = this.options.limits.maxWrites;
    return [idOfSession(this.session), idOfSession(this.transactionSession), ...this.numbered.sessionIds];
  }

  /** A schema change, durable when it resolves. A slow one is timed out only by the driver's heartbeat. */
  change(database: string, command: Fields, isSlow = false): Promise<Buffer> {
    const options = { session: this.session, socketTimeoutMS: isSlow ? 0 : undefined };
    return this.deployment.connection.command(database, { ...command, writeConcern: MAJORITY }, options);
  }

  /** `command` on that namespace, with these fields after it. */
  changeCollection(command: string, namespace: string, fields: Fields = {}): Promise<Buffer> {
    return this.change(databaseOf(namespace), { [command]: nameOf(namespace), ...fields });
  }

  startTransaction(): void {
    this.transactionSession.startTransaction({ readConcern: { level: 'local' }, writeConcern: { w: 'majority' } });
  }

  async endTransaction(how: 'commit' | 'abort'): Promise<void> {
    const session = this.transactionSession;
    await (how === 'commit' ? session.commitTransaction() : session.abortTransaction()).catch((error: unknown) => {
      throw translate(error, 'destination', 'a transaction');
    });
  }

  canModify(namespace: string): boolean {
    return this.deployment.privileges.allow('collMod', namespace);
  }
}
