import { type ClientSession, type MongoClient, MongoNetworkTimeoutError } from 'mongodb';
import { build, type Fields } from '../bson/writer.js';
import { formatDuration } from '../units.js';
import { type Reply, type Request, send } from './driver.js';
import { type SideName, translate } from './errors.js';

export type CommandOptions = Omit<Request, 'database' | 'name' | 'body'>;

const STALL_NOTICE_MS = 3000;
const MAX_PATIENCE_MS = 3_600_000;

/** Sends commands to one side and returns their replies undecoded. */
export class Connection {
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

  async exchange(database: string, command: Fields, options: CommandOptions = {}): Promise<Reply> {
    const [name = '', subject] = Object.entries(command)[0] ?? [];
    const socketTimeoutMS = options.socketTimeoutMS ?? this.patienceMS;
    const request = { since: performance.now() };
    if (options.socketTimeoutMS !== 0) this.awaited.add(request);
    try {
      return await send(this.client, { ...options, socketTimeoutMS, database, name, body: build(command) });
    } catch (error) {
      // A request that is merely slow would otherwise time out for ever.
      if (error instanceof MongoNetworkTimeoutError) {
        this.patienceMS = Math.max(this.patienceMS, Math.min(socketTimeoutMS * 2, MAX_PATIENCE_MS));
      }
      const target = typeof subject === 'string' && name !== 'renameCollection' ? `${database}.${subject}` : database;
      throw translate(error, this.side, `${name} on ${target}`);
    } finally {
      this.awaited.delete(request);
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
