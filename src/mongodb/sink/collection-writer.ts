/** Brings the documents of one collection to the state that a fold describes. */

import type { Collection } from '../../bookmark/format.js';
import { identityOf, idOf } from '../../bson/key.js';
import { Type } from '../../bson/reader.js';
import { split } from '../../bson/sequence.js';
import { MB } from '../../common/units.js';
import type { DocumentChange } from '../../engine/changes.js';
import { settle } from '../../engine/concurrency.js';
import type { DocumentSink } from '../../engine/contracts.js';
import { collect } from '../cursor.js';
import { Code, type Refusal } from '../errors.js';
import { patch } from '../patch.js';
import { threadOf } from '../threads/thread.js';
import { mayBeUnreadable, requireReadable } from './bucket-formats.js';
import type { Folded } from './fold.js';
import { isPlainOverwrite, overwriteStatement } from './overwrites.js';
import { requireKnownKey } from './sharding.js';
import type { Aim } from './statements.js';
import { isInsertedExactly, MAX_STATEMENT_BYTES, replacement, update } from './statements.js';
import type { Target } from './target.js';
import type { Writes } from './writes.js';
import { KEYS_ONLY } from './writes.js';

/** Whole documents that the destination would not take. */
export type Refused = Refusal<Buffer>[];

const MAX_DOCUMENT_BYTES = 16 * MB;
/** The `_id` equals the stored one only under the collation; or the shard key holds what a query would take for an operator. */
const NO_REPLACEMENT: readonly number[] = [Code.ImmutableField, Code.ShardKeyNotFound];

export class CollectionWriter {
  constructor(
    protected readonly target: Target,
    protected readonly writes: Writes,
    protected readonly collection: Collection,
  ) {}

  /** Each document gets one statement, so all can go side by side. */
  async apply(folded: Iterable<Folded>): Promise<Refused> {
    const of = byKind(folded);
    const deleted = of.delete.map(documentOf);
    const remove = async () => this.writes.remove(this.collection, deleted).then((): Refused => []);
    // Under a collation, the delete of "a" would also take an "A" that was inserted after it.
    const deletesFirst = deleted.some(mayHoldText);
    if (deletesFirst) await remove();
    const rounds = [
      ...(deletesFirst ? [] : [remove]),
      () => this.insert(of.insert.map(patched)),
      () => this.replace(of.replace.map(patched)),
      () => this.update(of.update),
      () => this.put(this.reread(of.reread)),
    ];
    if (!this.writes.inTransaction) return (await settle(rounds.map((round) => round()))).flat();
    for (const round of rounds) await round();
    return [];
  }

  async mend({ missing, different, extra }: Parameters<DocumentSink['mend']>[1]): Promise<Refused> {
    await this.remove(extra);
    return (await settle([this.insert(missing), this.replace(different)])).flat();
  }

  /** Deletes every document before inserting any, so that none can meet a unique key that another is giving up. */
  async rewrite(folded: readonly Folded[]): Promise<Refused> {
    const of = (...kinds: Folded['kind'][]) => folded.filter(({ kind }) => kinds.includes(kind));
    const documents = [
      ...of('insert', 'replace').map(patched),
      ...(await collect(this.resolve(of('update')))),
      ...(await collect(this.reread(of('reread')))),
    ];
    await this.remove(folded.map(documentOf));
    return this.insert(documents);
  }

  /**
   * Whatever is refused is tried as a replacement. That overwrites a duplicate `_id`, which a clustered collection
   * reports under many codes, and meets any other obstacle again.
   */
  async insert(documents: readonly Buffer[]): Promise<Refused> {
    requireReadable(this.target, this.collection, documents);
    const plain: Buffer[] = [];
    const others: Buffer[] = [];
    for (const document of documents)
      (isInsertedExactly(document, this.writes.features) ? plain : others).push(document);
    const { refused } = await this.writes.each(this.collection, 'insert', plain, (document) => document);
    return this.replace([...others, ...refused.map(({ item }) => item)]);
  }

  /** The same for documents laid end to end, which are taken apart only if one is refused. */
  async insertSequence(bytes: Buffer): Promise<Refused> {
    if (mayBeUnreadable(this.target, this.collection)) return this.insert(split(bytes));
    const { refused } = await this.writes.send(this.collection, 'insert', bytes, { thread: threadOf(bytes) });
    if (refused.length === 0) return [];
    const documents = split(bytes);
    return this.replace(refused.map(({ item }) => documents[item] as Buffer));
  }

  /** Inserts the ones that turn out not to be there. */
  async replace(documents: readonly Buffer[]): Promise<Refused> {
    const { collection, writes } = this;
    requireReadable(this.target, collection, documents);
    const statementOf = (document: Buffer) => replacement(document, true, this.aimAt(document));
    const fits = (document: Buffer) =>
      document.length < MAX_STATEMENT_BYTES / 3 || statementOf(document).length <= MAX_STATEMENT_BYTES;
    const { refused } = await writes.each(collection, 'update', documents.filter(fits), statementOf);
    if (refused.some(({ code }) => code !== Code.DuplicateKey)) await requireKnownKey(this.target, collection);
    const isAwkward = ({ code, item }: Refusal<Buffer>) =>
      NO_REPLACEMENT.includes(code) ||
      (code === Code.RepeatedNameInLiteral && isInsertedExactly(item, writes.features));
    // A huge _id does not fit into a statement twice.
    const awkward = [...documents.filter((one) => !fits(one)), ...refused.filter(isAwkward).map(({ item }) => item)];
    await this.remove(awkward);
    const inserted = await writes.each(collection, 'insert', awkward, (document) => document);
    return [...refused.filter((refusal) => !isAwkward(refusal)), ...inserted.refused];
  }

