/** Bulk commands on the destination's documents. */
import type { ClientSession } from 'mongodb';
import pLimit from 'p-limit';
import type { Collection } from '../../bookmark/format.js';
import { keyOf } from '../../bson/key.js';
import { numberAt } from '../../bson/reader.js';
import { build, type Fields, uuid } from '../../bson/writer.js';
import { MB } from '../../common/units.js';
import { settle } from '../../engine/concurrency.js';
import { gone } from '../../engine/mapping.js';
import { nameOf } from '../../namespaces/namespace.js';
import { join, recycle } from '../buffers.js';
import type { CommandOptions } from '../connection.js';
import { queryBatches } from '../cursor.js';
import { storageOf } from '../deployment.js';
import { Code, hasCode, type Refusal, refusalsIn, ServerError } from '../errors.js';
import { idFilters } from '../id-filters.js';
import { render } from '../render.js';
import type { Features } from './features.js';
import { MAX_NUMBERED_STATEMENTS } from './numbered-writes.js';
import { removal } from './statements.js';
import { MAJORITY, type Target } from './target.js';

export interface Outcome<Item> {
  /** Documents inserted, matched or deleted. */
  readonly count: number;
  readonly refused: Refusal<Item>[];
}

/** A refused statement, which ended the transaction that it was in. */
export class RefusedInTransaction extends Error {
  constructor(
    readonly collection: Collection,
    readonly refusal: Refusal<Buffer | undefined>,
  ) {
    super(refusal.message);
  }
}

export function refusedError(
  collection: Collection,
  { item, code, message }: Refusal<Buffer | undefined>,
): ServerError {
  const what = item ? `the document ${render(keyOf(item))}` : 'a write';
  return new ServerError('destination', `${what} in ${collection.destination}`, code, message);
}

/** The server takes no write to a capped or system collection, buckets included, in a transaction. */
export const canJoinTransaction = ({ kind, destination }: Collection) =>
  kind !== 'capped' && kind !== 'timeseries' && nameOf(destination) !== 'system.js';

export const KEYS_ONLY = build({ _id: 1 });

const FIELD = { insert: 'documents', update: 'updates', delete: 'deletes' } as const;
type Verb = keyof typeof FIELD;

const MAX_COMMAND_BYTES = 8 * MB;
const MAX_COMMAND_STATEMENTS = 10_000;
/** Fewer statements than this are not worth a command, and a server thread, of their own. */
const MIN_COMMAND_STATEMENTS = 500;

const shareOf = (statements: number, lanes: number) => Math.max(Math.ceil(statements / lanes), MIN_COMMAND_STATEMENTS);

export class Writes {
  constructor(
    private readonly target: Target,
    readonly features: Features,
    private readonly session: ClientSession,
  ) {}

  get inTransaction(): boolean {
    return this.session.inTransaction();
  }

  /** One statement an item, in any order, unless the collection is capped: that stops at its first refusal. */
  async each<Item>(
    collection: Collection,
    verb: Verb,
    all: readonly Item[],
    statementOf: (item: Item) => Buffer,
  ): Promise<Outcome<Item>> {
    const { target } = this;
    const isSerial = this.inTransaction || collection.kind === 'capped';
    const lanes = isSerial ? 1 : target.options.limits.parallel;
    const mayGroup = verb === 'update' && target.deployment.isReplicaSet && !isSerial && canJoinTransaction(collection);
    const group = mayGroup ? await target.grouped.sizeFor(collection, all.length) : 0;
    const share = shareOf(all.length, lanes);
    const most = Math.min(share, group || share, MAX_COMMAND_STATEMENTS);
    const refused: Refusal<Item>[] = [];
    let count = 0;
    let next = 0;
    const take = () => {
      const statements: Buffer[] = [];
      let bytes = 0;
      while (next < all.length && statements.length < most && bytes < MAX_COMMAND_BYTES) {
        const statement = statementOf(all[next++] as Item);
        statements.push(statement);
        bytes += statement.length;
      }
      return join(statements, bytes);
    };
    const lane = async () => {
      while (next < all.length && !(isSerial && refused.length > 0)) {
        const first = next;
        const bytes = take();
        const send = (number?: Fields, sessionId?: string) => this.send(collection, verb, bytes, { number, sessionId });
        const outcome =
          (group > 0 ? await target.grouped.send(target.numbered, collection, send) : undefined) ??
          (await (this.mayNumber(all.length) ? target.numbered.send(send) : send()));
        recycle(bytes);
        count += outcome.count;
        for (const refusal of outcome.refused) refused.push({ ...refusal, item: all[first + refusal.item] as Item });
      }
    };
    await settle(Array.from({ length: Math.min(lanes, all.length) }, lane), () => {
      next = all.length;
    });
    return { count, refused };
  }

