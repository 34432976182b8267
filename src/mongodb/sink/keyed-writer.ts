/**
 * Writes a collection that is sharded on either side. A shard key can change, and then a document moves: the source
 * logs an insert on one shard and a delete on another, in either order. Two documents may also share an `_id` for good.
 * So a document is known by its `_id` and the source's key, and wherever an `_id` is met under two keys, the source is
 * asked which documents it has.
 */

import { identityOf, idOf, keyOf } from '../../bson/key.js';
import { Type, type Value } from '../../bson/reader.js';
import { type Fields, fromEntries } from '../../bson/writer.js';
import { MirrorError, TransientError } from '../../common/errors.js';
import { settle } from '../../engine/concurrency.js';
import { render } from '../render.js';
import { identityOfValues, KeyFields } from '../shard-key.js';
import { byKind, CollectionWriter, documentOf, patched, type Refused } from './collection-writer.js';
import type { Folded } from './fold.js';
import { type Aim, removal, update } from './statements.js';
import { refusedError } from './writes.js';

/** The source's documents under each `_id`, by its identity. */
type Groups = Map<string, Buffer[]>;

export class KeyedWriter extends CollectionWriter {
  private readonly sourceKey = new KeyFields(this.collection.shardKey);
  /** The source's fields, and then those that only the destination's key has. */
  private readonly bothKeys = new KeyFields(this.collection.shardKey, this.collection.destinationKey);
  /** Whether a change says on which of the destination's shards its document is. */
  private readonly isTargeted = this.bothKeys.paths.length === this.sourceKey.paths.length;

  /** Takes a fold from `foldKeyed`. */
  override async apply(folded: Iterable<Folded>): Promise<Refused> {
    const of = byKind(folded);
    await this.delete(of.delete.map(documentOf));
    const inserted = of.insert.map(patched);
    const rounds = [
      // Under another key, an insert could succeed on one shard while another holds the document.
      this.isTargeted ? this.insert(inserted) : this.replace(inserted),
      this.replace(of.replace.map(patched)),
      this.isTargeted ? this.sendUpdates(of.update) : this.lookUpUpdates(of.update),
      this.reconcile(of.reread.map(documentOf)),
    ];
    return (await settle(rounds)).flat();
  }

  override async mend({ missing, different, extra }: Parameters<CollectionWriter['mend']>[0]): Promise<Refused> {
    return [...(await this.reconcile(extra)), ...(await this.replace([...missing, ...different]))];
  }

  override async replace(documents: readonly Buffer[]): Promise<Refused> {
    const groups = grouped(documents);
    const present = await this.present(documents);
    const contested: Buffer[] = [];
    for (const [identity, [document, twin]] of groups) {
      if (!document) continue;
      const key = this.identityIn(this.sourceKey, document);
      if (!twin && (present.get(identity) ?? []).every((one) => this.identityIn(this.sourceKey, one) === key)) continue;
      contested.push(document);
      groups.delete(identity);
    }
    const { refused, crowded } = await this.place(groups, present);
    return [...refused, ...(await this.reconcile([...contested, ...crowded.flat()]))];
  }

  protected override aimAt(document: Buffer): Aim | undefined {
    return this.collection.destinationKey && this.aimBy(this.bothKeys.inDocument(document));
  }

  protected override async remove(documents: readonly Buffer[]): Promise<void> {
    await this.removeWhere(documents, (document) => this.sourceKey.inDocument(document));
  }

  private async delete(keys: readonly Buffer[]): Promise<void> {
    const valuesOf = (key: Buffer) => this.sourceKey.inChangeKey(key) ?? [];
    if (!this.isTargeted || !this.collection.destinationKey) return this.removeWhere(keys, valuesOf);
    await this.removeEach(keys, (key) => this.aimBy(valuesOf(key)));
  }

  /** Removes the documents with these `_id`s and these values of the source's key. */
  private async removeWhere(keys: readonly Buffer[], valuesOf: (key: Buffer) => Value[]): Promise<void> {
    const present = await this.present(keys);
    const matching = (key: Buffer) => {
      const wanted = identityOfValues(valuesOf(key));
      return (present.get(identityOf(key)) ?? []).filter((one) => this.identityIn(this.sourceKey, one) === wanted);
    };
    await this.removePresent(keys.flatMap(matching));
  }

  private async removePresent(documents: readonly Buffer[]): Promise<void> {
    if (!this.collection.destinationKey) return this.writes.remove(this.collection, documents);
    await this.removeEach(documents, (document) => this.aimAt(document));
  }

