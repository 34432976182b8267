/** Reads either side's catalog and documents. */
import { identityOf } from '../../bson/key.js';
import { items, numberAt } from '../../bson/reader.js';
import { timestamp } from '../../bson/writer.js';
import type { Log, Reader, Reading, Scope, Stored } from '../../engine/contracts.js';
import type { Position } from '../../engine/position.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import { Code, PassingError, ServerError } from '../errors.js';
import { idFilters } from '../id-filters.js';
import { findCollection } from '../listing.js';
import { SourceCatalog } from './catalog.js';
import { Finder } from './finder.js';
import { History } from './history.js';
import { type RangeOptions, Ranges } from './ranges.js';

/** Unless the deployment is a replica set, it reads what the server has now, and needs no access to the oplog. */
export function createReader(deployment: Deployment, scope: Scope, options: RangeOptions, log: Log): Reader {
  const history = new History(deployment);
  const catalog = new SourceCatalog(deployment, history, scope, log);
  const finder = new Finder(deployment, history, catalog);
  const ranges = new Ranges(deployment, history, finder, options, log);

  async function* lookUp(collection: Stored, keys: readonly Buffer[], at: Position): AsyncGenerator<Reading> {
    for (const filter of idFilters(keys)) {
      const query = { filter, batchSize: keys.length + 1 };
      if (deployment.isReplicaSet && isAtLeast(deployment, 5) && collection.kind !== 'capped') {
        const readConcern = { level: 'snapshot', atClusterTime: timestamp(at) };
        try {
          let isThere = false;
          for await (const { array } of finder.find(collection, { ...query, readConcern })) {
            isThere = true;
            yield { documents: items(array), from: at, to: at };
          }
          if (isThere) continue;
        } catch (error) {
          // The server keeps snapshots for five minutes, and none from before a schema change.
          const isUnavailable = error instanceof PassingError && error.code === Code.SnapshotUnavailable;
          if (!isUnavailable && !(error instanceof ServerError)) throw error;
        }
      }
      const from = deployment.isReplicaSet ? (await history.committed(at)).position : 0n;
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
