import type { Collection } from '../../bookmark/format.js';
import { items } from '../../bson/reader.js';
import { timestamp } from '../../bson/writer.js';
import type { Blocker, Log, Reading, Source } from '../../engine/contracts.js';
import type { Position } from '../../engine/position.js';
import { databaseOf } from '../../namespaces/namespace.js';
import { isRegex, type Selection } from '../../namespaces/selection.js';
import { queryAll } from '../cursor.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import { Code, PassingError, ServerError } from '../errors.js';
import { idFilters } from '../id-filters.js';
import { SourceCatalog } from './catalog.js';
import { Finder } from './finder.js';
import { History } from './history.js';
import { decodePage } from './oplog-decoder.js';
import { oplogFilter } from './oplog-filter.js';
import { readOplog } from './oplog-reader.js';
import { Ranges } from './ranges.js';

export interface SourceOptions {
  readonly selection: Selection;
  readonly users: boolean;
  /** How many oplog entries of that mean size to ask for at once. */
  batchSize(entryBytes: number): number;
}

/** A replica set, read through its oplog; or a standalone server, which can only be copied. */
export function createSource(deployment: Deployment, options: SourceOptions, log: Log): Source {
  const { connection } = deployment;
  const history = new History(deployment);
  const catalog = new SourceCatalog(deployment, history, options.selection, log);
  const finder = new Finder(deployment, history, catalog);
  const ranges = new Ranges(deployment, history, finder);
  const tail = { connection, history, filter: oplogFilter(options.selection.patterns), batchSize: options.batchSize };

  async function* lookUp(collection: Collection, keys: readonly Buffer[], at: Position): AsyncGenerator<Reading> {
    for (const filter of idFilters(keys)) {
      if (isAtLeast(deployment, 5) && collection.kind !== 'capped') {
        const readConcern = { level: 'snapshot', atClusterTime: timestamp(at) };
        try {
          let isThere = false;
          for await (const batch of finder.find(collection, { filter, readConcern })) {
            isThere = true;
            yield { documents: items(batch), from: at, to: at };
          }
          if (isThere) continue;
        } catch (error) {
          // The server keeps snapshots for five minutes, and none from before a schema change.
          const isUnavailable = error instanceof PassingError && error.code === Code.SnapshotUnavailable;
          if (!isUnavailable && !(error instanceof ServerError)) throw error;
        }
      }
      const from = (await history.committed(at)).position;
      for await (const batch of finder.find(collection, { filter, readConcern: history.readConcern(from) })) {
        yield { documents: items(batch), from, to: await history.now() };
      }
    }
  }

  return {
    identity: deployment.identity,
    instance: deployment.instance,
    isLive: deployment.isReplicaSet,
    stall: () => connection.stall(),
    blockers: async () => missingPrivileges(deployment, await catalog.databases(), options),
    now: () => history.now(),
    catalog: () => catalog.read(),
    describe: (id, namespace) => catalog.describe(id, namespace),
    measure: (collection) => ranges.measure(collection),
    split: (collection, size, parts) => ranges.split(collection, size, parts),
    read: (collection, range, request) => ranges.read(collection, range, request),
    lookUp,
    window: () => history.window(),
    positionBefore: (position) => history.positionBefore(position),
    requireHistory: (position) => history.requireHistory(position),
    log: (after, signal) => readOplog(tail, after, signal),
    decode: decodePage,
    accounts: (type, after, name) =>
      queryAll(connection, 'admin', {
        find: `system.${type}s`,
        filter: { _id: name },
        readConcern: history.readConcern(after),
      }),
  };
}

function missingPrivileges(deployment: Deployment, databases: string[], options: SourceOptions): Blocker[] {
  const { privileges } = deployment;
  const { selection } = options;
  const lacking: string[] = [];
  if (deployment.isReplicaSet && !privileges.allow('find', 'local.oplog.rs'))
    lacking.push('the oplog (local.oplog.rs)');
  const { include } = selection.patterns;
  const isNamed =
    include.length > 0 && include.every((pattern) => !isRegex(pattern) && !databaseOf(pattern).includes('*'));
  // Without this privilege the server lists only the databases that the user may read, and says nothing of the rest.
  if (!isNamed && !privileges.allow('listDatabases')) lacking.push('the list of all databases');
  for (const database of isNamed ? new Set(include.map(databaseOf)) : databases) {
    const may = (action: string) => privileges.allow(action, `${database}.`);
    if (selection.mayReach(database) && !(may('find') && may('listCollections')))
      lacking.push(`the database ${database}`);
  }
  if (options.users && !['users', 'roles'].every((name) => privileges.allow('find', `admin.system.${name}`))) {
    lacking.push('its users and roles, which --users needs');
  }
  if (lacking.length === 0) return [];
  return [
    {
      cause: `the source's user (${privileges.users.join(', ')}) may not read ${lacking.join(', nor ')}.`,
      remedy: 'On the source, grant it the role backup on admin; or readAnyDatabase, with read on local.',
    },
  ];
}
