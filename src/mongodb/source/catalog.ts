/** Reads the source's collections, indexes and views while they may be changing. */

import pLimit from 'p-limit';
import { stringAt } from '../../bson/reader.js';
import { build, uuid } from '../../bson/writer.js';
import { TransientError } from '../../common/errors.js';
import type { CollectionSpec, SchemaChange, ViewSpec } from '../../engine/changes.js';
import type { Catalog, Inventory, Log, Scope } from '../../engine/contracts.js';
import { databaseOf, isSystemCollection, nameOf } from '../../namespaces/namespace.js';
import { readShardKey, readShardKeys } from '../cluster.js';
import { queryAll } from '../cursor.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import { noneIfRefused } from '../errors.js';
import { type Listed, listCollections, listDatabases, listIndexes } from '../listing.js';
import { warnOfCluster } from './cluster-warnings.js';
import type { History } from './history.js';
import { specOf } from './oplog-schema.js';

const CONCURRENCY = 16;
/** The last kind is a collection's new self while it is being resharded. */
const SERVERS_OWN = /^system\.(views$|profile$|(buckets\.)?resharding\.)/;

export class SourceCatalog {
  constructor(
    private readonly deployment: Deployment,
    private readonly history: History,
    private readonly selection: Scope,
    private readonly log: Log,
  ) {}

  /**
   * The catalog cannot be read as of a position, so it is read after one, and the names are wound back through the
   * schema changes logged meanwhile. Options and indexes may stay newer: replaying their changes sets them right.
   */
  async read(isPartial = false): Promise<Catalog> {
    const { history } = this;
    const lenient = (error: unknown) => (isPartial ? noneIfRefused(error) : Promise.reject(error));
    const start = this.deployment.isReplicated && !isPartial ? await history.committed(await history.now()) : undefined;
    const [listed, keys] = await Promise.all([this.listAll(lenient), readShardKeys(this.deployment)]);
    const limit = pLimit(CONCURRENCY);
    const collections = new Map<string, CollectionSpec>();
    const views = new Map<string, ViewSpec>();
    await limit.map(listed, async (entry) => {
      const { namespace, options } = entry;
      if (!this.selection.has(namespace)) return this.nameSystemCollection(namespace);
      if (entry.kind === 'view') return void views.set(namespace, { namespace, definition: Buffer.from(options) });
      const indexes = await listIndexes(this.deployment, namespace, entry.kind).catch(lenient);
      collections.set(entry.id, {
        ...specOf(entry.id, namespace, options, indexes ?? []),
        shardKey: keys.get(namespace),
      });
    });
    if (start) {
      const end = await history.committed(await history.now());
      if (end.term !== start.term) throw new TransientError('the source: it held an election while being listed');
      await this.windBack(await history.schemaChanges(start.position, end.position), collections, views);
    }
    await this.nameSearchIndexes([...collections.values()]);
    if (this.deployment.isSharded && this.deployment.isReplicated)
      await warnOfCluster(this.deployment, [...collections.values()], this.log);
    return { position: start?.position ?? 0n, collections: [...collections.values()], views: [...views.values()] };
  }

  async inventory(): Promise<Inventory> {
    const listed = await this.listAll((error) => Promise.reject(error));
    const wanted = listed.filter(({ namespace }) => this.selection.has(namespace));
    return {
      collections: wanted.flatMap((one) => (one.kind === 'view' ? [] : { id: one.id, namespace: one.namespace })),
      views: new Set(wanted.filter(({ kind }) => kind === 'view').map(({ namespace }) => namespace)),
    };
  }

  /** Finds a collection by its UUID. A move to another database gives it a new one. */
  async locate(id: string, database: string): Promise<Listed | undefined> {
    return (await listCollections(this.deployment, database, { 'info.uuid': uuid(id) }))[0];
  }

  async describe(id: string, namespace: string): Promise<CollectionSpec | undefined> {
    let found = await this.locate(id, databaseOf(namespace));
    while (found && found.kind !== 'view') {
      const indexes = await listIndexes(this.deployment, found.namespace, found.kind);
      const shardKey = await readShardKey(this.deployment, found.namespace);
      const still = await this.locate(id, databaseOf(namespace));
      if (indexes && still?.namespace === found.namespace)
        return { ...specOf(id, namespace, found.options, indexes), shardKey };
      found = still;
    }
    return undefined;
  }

