/** How a source's changes are read, and whether its user may. */
import type { Blocker } from '../../engine/contracts.js';
import { isInternalDatabase } from '../../namespaces/namespace.js';
import type { Route } from '../../namespaces/route.js';
import { clusterBlockers } from '../cluster.js';
import type { Deployment } from '../deployment.js';
import { listDatabases } from '../listing.js';

export interface Access extends Pick<Route, 'selection' | 'cover'> {
  readonly users: boolean;
  /** Chosen by the source's kind and privileges, if not given. */
  readonly changes?: 'oplog' | 'stream' | undefined;
}

/** No database has this name, so only a privilege on all of them covers it. */
const ANY_DATABASE = '$';

export function watchedDatabase({ cover }: Pick<Access, 'cover'>): string | undefined {
  const [only, other] = cover.databases ?? [];
  return only !== undefined && other === undefined && !isInternalDatabase(only) ? only : undefined;
}

const mayReadOplog = ({ privileges }: Deployment) => privileges.allow('find', 'local.oplog.rs');
const mayWatch = ({ privileges }: Deployment, access: Pick<Access, 'cover'>) =>
  ['changeStream', 'find'].every((action) => privileges.allow(action, `${watchedDatabase(access) ?? ANY_DATABASE}.`));

export function readsStream(deployment: Deployment, access: Pick<Access, 'cover' | 'changes'>): boolean {
  if (!deployment.isReplicaSet) return deployment.isSharded;
  return access.changes ? access.changes === 'stream' : !mayReadOplog(deployment) && mayWatch(deployment, access);
}

export async function sourceBlockers(deployment: Deployment, access: Access): Promise<Blocker[]> {
  const blockers = [...(await missingPrivileges(deployment, access)), ...clusterBlockers(deployment)];
  if (!deployment.isSharded || access.changes !== 'oplog') return blockers;
  const cause = '--changes oplog cannot be used with a sharded source: a mongos has no oplog.';
  return [{ cause, remedy: 'Leave it out, and mirror reads a change stream.' }, ...blockers];
}

async function missingPrivileges(deployment: Deployment, access: Access): Promise<Blocker[]> {
  const { privileges } = deployment;
  const isStream = readsStream(deployment, access);
  const lacking: string[] = [];
  if (isStream && !mayWatch(deployment, access))
    lacking.push(`a change stream of ${watchedDatabase(access) ?? 'all databases'}`);
  if (!isStream && deployment.isReplicaSet && !mayReadOplog(deployment)) lacking.push('the oplog (local.oplog.rs)');
  const named = access.cover.databases;
  // Without this privilege the server lists only the databases that the user may read, and says nothing of the rest.
  if (!named && !privileges.allow('listDatabases')) lacking.push('the list of all databases');
  for (const database of named ?? (await listDatabases(deployment))) {
    const may = (action: string) => privileges.allow(action, `${database}.`);
    if (access.selection.mayReach(database) && !(may('find') && may('listCollections')))
      lacking.push(`the database ${database}`);
  }
  if (access.users && !['users', 'roles'].every((name) => privileges.allow('find', `admin.system.${name}`))) {
    lacking.push('its users and roles, which --users needs');
  }
  if (lacking.length === 0) return [];
  // The role backup also reads every password's hashes, so it is asked for only where nothing less will do.
  const forStream = `${access.users ? 'the roles readAnyDatabase and backup' : 'the role readAnyDatabase'} on admin`;
  return [
    {
      cause: `the source's user (${privileges.users.join(', ')}) may not read ${lacking.join(', nor ')}.`,
      remedy: `On the source, grant it ${
        isStream ? forStream : 'the role backup on admin; or readAnyDatabase, with read on local'
      }. If it may read what is to be mirrored, name that with --include.`,
    },
  ];
}