  private async removeEach(keys: readonly Buffer[], aimOf: (key: Buffer) => Aim | undefined): Promise<void> {
    const { refused } = await this.writes.each(this.collection, 'delete', keys, (key) => removal(key, aimOf(key)));
    if (refused[0]) throw refusedError(this.collection, refused[0]);
  }

  private async sendUpdates(folded: readonly Folded[]): Promise<Refused> {
    const statements = new Map<Folded, Buffer>();
    for (const one of folded) {
      const statement = update(one.document, one.updates, this.aimBy(this.sourceKey.inChangeKey(one.document) ?? []));
      if (statement) statements.set(one, statement);
    }
    const sent = [...statements.keys()];
    const statementOf = (one: Folded) => statements.get(one) as Buffer;
    const { count, refused } = await this.writes.each(this.collection, 'update', sent, statementOf);
    const failed = new Set(refused.map(({ item }) => item));
    const doubtful = count < sent.length - failed.size ? sent.filter((one) => !failed.has(one)) : [];
    const present = await this.present(doubtful.map(documentOf));
    const isThere = (one: Folded) => present.get(identityOf(one.document))?.some((copy) => this.isOf(one, copy));
    return [
      ...(await this.lookUpUpdates(folded.filter((one) => failed.has(one) || !statements.has(one)))),
      ...(await this.reconcile(doubtful.filter((one) => !isThere(one)).map(documentOf))),
    ];
  }

  /** Works the updates out from the destination's documents. */
  private async lookUpUpdates(folded: readonly Folded[]): Promise<Refused> {
    const wanted = new Map(folded.map((one) => [identityOf(one.document), one]));
    const refused: Refused[] = [];
    for await (const documents of this.writes.find(this.collection, folded.map(documentOf))) {
      const results = documents.flatMap((document) => {
        const one = wanted.get(identityOf(document));
        const result = one && this.isOf(one, document) && patched({ document, updates: one.updates });
        if (!result || this.isOvergrown(result)) return [];
        wanted.delete(identityOf(document));
        return result;
      });
      refused.push(await this.replace(results));
    }
    return [...refused.flat(), ...(await this.reconcile([...wanted.values()].map(documentOf)))];
  }

  /** Makes the documents with these `_id`s the source's, however many that has of each. */
  private async reconcile(keys: readonly Buffer[], isNewest = false): Promise<Refused> {
    const unseen = new Map(keys.map((key) => [identityOf(key), keyOf(key)]));
    const seen = new Set<string>();
    const refused: Refused[] = [];
    const crowded: Buffer[][] = [];
    for await (const documents of wholeGroups(
      this.target.host.reread(this.collection, [...unseen.values()], isNewest),
    )) {
      const [groups, present] = [grouped(documents), await this.present(documents)];
      // Under a collation, the look for "A" also finds an "a", on either side.
      for (const [identity, [copy]] of present) if (copy && !groups.has(identity)) unseen.set(identity, keyOf(copy));
      for (const identity of groups.keys()) seen.add(identity);
      const placed = await this.place(groups, present);
      refused.push(placed.refused);
      crowded.push(...placed.crowded);
    }
    const absent = [...unseen].filter(([identity]) => !seen.has(identity));
    const present = await this.present(absent.map(([, key]) => key));
    await this.removePresent(absent.flatMap(([identity]) => present.get(identity) ?? []));
    const twins = crowded.filter((group) => group.every((document) => seen.has(identityOf(document))));
    if (isNewest && twins.length > 0) throw this.twinsError(twins);
    // The others have room now, and the source may have been rid of a twin since.
    if (crowded.length > 0) refused.push(await this.reconcile(crowded.flat(), isNewest || twins.length > 0));
    return refused.flat();
  }

  /** Writes the groups in place of what is `present` under their `_id`s. Those that the destination cannot hold whole are `crowded`. */
  private async place(groups: Groups, present: Groups): Promise<{ refused: Refused; crowded: Buffer[][] }> {
    const own = new KeyFields(this.collection.destinationKey);
    for (const group of groups.values()) for (const document of group) this.requireNoArray(own, document);
    const placesOf = (fields: KeyFields, group: readonly Buffer[]) =>
      new Set(group.map((document) => this.identityIn(fields, document)));
    const crowded = new Set([...groups.values()].filter((one) => one[1] && placesOf(own, one).size < one.length));
    const stale = [...groups].flatMap(([identity, group]) => {
      const copies = present.get(identity) ?? [];
      const wanted = placesOf(this.bothKeys, group);
      return crowded.has(group) ? [] : copies.filter((copy) => !wanted.has(this.identityIn(this.bothKeys, copy)));
    });
    await this.removePresent(stale);
    const refused = await super.replace([...groups.values()].filter((group) => !crowded.has(group)).flat());
    for (const { item } of refused.filter(({ isOfId }) => isOfId)) {
      const group = groups.get(identityOf(item));
      crowded.add(group?.[1] ? group : await this.rivalsOf(item));
    }
    return { refused: refused.filter(({ isOfId }) => !isOfId), crowded: [...crowded] };
  }

