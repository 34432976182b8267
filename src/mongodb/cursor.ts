import type { ClientSession } from 'mongodb';
import { documentAt, field, items, stringAt, Value } from '../bson/reader.js';
import type { Fields } from '../bson/writer.js';
import { nameOf } from '../namespaces/namespace.js';
import type { CommandOptions, Connection } from './connection.js';
import type { Server } from './driver.js';

/** A server cursor whose batches stay BSON arrays, so that a batch costs no object per document. */
export class Cursor {
  /** The member that holds the cursor, after the first batch. */
  server: Server | undefined;
  /** Where the last batch ended, if the query asked for that. */
  resumeToken: Buffer | undefined;
  private id: Value | undefined;
  private collection = '';
  private readonly session: ClientSession;

  constructor(
    private readonly connection: Connection,
    private readonly database: string,
    private readonly command: Fields,
    private readonly options: CommandOptions = {},
  ) {
    this.session = options.session ?? connection.startSession();
  }

  get isOpen(): boolean {
    return this.server === undefined || this.id !== undefined;
  }

  /** `more` is added to every `getMore`. */
  async next(more: Fields = {}): Promise<Buffer> {
    const command = this.id ? { getMore: this.id, collection: this.collection, ...more } : this.command;
    const options = { ...this.options, session: this.session, server: this.server ?? this.options.server };
    const reply = await this.connection.exchange(this.database, command, options);
    const cursor = documentAt(reply.body, 'cursor');
    const batch = cursor && documentAt(cursor, this.id ? 'nextBatch' : 'firstBatch');
    if (!cursor || !batch) throw new Error(`the ${this.connection.side} answered a query without a cursor`);
    const id = field(cursor, 'id');
    // Copies, since the reply may be recycled.
    const token = documentAt(cursor, 'postBatchResumeToken');
    this.id = id?.bytes.some(Boolean) ? new Value(id.type, Buffer.from(id.bytes)) : undefined;
    this.resumeToken = token && Buffer.from(token);
    this.collection = nameOf(stringAt(cursor, 'ns') ?? '');
    this.server = reply.server;
    return batch;
  }

  /** Never waits for the server: a cursor that cannot be reached times out there by itself. */
  close(): void {
    const { connection, session, server, id } = this;
    const killed =
      id && !session.inTransaction()
        ? connection.command(this.database, { killCursors: this.collection, cursors: [id] }, { session, server })
        : Promise.resolve();
    killed.finally(() => (this.options.session ? undefined : session.endSession())).catch(() => {});
  }
}

export async function* queryBatches(...query: ConstructorParameters<typeof Cursor>): AsyncGenerator<Buffer[]> {
  const cursor = new Cursor(...query);
  try {
    while (cursor.isOpen) yield items(await cursor.next());
  } finally {
    cursor.close();
  }
}

export async function collect(batches: AsyncIterable<readonly Buffer[]>): Promise<Buffer[]> {
  const all: (readonly Buffer[])[] = [];
  for await (const batch of batches) all.push(batch);
  return all.flat();
}

/** Every result of a query whose results are known to be few. */
export const queryAll = (...query: ConstructorParameters<typeof Cursor>) => collect(queryBatches(...query));
