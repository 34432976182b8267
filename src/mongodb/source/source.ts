import type { Blocker, Log, Source } from '../../engine/contracts.js';
import type { Route } from '../../namespaces/route.js';
import { queryAll } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import { listDatabases } from '../listing.js';
import { isPatch, patch } from '../patch.js';
import { History } from './history.js';
import { decodePage } from './oplog-decoder.js';
import { oplogFilter } from './oplog-filter.js';
import { readOplog } from './oplog-reader.js';
import type { RangeOptions } from './ranges.js';
import { createReader } from './reader.js';

export interface SourceOptions extends RangeOptions, Pick<Route, 'selection' | 'cover'> {
  readonly users: boolean;
  /** How many oplog entries of that mean size to ask for at once. */
  batchSize(entryBytes: number): number;
}

/** A replica set, read through its oplog; or a standalone server, which can only be copied. */
export function createSource(deployment: Deployment, options: SourceOptions, log: Log): Source {
  const { connection } = deployment;
  const history = new History(deployment);
  const tail = { connection, history, filter: oplogFilter(options.cover), batchSize: options.batchSize };
  return {
    ...createReader(deployment, options.selection, options, log),
    identity: deployment.identity,
    instance: deployment.instance,
    isLive: deployment.isReplicaSet,
    stall: () => connection.stall(),
    blockers: async () => missingPrivileges(deployment, await listDatabases(deployment), options),
    window: () => history.window(),
    positionBefore: (position) => history.positionBefore(position),
    requireHistory: (position) => history.requireHistory(position),
    log: (after, signal) => readOplog(tail, after, signal),
    decode: decodePage,
    patch: (document, update) => (isPatch(update) ? patch(document, [update]) : undefined),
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
  const named = options.cover.databases;
  // Without this privilege the server lists only the databases that the user may read, and says nothing of the rest.
  if (!named && !privileges.allow('listDatabases')) lacking.push('the list of all databases');
  for (const database of named ?? databases) {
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
