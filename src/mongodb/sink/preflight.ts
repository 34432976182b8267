/** Looks at the destination without writing to it. */

import pLimit from 'p-limit';
import type { Collection, View } from '../../bookmark/format.js';
import { documentAt, numberAt } from '../../bson/reader.js';
import { build } from '../../bson/writer.js';
import { MirrorError } from '../../common/errors.js';
import { formatList } from '../../common/units.js';
import type { Blocker, Catalog, Log } from '../../engine/contracts.js';
import { databaseOf } from '../../namespaces/namespace.js';
import { clusterBlockers } from '../cluster.js';
import { type Deployment, describeVersion, storageOf } from '../deployment.js';
import { noneIfRefused } from '../errors.js';
import { findCollection, isEmpty, type Listed, listCollections, listDatabases, listIndexes } from '../listing.js';
import { render } from '../render.js';
import { bucketWarning } from './bucket-formats.js';
import { missingCollators } from './collators.js';
import { incompatibleOption, missingFeature } from './collection-options.js';
import { findRival, isCarried, nameOfIndex, normalise } from './index-spec.js';
import { whyRefused } from './index-support.js';
import { shardingBlockers } from './sharding-checks.js';
import type { SinkOptions } from './target.js';
import { isViewAlike } from './views.js';

const CONCURRENCY = 16;
const MAX_NAMESPACE_BYTES = 255;
const NEEDED = ['find', 'insert', 'update', 'remove', 'createIndex', 'dropIndex', 'listIndexes', 'dropCollection'];

type Copy = Pick<Collection, 'destination' | 'kind'>;

export class Preflight {
  constructor(
    private readonly deployment: Deployment,
    private readonly options: SinkOptions,
    private readonly log: Log,
  ) {}

