/**
 * A capped collection keeps its documents in the order of their inserts, and evicts by itself. A repeated insert
 * would come out of order and evict the wrong document, so none is ever repeated: the last document on the
 * destination tells which of the inserts to come are there already.
 */

import type { Collection } from '../../bookmark/format.js';
import { identityOf } from '../../bson/key.js';
import type { DocumentChange } from '../../engine/changes.js';
import { collect } from '../cursor.js';
import { Code } from '../errors.js';
import { listIndexes } from '../listing.js';
import { patch } from '../patch.js';
import { type CappedPlan, planCapped, type Survey } from './capped-plan.js';
import { isUnique } from './index-spec.js';
import { isInsertedExactly, replacement } from './statements.js';
import type { Target } from './target.js';
import { KEYS_ONLY, refusedError, type Writes } from './writes.js';

/** One per collection and attempt. */
export class CappedWriter {
  /** How many of the coming inserts are on the destination already, or evicted from it. */
  private repeats: number | undefined;
  /** While a plan is carried out: what may hold a unique key that the source had freed by this step. */
  private behind: { readonly deletes: () => Buffer[]; readonly hasUpdates: boolean } | undefined;

  constructor(
    private readonly target: Target,
    private readonly writes: Writes,
    private readonly collection: Collection,
    /** Takes down the indexes that may have caused a refusal. */
    private readonly clearWay: () => Promise<void>,
  ) {}

  /** Appends the documents in order. */
  async append(documents: readonly Buffer[]): Promise<void> {
    const isPlain = (document: Buffer) => isInsertedExactly(document, this.writes.features);
    for (const run of runsOf(documents, isPlain)) {
      if (isPlain(run[0] as Buffer)) await this.write('insert', run, (document) => document);
      else await this.write('update', run, (document) => replacement(document, true));
    }
  }

  async apply(changes: readonly DocumentChange[]): Promise<void> {
    const { collection } = this;
    const { host } = this.target;
    this.repeats ??= await this.countRepeats();
    const reinserted = await this.reinserted(changes);
    const fresh = changes.filter((change) => {
      if (!this.repeats) return true;
      if (change.kind === 'insert') this.repeats--;
      return change.kind !== 'insert' && !(change.kind === 'delete' && reinserted.has(change));
    });
    const plan = planCapped(fresh, await this.survey(fresh), (update) => host.consistency.mayHold(collection, update));
    await this.carryOut(plan).finally(() => {
      this.behind = undefined;
    });
    for await (const documents of host.reread(collection, plan.stale)) await this.replace(documents);
    const lacking = plan.absent.filter(({ position }) => position > host.consistency.uncertainUntil(collection));
    for await (const documents of host.reread(
      collection,
      lacking.map(({ key }) => key),
    )) {
      if (documents.length > 0) return host.recopy(collection, 'it lacks a document that the source updated');
    }
  }

  private async carryOut({ steps, stale }: CappedPlan): Promise<void> {
    let done = 0;
    const deletes = () => steps.slice(done).flatMap(({ kind, document }) => (kind === 'delete' ? [document] : []));
    this.behind = { deletes, hasUpdates: stale.length > 0 };
    for (const run of runsOf(steps, ({ kind }) => kind)) {
      const kind = run[0]?.kind;
      const documents = run.map(({ document }) => document);
      if (kind === 'insert') await this.append(documents);
      else if (kind === 'delete') await this.remove(documents);
      else await this.replace(documents);
      done += run.length;
    }
  }

  private async survey(changes: readonly DocumentChange[]): Promise<Survey> {
    const { writes, collection } = this;
    const keysOf = (...kinds: string[]) => changes.filter(({ kind }) => kinds.includes(kind)).map(({ key }) => key);
    const [deleted, updated] = [keysOf('delete'), keysOf('update', 'replace')];
    const toBuild = [...collection.pendingIndexes, ...collection.suspendedIndexes];
    const built =
      updated.length > 0 && (await listIndexes(this.target.deployment, collection.destination, collection.kind));
    const oldest = { projection: { _id: 1 }, hint: { $natural: 1 }, limit: deleted.length };
    return {
      oldest: deleted.length > 0 ? await collect(writes.query(collection, oldest)) : [],
      deleted: await collect(writes.find(collection, deleted, KEYS_ONLY)),
      updated: await collect(writes.find(collection, updated)),
      hasUniqueKeys: [...toBuild, ...(built || [])].some(isUnique),
    };
  }