  /** What a statement needs, beyond the `_id`, to reach that document. */
  protected aimAt(_document: Buffer): Aim | undefined {
    return undefined;
  }

  protected remove(documents: readonly Buffer[]): Promise<void> {
    return this.writes.remove(this.collection, documents);
  }

  /** Only a replay over a newer document can grow one past the limit. */
  protected isOvergrown(document: Buffer): boolean {
    return document.length > MAX_DOCUMENT_BYTES;
  }

  private async update(folded: readonly Folded[]): Promise<Refused> {
    const { collection, writes } = this;
    // An update can change a bucket's format, which only the whole result shows.
    if (mayBeUnreadable(this.target, collection)) return this.put(this.resolve(folded));
    const sent: Folded[] = [];
    const general = new Map<Folded, Buffer>();
    const local: Folded[] = [];
    for (const one of folded) {
      const isQuick = one.updates.length === 1 && isPlainOverwrite(firstUpdate(one));
      const statement = isQuick ? undefined : update(one.document, one.updates);
      if (statement) general.set(one, statement);
      (isQuick || statement ? sent : local).push(one);
    }
    const statementOf = (one: Folded) => general.get(one) ?? overwriteStatement(firstUpdate(one));
    const { count, refused } = await writes.each(collection, 'update', sent, statementOf);
    const failed = new Set(refused.map(({ item }) => item));
    for (const one of failed) local.push(one);
    const missing = count < sent.length - failed.size ? await this.absent(sent.filter((one) => !failed.has(one))) : [];
    return [...(await this.put(this.resolve(local))), ...(await this.put(this.recover(missing)))];
  }

  private async absent(folded: readonly Folded[]): Promise<Folded[]> {
    const wanted = byIdentity(folded.filter((one) => this.shouldExist(one)));
    for await (const keys of this.writes.find(this.collection, [...wanted.values()].map(documentOf), KEYS_ONLY)) {
      for (const key of keys) wanted.delete(identityOf(key));
    }
    return [...wanted.values()];
  }

  /** The documents that these updates lead to, worked out here from the destination's. */
  private async *resolve(folded: readonly Folded[]): AsyncGenerator<readonly Buffer[]> {
    const wanted = byIdentity(folded);
    const overgrown: Folded[] = [];
    for await (const documents of this.writes.find(this.collection, folded.map(documentOf))) {
      const results: Buffer[] = [];
      for (const document of documents) {
        const identity = identityOf(document);
        const one = wanted.get(identity);
        if (!one) continue;
        wanted.delete(identity);
        const result = patched({ document, updates: one.updates });
        if (this.isOvergrown(result)) overgrown.push(one);
        else results.push(result);
      }
      yield results;
    }
    yield* this.reread(overgrown);
    yield* this.recover([...wanted.values()]);
  }

  /** An update from before the end of the copy may be of a document that was deleted before the copy came to it. */
  private shouldExist({ position }: Folded): boolean {
    return position > (this.collection.copiedAt ?? 0n);
  }

  private async *recover(missing: readonly Folded[]): AsyncGenerator<readonly Buffer[]> {
    const { consistency, bookmark } = this.target.host;
    const isYetToBeCopied = bookmark.state.takeover?.missing.includes(this.collection.id);
    for await (const documents of this.reread(missing.filter((one) => this.shouldExist(one)))) {
      if (documents.length > 0 && !consistency.isReplaying && !isYetToBeCopied) {
        this.target.log.warn(
          `${this.collection.destination} lacked documents that the source updated (expired, or deleted by someone else); they were copied again.`,
        );
      }
      yield documents;
    }
  }

  private reread(folded: readonly Folded[]): AsyncIterable<readonly Buffer[]> {
    return this.target.host.reread(this.collection, folded.map(documentOf));
  }

  private async put(batches: AsyncIterable<readonly Buffer[]>): Promise<Refused> {
    const refused: Refused[] = [];
    for await (const documents of batches) refused.push(await this.replace(documents));
    return refused.flat();
  }
}

export function byKind(folded: Iterable<Folded>): Record<Folded['kind'], Folded[]> {
  const of: Record<Folded['kind'], Folded[]> = { insert: [], replace: [], update: [], delete: [], reread: [] };
  for (const one of folded) of[one.kind].push(one);
  return of;
}

export const documentOf = ({ document }: Folded) => document;
const TEXT_TYPES: number[] = [Type.string, Type.symbol, Type.document];
const mayHoldText = (key: Buffer) => TEXT_TYPES.includes(idOf(key).type);
const firstUpdate = ({ updates }: Folded) => updates[0] as DocumentChange;
const bodyOf = ({ body }: DocumentChange) => body;
export const patched = ({ document, updates }: Pick<Folded, 'document' | 'updates'>) =>
  patch(document, updates.map(bodyOf));
const byIdentity = (folded: readonly Folded[]) => new Map(folded.map((one) => [identityOf(one.document), one]));