  /** A document that was refused for its `_id`, and those whose `_id`s equal that under the collation. */
  private async rivalsOf(document: Buffer): Promise<Buffer[]> {
    const present = await this.present([document]);
    present.delete(identityOf(document));
    if (present.size === 0) throw this.orphanError(document);
    return [...[...present.values()].flat(), document];
  }

  /** The destination's documents with these `_id`s, with no more than their keys. */
  private async present(keys: readonly Buffer[]): Promise<Groups> {
    const roots = ['_id', ...this.bothKeys.paths.map((path) => path.split('.')[0] ?? path)];
    const projection = fromEntries([...new Set(roots)].map((root) => [root, 1]));
    const found: Buffer[][] = [];
    for await (const documents of this.writes.find(this.collection, keys, projection)) found.push(documents);
    return grouped(found.flat());
  }

  private aimBy(values: readonly Value[]): Aim {
    const { paths } = this.bothKeys;
    const key: Fields = Object.fromEntries(values.map((value, index) => [paths[index], { $eq: value }]));
    return { key, isRouted: this.collection.destinationKey !== undefined };
  }

  private identityIn(fields: KeyFields, document: Buffer): string {
    return identityOfValues(fields.inDocument(document));
  }

  /** Whether the updates are of that document, and not of another with its `_id`. */
  private isOf({ document: key }: Folded, copy: Buffer): boolean {
    const { sourceKey } = this;
    return identityOfValues(sourceKey.inChangeKey(key) ?? []) === identityOfValues(sourceKey.inDocument(copy));
  }

  private requireNoArray(key: KeyFields, document: Buffer): void {
    const path = key.paths[key.inDocument(document).findIndex(({ type }) => type === Type.array)];
    if (path === undefined) return;
    throw new MirrorError(
      `the document ${render(keyOf(document), 200)} of ${this.collection.source} has an array at ${path}, which is in the destination's shard key.`,
      'No shard key may hold an array. Change such documents on the source, and run with --resync; or start again under another --shardKey, with --drop --forceDump.',
    );
  }

  /** A shard keeps the documents of a chunk that has left it for a while, hidden but in its `_id` index. */
  private orphanError(document: Buffer): TransientError {
    return new TransientError(
      `the destination: a shard has yet to delete its leftover of ${render(keyOf(document), 200)} in ${this.collection.destination} from a chunk move (orphanCleanupDelaySecs)`,
    );
  }

  private twinsError(crowded: readonly Buffer[][]): MirrorError {
    const { source, destination, destinationKey } = this.collection;
    const describe = (document: Buffer) => {
      const values = this.sourceKey.inDocument(document);
      const key = this.sourceKey.paths.map((path, index) => [path, values[index]] as const);
      return render(fromEntries([['_id', idOf(document)], ...key]), 200);
    };
    const named = crowded.slice(0, 10).map((group) => group.map(describe).join(' and '));
    const more = crowded.length > named.length ? `; and ${crowded.length - named.length} more` : '';
    const apart = destinationKey ? ', or move their chunks to different shards of the destination' : '';
    return new MirrorError(
      `${source} has documents that share an _id on different shards, and ${destination} cannot hold both: ${named.join('; ')}${more}.`,
      `On the source, give one of each another _id or delete it${apart}. Then run the same line again: nothing was skipped.`,
    );
  }
}

function grouped(documents: readonly Buffer[]): Groups {
  const groups: Groups = new Map();
  for (const document of documents) {
    const identity = identityOf(document);
    groups.set(identity, [...(groups.get(identity) ?? []), document]);
  }
  return groups;
}

/** The same documents, which are in the order of their `_id`s, in batches that part no two with one `_id`. */
async function* wholeGroups(batches: AsyncIterable<readonly Buffer[]>): AsyncGenerator<Buffer[]> {
  let rest: Buffer[] = [];
  for await (const batch of batches) {
    const documents = [...rest, ...batch];
    const last = documents.at(-1);
    const identity = last && identityOf(last);
    rest = documents.splice(documents.findLastIndex((document) => identityOf(document) !== identity) + 1);
    if (documents.length > 0) yield documents;
  }
  if (rest.length > 0) yield rest;
}
