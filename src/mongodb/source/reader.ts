/** Reads either side's catalog and documents. */

import { identityOf } from '../../bson/key.js';
import { items, numberAt } from '../../bson/reader.js';
import type { Fields } from '../../bson/writer.js';
import { timestamp } from '../../bson/writer.js';
import type { Log, Reader, Reading, Scope, Stored } from '../../engine/contracts.js';
import type { Position } from '../../engine/position.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import { Code, PassingError, ServerError } from '../errors.js';
import { idFilters } from '../id-filters.js';
import { findCollection } from '../listing.js';
import { SourceCatalog } from './catalog.js';
import { Finder } from './finder.js';
import type { History } from './history.js';
import { type RangeOptions, Ranges } from './ranges.js';

const NO_SNAPSHOT: readonly unknown[] = [Code.SnapshotUnavailable, Code.StaleChunkHistory];

/** Unless the deployment is replicated, it reads what the server has now, and needs no access to the oplog. */
export function createReader(
  deployment: Deployment,
  history: History,
  scope: Scope,
  options: RangeOptions,
  log: Log,
): Reader {
  const catalog = new SourceCatalog(deployment, history, scope, log);
  const finder = new Finder(deployment, history, catalog);
  const ranges = new Ranges(deployment, history, finder, options, log);

  /** Resolves to false if the server has no such snapshot of that collection. */
  async function* asOf(collection: Stored, query: Fields, at: Position): AsyncGenerator<Reading, boolean> {
    if (!deployment.isReplicated || !isAtLeast(deployment, 5) || collection.kind === 'capped') return false;
    const readConcern = { level: 'snapshot', atClusterTime: timestamp(at) };
    let isThere = false;
    try {
      for await (const { array } of finder.find(collection, { ...query, readConcern })) {
        isThere = true;
        yield { documents: items(array), from: at, to: at };
      }
      return isThere;
    } catch (error) {
      // The server keeps snapshots for five minutes, and none from before a schema change.
      const isUnavailable = error instanceof PassingError && NO_SNAPSHOT.includes(error.code);
      if (isUnavailable || error instanceof ServerError) return false;
      throw error;
    }
  }

  async function* lookUp(collection: Stored, keys: readonly Buffer[], at: Position): AsyncGenerator<Reading> {
    const { isSharded, isReplicated } = deployment;
    for (const filter of idFilters(keys)) {
      const query = { filter, batchSize: keys.length + 1, sort: isSharded ? { _id: 1 } : undefined };
      if (yield* asOf(collection, query, at)) continue;
      // Read at different times, two shards could both show a document that moves between them, or neither.
      if (isSharded && (yield* asOf(collection, query, await history.now()))) continue;
      const from = isReplicated ? (await history.committed(at)).position : 0n;
      for await (const { array } of finder.find(collection, { ...query, readConcern: history.readConcern(from) })) {
        yield { documents: items(array), from, to: await history.now() };
      }
    }
  }

  async function places(collection: Stored, keys: readonly Buffer[], after: Position): Promise<Map<string, number>> {
    const found = new Map<string, number>();
    const query = { projection: { _id: 1 }, showRecordId: collection.kind === 'capped', batchSize: keys.length + 1 };
    for (const filter of idFilters(keys)) {
      for await (const { array } of finder.find(collection, {
        filter,
        ...query,
        readConcern: history.readConcern(after),
      })) {
        for (const key of items(array)) found.set(identityOf(key), numberAt(key, '$recordId') ?? 0);
      }
    }
    return found;
  }

  return {
    now: () => history.now(),
    catalog: (isPartial) => catalog.read(isPartial),
    inventory: () => catalog.inventory(),
    describe: (id, namespace) => catalog.describe(id, namespace),
    async describeView(namespace) {
      const found = await findCollection(deployment, namespace);
      return found?.kind === 'view' ? found.options : undefined;
    },
    has: async (namespace) => (await findCollection(deployment, namespace)) !== undefined,
    measure: (collection) => ranges.measure(collection),
    split: (collection, size, parts, mayScan) => ranges.split(collection, size, parts, mayScan),
    read: (collection, range, request) => ranges.read(collection, range, request),
    lookUp,
    places,
  };
}
