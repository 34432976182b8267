/** Turns a job's writes into statements, and sends each group of them as one. */
import { build, type Fields, uuid } from '../../bson/writer.js';
import { MirrorError } from '../../common/errors.js';
import { MB } from '../../common/units.js';
import type { Refusal, Write } from '../../jobs/contracts.js';
import { Code, hasCode } from '../errors.js';
import { identityOfValues, type KeyFields } from '../shard-key.js';
import type { Features } from '../sink/features.js';
import { type Aim, isInsertedExactly, MAX_STATEMENT_BYTES, query, removal, replacement } from '../sink/statements.js';
import type { Bulk, Statement } from './bulk.js';
import { chunksOf } from './chunks.js';

/** A collection that is ready for writes. */
export interface Opened {
  readonly namespace: string;
  readonly id: string;
  readonly features: Features;
  /** Present if it is sharded. */
  readonly shardKey: KeyFields | undefined;
  readonly takesTransactions: boolean;
}

interface Grouped extends Statement {
  readonly group: number;
}

const TRANSACTION = { bytes: 4 * MB, groups: 250 };
const TOO_LARGE: Refusal = { message: 'it is larger than 16 MB', isConflict: false };

function refusalOf({ code, message }: { code: number; message: string }): Refusal {
  // The server's message would quote the document.
  if (code === Code.NewRootIsNoDocument)
    return { message: 'another writer keeps changing it on the destination', isConflict: true };
  return { message: `${message || 'refused'} (code ${code})`, isConflict: code === Code.DuplicateKey };
}

export class TableWrites {
  constructor(
    private readonly bulk: Bulk,
    private readonly opened: Opened,
  ) {}

  async write(groups: readonly (readonly Write[])[]): Promise<Map<number, Refusal>> {
    const { namespace, takesTransactions } = this.opened;
    const refusals = new Map<number, Refusal>();
    const [alone, together]: [Grouped[], Grouped[][]] = [[], []];
    for (const [group, writes] of groups.entries()) {
      const statements: Grouped[] = [];
      for (const write of writes) this.addStatements(write, group, statements);
      if (statements.some(isTooLarge)) refusals.set(group, TOO_LARGE);
      else if (statements.length > 1 && takesTransactions) together.push(statements);
      else for (const statement of statements) alone.push(statement);
    }
    try {
      const refused = await this.bulk.send(namespace, alone, this.guards);
      for (const refusal of refused) refusals.set(refusal.item.group, refusalOf(refusal));
      const sizeOf = (statements: Grouped[]) => statements.reduce((sum, { bytes }) => sum + bytes.length, 0);
      for (const chunk of chunksOf(together, sizeOf, TRANSACTION.bytes, TRANSACTION.groups))
        await this.commit(chunk, refusals);
      await this.swap(
        groups,
        refused.filter(({ code }) => code === Code.DuplicateKey).map(({ item }) => item.group),
        refusals,
      );
      return refusals;
    } catch (error) {
      if (!hasCode(error, Code.CollectionUUIDMismatch)) throw error;
      throw new MirrorError(
        `${namespace} was dropped or replaced during the run.`,
        'Run the job again: it starts from the beginning.',
      );
    }
  }

  /** Halves them until the groups that are refused stand alone. */
  private async commit(groups: readonly Grouped[][], refusals: Map<number, Refusal>): Promise<void> {
    const refusal = await this.bulk.sendTogether(this.opened.namespace, groups.flat(), this.guards);
    if (!refusal) return;
    if (groups.length === 1) return void refusals.set(groups[0]?.[0]?.group as number, refusalOf(refusal));
    await this.commit(groups.slice(0, groups.length >> 1), refusals);
    await this.commit(groups.slice(groups.length >> 1), refusals);
  }

  /** Documents that have exchanged unique keys each stand in the other's way, unless all go before any comes back. */
  private async swap(
    groups: readonly (readonly Write[])[],
    refused: number[],
    refusals: Map<number, Refusal>,
  ): Promise<void> {
    const replaced = refused.flatMap(
      (group) =>
        groups[group]?.flatMap((write) => (write.kind === 'replace' && !write.isGuarded ? { ...write, group } : [])) ??
        [],
    );
    if (replaced.length < 2 || replaced.length > TRANSACTION.groups || !this.opened.takesTransactions) return;
    const statements = replaced.flatMap(({ old, document }) => this.rewritten(old, document));
    if (await this.bulk.sendTogether(this.opened.namespace, statements, this.guards)) return;
    for (const { group } of replaced) refusals.delete(group);
  }

  private addStatements(write: Write, group: number, into: Grouped[]): void {
    if (write.kind === 'insert') {
      const { verb, bytes } = this.inserted(write.document);
      into.push({ verb, bytes, group });
      return;
    }
    const statements = write.kind === 'delete' ? [this.removed(write.old)] : this.replaced(write);
    for (const statement of statements) into.push({ ...statement, group });
  }

  private inserted(document: Buffer): Statement {
    if (isInsertedExactly(document, this.opened.features)) return { verb: 'insert', bytes: document };
    // An insert would put the time into it. A filter that nothing matches makes this upsert an insert all the same.
    const { q, collation } = query(document, this.aimAt(document));
    const filter = { ...(q as Fields), $nor: [{ _id: { $exists: true } }] };
    return {
      verb: 'update',
      bytes: build({ q: filter, collation, u: [{ $replaceWith: { $literal: document } }], upsert: true }),
    };
  }

  private removed(old: Buffer): Statement {
    return { verb: 'delete', bytes: removal(old, this.aimAt(old)) };
  }

  private rewritten(old: Buffer, document: Buffer): Statement[] {
    return [this.removed(old), this.inserted(document)];
  }

  private replaced({ old, document, isGuarded }: Write & { kind: 'replace' }): Statement[] {
    const { shardKey } = this.opened;
    const [from, to] = shardKey ? [old, document].map((one) => identityOfValues(shardKey.inDocument(one))) : [];
    if (from !== to) return this.rewritten(old, document);
    const aim = this.aimAt(old);
    if (!isGuarded || old.length + document.length > MAX_STATEMENT_BYTES / 2)
      return [{ verb: 'update', bytes: replacement(document, true, aim) }];
    // A reply counts matches only for the whole command, but names each statement that fails.
    const guarded = { $cond: [{ $eq: ['$$ROOT', { $literal: old }] }, { $literal: document }, null] };
    return [{ verb: 'update', bytes: build({ ...query(old, aim), u: [{ $replaceWith: guarded }], upsert: true }) }];
  }

  private aimAt(document: Buffer): Aim | undefined {
    const { shardKey } = this.opened;
    const values = shardKey?.inDocument(document) ?? [];
    return (
      shardKey && {
        key: Object.fromEntries(shardKey.paths.map((path, index) => [path, { $eq: values[index] }])),
        isRouted: true,
      }
    );
  }

  /** Unlike a mirror, a job does not pass the destination's validator. */
  private readonly guards = (verb: Statement['verb']): Fields => {
    const { features, id } = this.opened;
    const keepsEmpty = features.keepsEmptyTimestamps && verb !== 'delete';
    return {
      collectionUUID: features.checksUuid ? uuid(id) : undefined,
      bypassEmptyTsReplacement: keepsEmpty || undefined,
    };
  };
}

const isTooLarge = ({ verb, bytes }: Statement) => bytes.length > (verb === 'insert' ? 16 * MB : MAX_STATEMENT_BYTES);