  private async listAll(lenient: (error: unknown) => Promise<never[]> | never[]): Promise<Listed[]> {
    const databases = await listDatabases(this.deployment);
    const wanted = databases.filter((database) => this.selection.mayReach(database));
    const listed = await pLimit(CONCURRENCY).map(wanted, (database) =>
      listCollections(this.deployment, database).catch(lenient),
    );
    if (!wanted.includes('admin')) await this.nameAdminCollections();
    return listed.flat();
  }

  private async windBack(
    changes: readonly SchemaChange[],
    collections: Map<string, CollectionSpec>,
    views: Map<string, ViewSpec>,
  ): Promise<void> {
    /** Each touched collection's name before its first change; none if that change created it. */
    const names = new Map<string, string | undefined>();
    const created = new Map<string, string>();
    for (const change of changes.toReversed()) {
      const made = change.kind === 'create' ? change.spec : change.kind === 'appear' ? change : undefined;
      if (made) names.set(made.id, undefined);
      if (made) created.set(made.id, made.namespace);
      if (change.kind === 'drop' || change.kind === 'rename') names.set(change.id, change.namespace);
      if (change.kind === 'rename' && change.replaces) names.set(change.replaces, change.to);
      // The tail brings the view's final state.
      if (change.kind === 'putView') views.delete(change.view.namespace);
      if (change.kind === 'dropView') views.delete(change.namespace);
    }
    // A shard also logs a create when it gets its first chunk. So such a collection is copied, if its name was free.
    const claims = [...names.values(), ...created.values()];
    for (const [id, namespace] of this.deployment.isSharded ? created : []) {
      const isSole = claims.indexOf(namespace) === claims.lastIndexOf(namespace);
      if (isSole && collections.has(id)) names.set(id, namespace);
    }
    for (const [id, namespace] of names) {
      collections.delete(id);
      if (namespace === undefined || !this.selection.has(namespace)) continue;
      collections.set(id, (await this.describe(id, namespace)) ?? specOf(id, namespace, build({}), []));
    }
  }

  /** A few `system.*` names can be written by clients, and so may hold their data. */
  private nameSystemCollection(namespace: string): void {
    const isServersOwn = SERVERS_OWN.test(nameOf(namespace)) || databaseOf(namespace) === 'admin';
    if (isServersOwn || !isSystemCollection(namespace) || !this.selection.matches(namespace)) return;
    this.log.warn(`${namespace} is not mirrored: it is a system collection.`);
  }

  private async nameAdminCollections(): Promise<void> {
    const listed = await listCollections(this.deployment, 'admin').catch(noneIfRefused);
    for (const { namespace } of listed) {
      if (isSystemCollection(namespace) || !this.selection.matches(namespace)) continue;
      this.log.warn(`${namespace} is not mirrored: collections in admin are left out unless an --include names them.`);
    }
  }

  /** Search indexes live in a separate service, and appear in neither `listIndexes` nor the oplog. */
  private async nameSearchIndexes(collections: readonly CollectionSpec[]): Promise<void> {
    if (!isAtLeast(this.deployment, 6)) return;
    const list = ({ namespace }: CollectionSpec) => {
      const command = { aggregate: nameOf(namespace), pipeline: [{ $listSearchIndexes: {} }], cursor: {} };
      return queryAll(this.deployment.connection, databaseOf(namespace), command);
    };
    const searchable = collections.filter(({ kind }) => kind !== 'timeseries');
    // A deployment without the service refuses the stage, whatever the collection.
    const [first] = searchable;
    if (!first || !(await list(first).then(Boolean, (error: unknown) => noneIfRefused(error).length))) return;
    await pLimit(CONCURRENCY).map(searchable, async (collection) => {
      for (const index of await list(collection).catch(noneIfRefused)) {
        this.log.warn(
          `the search index "${stringAt(index, 'name')}" of ${collection.namespace} is not mirrored: create it on the destination with createSearchIndex.`,
        );
      }
    });
  }
}