  private async write(verb: 'insert' | 'update', all: readonly Buffer[], statementOf: (document: Buffer) => Buffer) {
    const { collection } = this;
    let isCleared = false;
    for (let documents = all; documents.length > 0; ) {
      const [refusal] = (await this.writes.each(collection, verb, documents, statementOf)).refused;
      if (!refusal) return;
      documents = documents.slice(documents.indexOf(refusal.item));
      // A scan can meet an _id twice: before its document was evicted or deleted, and inserted again.
      if (verb === 'insert' && (await this.remove([refusal.item])) > 0) continue;
      const isUncertain = collection.options !== undefined || this.target.host.consistency.isUncertain;
      const behind = refusal.code === Code.DuplicateKey ? this.behind : undefined;
      // They would be gone by the end of the batch in any case.
      if (behind && (await this.remove(behind.deletes())) > 0) continue;
      if (isCleared || !(isUncertain || behind?.hasUpdates) || refusal.code === Code.DocumentValidationFailure)
        throw refusedError(collection, refusal);
      await this.clearWay();
      isCleared = true;
    }
  }

  /** Mostly these are the source's evictions, which the destination has made too. 4.4 allows no other. */
  private async remove(keys: readonly Buffer[]): Promise<number> {
    const present = await collect(this.writes.find(this.collection, keys, KEYS_ONLY));
    await this.writes.remove(this.collection, present);
    return present.length;
  }

  /** Never inserts: a document that is not there has been evicted. */
  private replace(documents: readonly Buffer[]): Promise<void> {
    return this.write('update', documents, (document) => replacement(document, false));
  }

  private async countRepeats(): Promise<number> {
    const [last] = await collect(this.writes.query(this.collection, { sort: { $natural: -1 }, limit: 1 }));
    if (!last) return 0;
    const identity = identityOf(last);
    // The same _id may be inserted again after its eviction, so follow each of its lives and compare the contents.
    let inserts = 0;
    let life: { document: Buffer; inserts: number } | undefined;
    let matched: number | undefined;
    let likely: number | undefined;
    for await (const change of this.lookAhead()) {
      if (change.kind === 'insert') inserts++;
      if (change.identity !== identity) continue;
      if (change.kind === 'insert') life = { document: change.body, inserts };
      else if (life && change.kind === 'replace') life.document = change.body;
      else if (life && change.kind === 'update') life.document = patch(life.document, [change.body]);
      likely ??= life?.inserts ?? 0;
      if (life?.document.equals(last)) matched = life.inserts;
    }
    return matched ?? likely ?? 0;
  }

  /** Deletes among the repeats whose `_id` a later repeat inserts again: the document there now is the later one. */
  private async reinserted(changes: readonly DocumentChange[]): Promise<Set<DocumentChange>> {
    const deletes = this.repeats ? changes.filter(({ kind }) => kind === 'delete') : [];
    const lastInsert = new Map<string, bigint>();
    for await (const present of this.writes.find(
      this.collection,
      deletes.map(({ key }) => key),
      KEYS_ONLY,
    )) {
      for (const key of present) lastInsert.set(identityOf(key), -1n);
    }
    if (lastInsert.size === 0) return new Set();
    let repeats = this.repeats ?? 0;
    for await (const { kind, key, position } of this.lookAhead()) {
      if (kind !== 'insert') continue;
      if (lastInsert.has(identityOf(key))) lastInsert.set(identityOf(key), position);
      if (--repeats === 0) break;
    }
    return new Set(deletes.filter(({ key, position }) => position < (lastInsert.get(identityOf(key)) ?? -1n)));
  }

  private lookAhead(): AsyncIterable<DocumentChange> {
    const { host } = this.target;
    return host.lookAhead(this.collection, host.consistency.uncertainUntil(this.collection));
  }
}

/** Cuts a list wherever `classOf` changes. */
function runsOf<Item>(all: readonly Item[], classOf: (item: Item) => unknown): Item[][] {
  const runs: Item[][] = [];
  let previous: unknown;
  for (const item of all) {
    const current = classOf(item);
    if (runs.length === 0 || current !== previous) runs.push([]);
    runs.at(-1)?.push(item);
    previous = current;
  }
  return runs;
}
