/** Looks at the destination without writing to it. */
import pLimit from 'p-limit';
import type { Collection, View } from '../../bookmark/format.js';
import { documentAt } from '../../bson/reader.js';
import { build } from '../../bson/writer.js';
import type { Blocker, Log } from '../../engine/contracts.js';
import { MirrorError } from '../../errors.js';
import { databaseOf } from '../../namespaces/namespace.js';
import { formatList } from '../../units.js';
import { type Deployment, storageOf } from '../deployment.js';
import { findCollection, isEmpty, type Listed, listCollections, listIndexes } from '../listing.js';
import { render } from '../render.js';
import { incompatibleOption, missingFeature } from './collection-options.js';
import { findRival, nameOfIndex, normalise } from './index-spec.js';
import type { SinkOptions } from './target.js';
import { redirect } from './views.js';

const CONCURRENCY = 16;
const NEEDED = ['find', 'insert', 'update', 'remove', 'createIndex', 'dropIndex', 'listIndexes', 'dropCollection'];

export class Preflight {
  constructor(
    private readonly deployment: Deployment,
    private readonly options: SinkOptions,
    private readonly log: Log,
  ) {}

  async blockers(collections: readonly Collection[], views: readonly View[], drop: boolean): Promise<Blocker[]> {
    const forbidden = this.missingPrivileges(collections, views);
    if (forbidden.length > 0) return forbidden;
    const existing = drop ? new Map<string, Listed>() : await this.existing([...collections, ...views]);
    const blockers = [...this.unsupported(collections)];
    const occupied: string[] = [];
    await pLimit(CONCURRENCY).map(collections, async (collection) => {
      const found = existing.get(collection.destination);
      if (!found) return;
      if (found.kind === 'view' || !(await isEmpty(this.deployment, found.namespace, found.kind)))
        occupied.push(found.namespace);
      else blockers.push(...(await this.mismatches(collection, found)));
    });
    for (const view of views) {
      try {
        const wanted = redirect(view, view.definition ?? build({}), this.options.renames);
        const found = existing.get(view.destination);
        if (found && (found.kind !== 'view' || render(found.options) !== render(wanted)))
          occupied.push(found.namespace);
      } catch (error) {
        if (!(error instanceof MirrorError)) throw error;
        blockers.push({ cause: error.message, remedy: error.remedy });
      }
    }
    if (occupied.length === 0) return blockers;
    const cause = `the destination already holds data in ${formatList(occupied.sort())}.`;
    const remedy =
      'To replace it, add --drop (with --forceDump if there is a bookmark), or drop it yourself. To keep it, use --exclude or --rename. To resume an earlier run, give its --bookmarkFile.';
    return [{ cause, remedy }, ...blockers];
  }

  async audit(collections: readonly Collection[]): Promise<{ lost: Collection[]; empty: Collection[] }> {
    const settled = collections.filter(({ destinationId }) => destinationId !== undefined);
    const existing = await this.existing(settled);
    const lost: Collection[] = [];
    const empty: Collection[] = [];
    await pLimit(CONCURRENCY).map(settled, async (collection) => {
      const found = existing.get(collection.destination);
      if (!found || found.kind === 'view' || found.id !== collection.destinationId) lost.push(collection);
      else if (await isEmpty(this.deployment, found.namespace, found.kind)) empty.push(collection);
    });
    return { lost, empty };
  }

  private async existing(wanted: readonly { destination: string }[]): Promise<Map<string, Listed>> {
    const [only] = wanted;
    const databases = new Set(wanted.map(({ destination }) => databaseOf(destination)));
    const listed =
      only && wanted.length === 1
        ? [await findCollection(this.deployment, only.destination)]
        : (await pLimit(CONCURRENCY).map(databases, (database) => listCollections(this.deployment, database))).flat();
    return new Map(listed.flatMap((entry) => (entry ? [[entry.namespace, entry]] : [])));
  }

  private missingPrivileges(collections: readonly Collection[], views: readonly View[]): Blocker[] {
    const { privileges, isReplicaSet } = this.deployment;
    const user = `the destination's user (${privileges.users.join(', ')})`;
    const blockers: Blocker[] = [];
    const mayWrite = ({ destination, kind }: Collection) => {
      const { database, name } = storageOf(this.deployment, destination, kind);
      const actions = kind === 'timeseries' ? NEEDED.slice(0, 5) : NEEDED;
      return actions.every((action) => privileges.allow(action, `${database}.${name}`));
    };
    const forbidden = [
      ...collections.filter((collection) => !mayWrite(collection)),
      ...views.filter(({ destination }) => !privileges.allow('createCollection', destination)),
    ];
    if (forbidden.length > 0) {
      blockers.push({
        cause: `${user} may not write ${formatList(forbidden.map(({ destination }) => destination))}.`,
        remedy: 'On the destination, grant it the roles readWriteAnyDatabase and dbAdminAnyDatabase on admin.',
      });
    }
    if (
      this.options.users &&
      !(privileges.allow('update', 'admin.system.users') && privileges.allow('createRole', 'admin.'))
    ) {
      blockers.push({
        cause: `${user} may not write users and roles, which --users needs.`,
        remedy:
          'On the destination, grant it the role restore on admin. Atlas has no such role: leave --users out and create them there.',
      });
    }
    if (this.options.consistent && !isReplicaSet) {
      blockers.push({
        cause: '--consistent needs transactions, and the destination is a standalone server.',
        remedy: 'Make it a replica set, or leave --consistent out.',
      });
    }
    for (const { destination, options, kind } of collections) {
      if (kind === 'timeseries') continue;
      if (!options || !documentAt(options, 'validator') || privileges.allow('bypassDocumentValidation', destination))
        continue;
      this.log.warn(
        `a document that breaks the validator of ${destination} would stop the run: ${user} lacks the role dbAdmin there.`,
      );
    }
    return blockers;
  }

  private *unsupported(collections: readonly Collection[]): Generator<Blocker> {
    for (const { source, options } of collections) {
      const feature = options && missingFeature(options, this.deployment);
      if (!feature) continue;
      yield {
        cause: `${source} needs ${feature}, and the destination runs ${this.deployment.version}.`,
        remedy: `Upgrade the destination, or add --exclude ${source}.`,
      };
    }
  }

  /** An empty collection that the user made beforehand is kept, unless it could not become the source's. */
  private async mismatches(collection: Collection, found: Listed): Promise<Blocker[]> {
    const { destination, source, kind } = collection;
    const option = collection.options && incompatibleOption(collection.options, found.options);
    if (option) {
      const cause = `${destination} exists on the destination, and differs from ${source} in the option "${option}".`;
      return [
        { cause, remedy: "It could not hold the source's documents. Drop it, or create it with the source's option." },
      ];
    }
    if (!this.options.indexes) return [];
    const existing = (await listIndexes(this.deployment, destination, kind)) ?? [];
    return collection.pendingIndexes.flatMap((index) => {
      const conflict = findRival(normalise(index).index, existing);
      if (!conflict || conflict.isSame) return [];
      return {
        cause: `the index ${nameOfIndex(conflict.rival)} of ${destination} conflicts with the source's ${render(index)}.`,
        remedy: 'Drop it on the destination, or keep only your own indexes with --noIndexRestore.',
      };
    });
  }
}
