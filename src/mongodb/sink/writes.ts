/** Bulk commands on the destination's documents. */
import type { ClientSession } from 'mongodb';
import type { Collection } from '../../bookmark/format.js';
import { keyOf } from '../../bson/key.js';
import { documentAt, items, numberAt, stringAt } from '../../bson/reader.js';
import { build, type Fields, uuid } from '../../bson/writer.js';
import { settle } from '../../engine/concurrency.js';
import { ExitCode, MirrorError } from '../../errors.js';
import { MB } from '../../units.js';
import { queryBatches } from '../cursor.js';
import { storageOf } from '../deployment.js';
import { Code, hasCode, isTransientCode, PassingError, ServerError } from '../errors.js';
import { idFilters } from '../id-filters.js';
import { render } from '../render.js';
import type { Features } from './features.js';
import { MAX_NUMBERED_STATEMENTS } from './numbered-writes.js';
import { removal } from './statements.js';
import { MAJORITY, type Target } from './target.js';

export interface Refusal<Item> {
  readonly item: Item;
  readonly code: number;
  readonly message: string;
}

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

const FIELD = { insert: 'documents', update: 'updates', delete: 'deletes' } as const;
type Verb = keyof typeof FIELD;

const MAX_COMMAND_BYTES = 8 * MB;
const MAX_COMMAND_STATEMENTS = 10_000;
/** Fewer statements than this are not worth a command, and a server thread, of their own. */
const MIN_COMMAND_STATEMENTS = 500;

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
    isNumbered = this.mayNumber(all.length),
  ): Promise<Outcome<Item>> {
    const isSerial = this.inTransaction || collection.kind === 'capped';
    const lanes = isSerial ? 1 : this.target.options.parallel;
    const most = Math.min(Math.max(Math.ceil(all.length / lanes), MIN_COMMAND_STATEMENTS), MAX_COMMAND_STATEMENTS);
    const refused: Refusal<Item>[] = [];
    let count = 0;
    let next = 0;
    const lane = async () => {
      while (next < all.length && !(isSerial && refused.length > 0)) {
        const first = next;
        const statements: Buffer[] = [];
        for (let bytes = 0; next < all.length && statements.length < most && bytes < MAX_COMMAND_BYTES; ) {
          const statement = statementOf(all[next++] as Item);
          statements.push(statement);
          bytes += statement.length;
        }
        const send = (...numbering: [Fields?, string?]) => this.send(collection, verb, statements, ...numbering);
        const outcome = await (isNumbered ? this.target.numbered.send(send) : send());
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
    chunks: readonly Buffer[],
    number?: Fields,
    sessionId?: string,
  ): Promise<Outcome<number>> {
    const { deployment } = this.target;
    const { database, name, fields } = storageOf(deployment, collection.destination, collection.kind);
    const command = {
      [verb]: name,
      ordered: this.inTransaction || collection.kind === 'capped',
      ...fields,
      ...this.guards(collection, verb),
      ...number,
      writeConcern: this.inTransaction ? undefined : MAJORITY,
    };
    const reply = await deployment.connection
      .command(database, command, { session: this.session, sessionId, sequence: { field: FIELD[verb], chunks } })
      .catch((error: unknown) =>
        Promise.reject(hasCode(error, Code.CollectionUUIDMismatch) ? gone(collection) : error),
      );
    const refused = items(documentAt(reply, 'writeErrors')).map((error) => ({
      item: numberAt(error, 'index') ?? 0,
      code: numberAt(error, 'code') ?? 0,
      message: stringAt(error, 'errmsg') ?? '',
    }));
    for (const refusal of refused) {
      if (isTransientCode(refusal.code)) throw new PassingError('destination', refusal.code, refusal.message);
      if (refusal.code === Code.CollectionUUIDMismatch) throw gone(collection);
      if (this.inTransaction) throw new RefusedInTransaction(collection, { ...refusal, item: undefined });
    }
    return { count: numberAt(reply, 'n') ?? 0, refused };
  }

  async remove(collection: Collection, keys: readonly Buffer[]): Promise<void> {
    // One statement for many documents is quicker, but cannot be numbered.
    const { refused } = await (this.mayNumber(keys.length)
      ? this.each(collection, 'delete', keys, removal)
      : this.each(collection, 'delete', idFilters(keys), (q) => build({ q, limit: 0 }), false));
    if (refused[0]) throw refusedError(collection, { ...refused[0], item: undefined });
  }

  /** The destination's documents with these keys, or only their keys. */
  async *find(collection: Collection, keys: readonly Buffer[], keysOnly = false): AsyncGenerator<Buffer[]> {
    for (const filter of idFilters(keys)) {
      yield* this.query(collection, {
        filter,
        projection: keysOnly ? { _id: 1 } : undefined,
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

function gone({ destination }: Collection): MirrorError {
  return new MirrorError(
    `${destination} was dropped or replaced on the destination by someone else.`,
    'Keep other writers off the mirrored collections, and start again with --forceDump --drop.',
    ExitCode.failed,
  );
}
