import type { ClientSession, MongoClient } from 'mongodb';
import { build, type Fields } from '../bson/writer.js';
import { formatDuration } from '../common/units.js';
import { type Reply, type Request, send } from './driver.js';
import { failureOf, type SideName, translate } from './errors.js';
import type { Thread } from './threads/thread.js';

export interface CommandOptions extends Omit<Request, 'database' | 'body'> {
  /** Carries the command in place of the main thread. */
  readonly thread?: Thread | undefined;
}

/** These commands name a collection with its database. */
const OF_NAMESPACE = new Set(['renameCollection', 'shardCollection', 'refineCollectionShardKey', 'split', 'moveChunk']);
const READS = new Set(['find', 'aggregate', 'count']);
const asksForNothing = ({ batchSize, cursor }: Fields) =>
  (batchSize ?? (cursor as Fields | undefined)?.batchSize) === 0;
const STALL_NOTICE_MS = 3000;
const MAX_PATIENCE_MS = 3_600_000;

/** Sends commands to one side and returns their replies undecoded. */
export class Connection {
  /** Whether that command says that it may write through a block, which only a server without access control believes. */
  claimsBypass = (_command: string) => false;
  /** Keeps back why a query failed on a document, since the server then quotes the value. */
  hidesValues = false;
  private readonly awaited = new Set<{ since: number }>();
  private patienceMS: number;

  constructor(
    readonly side: SideName,
    readonly client: MongoClient,
  ) {
    this.patienceMS = client.options.socketTimeoutMS;
  }

  async command(database: string, command: Fields, options: CommandOptions = {}): Promise<Buffer> {
    return (await this.exchange(database, command, options)).body;
  }

  async exchange(database: string, command: Fields, { thread, ...options }: CommandOptions = {}): Promise<Reply> {
    const [name = '', subject] = Object.entries(command)[0] ?? [];
    const socketTimeoutMS = options.socketTimeoutMS ?? this.patienceMS;
    const wait = { since: performance.now() };
    if (options.socketTimeoutMS !== 0) this.awaited.add(wait);
    try {
      const request = {
        ...options,
        socketTimeoutMS,
        database,
        body: build(this.claimsBypass(name) ? { ...command, mayBypassWriteBlocking: true } : command),
      };
      return await (thread ? thread.send(this.side, request) : send(this.client, request));
    } catch (error) {
      // A request that is merely slow would otherwise time out for ever.
      if (failureOf(error).isTimeout) {
        this.patienceMS = Math.max(this.patienceMS, Math.min(socketTimeoutMS * 2, MAX_PATIENCE_MS));
      }
      const target =
        typeof subject !== 'string' ? database : OF_NAMESPACE.has(name) ? subject : `${database}.${subject}`;
      const isOfData = this.hidesValues && (name === 'getMore' || (READS.has(name) && !asksForNothing(command)));
      throw translate(
        error,
        this.side,
        `${name} on ${target}`,
        isOfData ? 'the reason is left out, since it may quote a hidden field' : undefined,
      );
    } finally {
      this.awaited.delete(wait);
    }
  }

  startSession(): ClientSession {
    return this.client.startSession({ causalConsistency: false });
  }

  stall(): string | undefined {
    const [oldest] = this.awaited;
    const waited = oldest ? performance.now() - oldest.since : 0;
    return waited < STALL_NOTICE_MS ? undefined : `the ${this.side}: no answer for ${formatDuration(waited / 1000)}`;
  }

  close(): Promise<void> {
    return this.client.close();
  }
}
