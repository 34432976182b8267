/** Queries a collection by its UUID, so that a rename cannot put another collection's documents in the answer. */
import { type Fields, uuid } from '../../bson/writer.js';
import { TransientError } from '../../common/errors.js';
import type { Stored } from '../../engine/contracts.js';
import { databaseOf } from '../../namespaces/namespace.js';
import type { CommandOptions } from '../connection.js';
import { Cursor } from '../cursor.js';
import { type Deployment, isAtLeast, storageOf } from '../deployment.js';
import { Code, hasCode } from '../errors.js';
import { findCollection } from '../listing.js';
import type { SourceCatalog } from './catalog.js';
import type { History } from './history.js';

export interface FindOptions extends Pick<CommandOptions, 'signal' | 'server' | 'thread'> {
  /** What to add to each `getMore`. */
  more?(): Fields;
}

export interface Found {
  /** The documents, as a BSON array. */
  readonly array: Buffer;
  readonly resumeToken: Buffer | undefined;
}

export class Finder {
  constructor(
    private readonly deployment: Deployment,
    private readonly history: History,
    private readonly catalog: SourceCatalog,
  ) {}

  /** The query's batches. There are none if the collection has been dropped. */
  async *find(collection: Stored, query: Fields, { more, ...options }: FindOptions = {}): AsyncGenerator<Found> {
    let namespace: string | undefined = collection.source;
    for (let tries = 0; namespace !== undefined; tries++) {
      if (tries > 3) throw new TransientError(`the source: ${collection.source} keeps changing its name`);
      const { connection } = this.deployment;
      const command = this.command(collection, namespace, query);
      const cursor = new Cursor(connection, databaseOf(namespace), command, { ...this.history.reading, ...options });
      try {
        const first = await this.firstBatch(cursor, collection, namespace);
        if (first) {
          yield { array: first, resumeToken: cursor.resumeToken };
          while (cursor.isOpen) yield { array: await cursor.next(more?.()), resumeToken: cursor.resumeToken };
          return;
        }
      } finally {
        cursor.close();
      }
      namespace = await this.presentName(collection);
    }
  }

  /** `backup` may name a collection by its UUID; `read` may not, and a mongos takes none. */
  private byUuid(collection: Stored): boolean {
    const isRaw = storageOf(this.deployment, collection.source, collection.kind).fields.rawData;
    return this.deployment.privileges.allow('useUUID') && !isRaw && !this.deployment.isSharded;
  }

  private command(collection: Stored, namespace: string, query: Fields): Fields {
    if (this.byUuid(collection)) return { find: uuid(collection.id), ...query };
    const { name, fields } = storageOf(this.deployment, namespace, collection.kind);
    // From 7.0 a name is resolved as of the read's snapshot, which a later listing cannot check.
    const checked = isAtLeast(this.deployment, 7) && collection.kind !== 'timeseries';
    return { find: name, ...query, ...fields, collectionUUID: checked ? uuid(collection.id) : undefined };
  }

  /** Nothing if the query did not reach that collection. */
  private async firstBatch(cursor: Cursor, collection: Stored, namespace: string): Promise<Buffer | undefined> {
    try {
      const batch = await cursor.next();
      if (this.byUuid(collection)) return batch;
      const found = await findCollection(this.deployment, namespace);
      return found && found.kind !== 'view' && found.id === collection.id ? batch : undefined;
    } catch (error) {
      if (hasCode(error, Code.NamespaceNotFound, Code.CollectionUUIDMismatch)) return undefined;
      throw error;
    }
  }

  private async presentName({ id, source }: Stored): Promise<string | undefined> {
    const found = await this.catalog.locate(id, databaseOf(source));
    if (found || !this.deployment.isReplicated) return found?.namespace;
    // A drop that only the primary has could still be rolled back.
    await this.history.committed(await this.history.now());
    return (await this.catalog.locate(id, databaseOf(source)))?.namespace;
  }
}