  /** One command. A refusal's item is the index of its statement. */
  async send(
    collection: Collection,
    verb: Verb,
    statements: Buffer,
    { number, ...how }: { number?: Fields } & Pick<CommandOptions, 'sessionId' | 'thread'> = {},
  ): Promise<Outcome<number>> {
    const { deployment } = this.target;
    const { database, name, fields } = storageOf(deployment, collection.destination, collection.kind);
    const command = {
      [verb]: name,
      ordered: this.inTransaction || collection.kind === 'capped',
      ...fields,
      ...this.guards(collection, verb),
      writeConcern: this.inTransaction ? undefined : MAJORITY,
      ...number,
    };
    const options = { ...how, session: this.session, sequence: { field: FIELD[verb], bytes: statements } };
    const reply = await this.target
      .limitWrites(() => deployment.connection.command(database, command, options))
      .catch((error: unknown) =>
        Promise.reject(hasCode(error, Code.CollectionUUIDMismatch) ? gone(collection) : error),
      );
    const refused = refusalsIn(reply, 'destination');
    for (const refusal of refused) {
      if (refusal.code === Code.CollectionUUIDMismatch) throw gone(collection);
      if (this.inTransaction) throw new RefusedInTransaction(collection, { ...refusal, item: undefined });
    }
    return { count: numberAt(reply, 'n') ?? 0, refused };
  }

  async remove(collection: Collection, keys: readonly Buffer[]): Promise<void> {
    const { parallel } = this.target.options.limits;
    const limit = pLimit(this.inTransaction || collection.kind === 'capped' ? 1 : parallel);
    const removeAll = (q: Buffer) => this.send(collection, 'delete', build({ q, limit: 0 }));
    // One statement for many documents is quicker, but cannot be numbered.
    const outcomes = await settle<Outcome<unknown>>(
      this.mayNumber(keys.length)
        ? [this.each(collection, 'delete', keys, (key) => removal(key))]
        : idFilters(keys, shareOf(keys.length, parallel)).map((filter) => limit(removeAll, filter)),
    );
    const refused = outcomes.flatMap((outcome) => outcome.refused);
    if (refused[0]) throw refusedError(collection, { ...refused[0], item: undefined });
  }

  /** The destination's documents with these keys, or only some of their fields. */
  async *find(collection: Collection, keys: readonly Buffer[], projection?: Buffer): AsyncGenerator<Buffer[]> {
    for (const filter of idFilters(keys)) {
      yield* this.query(collection, {
        filter,
        projection,
        batchSize: keys.length + 1,
      });
    }
  }

  query(collection: Collection, query: Fields): AsyncGenerator<Buffer[]> {
    const { deployment } = this.target;
    const { database, name, fields } = storageOf(deployment, collection.destination, collection.kind);
    return queryBatches(
      deployment.connection,
      database,
      { find: name, ...query, ...fields },
      { session: this.session },
    );
  }

  private mayNumber(statements: number): boolean {
    return statements <= MAX_NUMBERED_STATEMENTS && this.target.deployment.isReplicaSet && !this.inTransaction;
  }

  private guards({ destination, destinationId, kind }: Collection, verb: Verb): Fields {
    const isChecked = this.features.checksUuid && destinationId !== undefined && kind !== 'timeseries';
    const collectionUUID = isChecked ? uuid(destinationId) : undefined;
    if (verb === 'delete') return { collectionUUID };
    return {
      collectionUUID,
      // The source may hold documents from before its validator.
      bypassDocumentValidation: this.target.deployment.privileges.allow('bypassDocumentValidation', destination),
      bypassEmptyTsReplacement: this.features.keepsEmptyTimestamps || undefined,
    };
  }
}