  async blockers(collections: readonly Collection[], views: readonly View[], ifOccupied?: string): Promise<Blocker[]> {
    const drop = ifOccupied === undefined;
    const blockers = [...this.missingPrivileges(collections, views), ...this.unsupported(collections)];
    const mayLook = ({ destination }: View) =>
      ['listCollections', 'find'].every((action) =>
        this.deployment.privileges.allow(action, action === 'find' ? destination : `${databaseOf(destination)}.`),
      );
    const visible = [...collections, ...views].filter(mayLook);
    const existing = drop ? new Map<string, Listed>() : await this.existing(visible);
    blockers.push(...(await shardingBlockers(this.deployment, this.options, collections, drop, this.log)));
    blockers.push(...(await this.illegalNames([...collections, ...views])));
    blockers.push(...(await this.unsortable(collections, views, existing)));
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
        const found = existing.get(view.destination);
        const isAlike = isViewAlike(view, found?.options ?? build({}), this.options.renames);
        if (found && (found.kind !== 'view' || !isAlike)) occupied.push(found.namespace);
      } catch (error) {
        if (!(error instanceof MirrorError)) throw error;
        blockers.push({ cause: error.message, remedy: error.remedy });
      }
    }
    if (drop || occupied.length === 0) return blockers;
    const cause = `the destination already holds data in ${formatList(occupied.sort())}.`;
    return [{ cause, remedy: ifOccupied }, ...blockers];
  }

  readBlockers({ collections }: Catalog, mayWrite: boolean): Blocker[] {
    const { privileges } = this.deployment;
    const copies = collections.map(({ namespace, kind }) => ({
      destination: this.options.renames.namespace(namespace),
      kind,
    }));
    const mayRead = (copy: Copy) =>
      privileges.allow('listCollections', `${databaseOf(copy.destination)}.`) &&
      this.may(['find', 'listIndexes'], copy);
    const hidden = copies.filter((copy) => !(mayWrite ? this.mayWrite(copy) : mayRead(copy)));
    const ofCluster = clusterBlockers(this.deployment);
    if (hidden.length === 0) return ofCluster;
    const roles = mayWrite ? 'the roles readWriteAnyDatabase and dbAdminAnyDatabase' : 'the role readAnyDatabase';
    const cause = `the destination's user (${privileges.users.join(', ')}) may not ${mayWrite ? 'write' : 'read'} ${formatList(hidden.map(({ destination }) => destination))}.`;
    return [{ cause, remedy: `On the destination, grant it ${roles} on admin.` }, ...ofCluster];
  }

  warnOfLimits(collections: readonly Pick<Collection, 'source' | 'kind'>[]): void {
    const warning = bucketWarning({ deployment: this.deployment, options: this.options }, collections);
    if (warning) this.log.warn(warning);
  }

  private may(actions: readonly string[], { destination, kind }: Copy): boolean {
    const { database, name } = storageOf(this.deployment, destination, kind);
    return actions.every((action) => this.deployment.privileges.allow(action, `${database}.${name}`));
  }

  private mayWrite(copy: Copy): boolean {
    return this.may(copy.kind === 'timeseries' ? NEEDED.slice(0, 5) : NEEDED, copy);
  }

  async lost(collections: readonly Collection[]): Promise<Collection[]> {
    const settled = collections.filter(({ destinationId }) => destinationId !== undefined);
    const existing = await this.existing(settled);
    return settled.filter(({ destination, destinationId }) => {
      const found = existing.get(destination);
      return !found || found.kind === 'view' || found.id !== destinationId;
    });
  }

  async empty(collections: readonly Collection[]): Promise<Collection[]> {
    const isEmptyThere = ({ destination, kind }: Collection) => isEmpty(this.deployment, destination, kind);
    const answers = await pLimit(CONCURRENCY).map(collections, isEmptyThere);
    return collections.filter((_, index) => answers[index]);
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
    const { privileges, isReplicated } = this.deployment;
    const user = `the destination's user (${privileges.users.join(', ')})`;
    const blockers: Blocker[] = [];
    const forbidden = [
      ...collections.filter((collection) => !this.mayWrite(collection)),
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
    if (this.options.consistent && !isReplicated) {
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
    const { deployment } = this;
    const runs = `the destination runs ${describeVersion(deployment)}`;
    const upgrade = runs.endsWith(deployment.version)
      ? 'Upgrade the destination'
      : "Raise the destination's version with setFeatureCompatibilityVersion";
    for (const { source, options, kind, pendingIndexes } of collections) {
      const exclusion = this.options.renames.exclusionOf(source);
      const feature = options && missingFeature(options, deployment);
      if (feature)
        yield { cause: `${source} needs ${feature}, and ${runs}.`, remedy: `${upgrade}, or add ${exclusion}.` };
      for (const index of feature ? [] : pendingIndexes.filter((one) => isCarried(one, this.options))) {
        const reason = whyRefused(normalise(index).index, kind, deployment);
        if (!reason) continue;
        yield {
          cause: `the index ${nameOfIndex(index)} of ${source} cannot be built: ${reason}, and ${runs}.`,
          remedy: `Drop or replace it on the source; or add ${exclusion}, or --noIndexRestore and build the others yourself.`,
        };
      }
    }
  }

  private unsortable(collections: readonly Collection[], views: readonly View[], existing: Map<string, Listed>) {
    const unlessMade = ({ destination, options }: Collection) => (existing.has(destination) ? undefined : options);
    const carried = (indexes: readonly Buffer[]) => indexes.filter((index) => isCarried(index, this.options));
    return missingCollators(this.deployment, [
      ...collections.map((one) => ({ ...one, specs: [unlessMade(one), ...carried(one.pendingIndexes)] })),
      ...views.map((view) => ({ ...view, specs: [view.definition] })),
    ]);
  }

  private async illegalNames(named: readonly View[]): Promise<Blocker[]> {
    const blockers: Blocker[] = [];
    const spellings = new Map((await listDatabases(this.deployment)).map((name) => [name.toLowerCase(), name]));
    for (const { source, destination } of named) {
      const database = databaseOf(destination);
      const other = spellings.get(database.toLowerCase()) ?? database;
      spellings.set(database.toLowerCase(), other);
      if (other !== database) {
        blockers.push({
          cause: `the destination cannot have the database ${database} beside ${other}, which differs only in case.`,
          remedy: `Drop ${other} there, or add --rename ${databaseOf(source)}=another_name.`,
        });
      }
      if (Buffer.byteLength(destination) <= MAX_NAMESPACE_BYTES) continue;
      blockers.push({
        cause: `${destination} is longer than the ${MAX_NAMESPACE_BYTES} bytes that a namespace may have.`,
        remedy: `Give ${source} a shorter name with --rename.`,
      });
    }
    return blockers;
  }

  async freeBytes(database: string): Promise<number | undefined> {
    // A database that does not exist yet reports no disk.
    for (const name of new Set(['admin', database, ...(await listDatabases(this.deployment))])) {
      if (!this.deployment.privileges.allow('dbStats', `${name}.`)) continue;
      const stats = await this.deployment.connection
        .command(name, { dbStats: 1 })
        .then((reply) => [reply], noneIfRefused);
      const [total, used] = ['fsTotalSize', 'fsUsedSize'].map((field) => stats[0] && numberAt(stats[0], field));
      if (total && used !== undefined) return total - used;
    }
    return undefined;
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
