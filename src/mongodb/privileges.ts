import { asString, documentAt, fields, flagAt, items, stringAt } from '../bson/reader.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import type { Connection } from './connection.js';
import { Code, hasCode, ignoring } from './errors.js';

export const BUCKETS = 'system.buckets.';

interface Grant {
  readonly covers: (namespace: string | undefined) => boolean;
  readonly actions: ReadonlySet<string | undefined>;
}

/** What the login may do, by the server's own account. */
export class Privileges {
  private constructor(
    /** As `database.name`; none without authentication. */
    readonly users: readonly string[],
    /** The login's roles, as `database.name`. */
    readonly roles: readonly string[],
    /** Missing where the server checks nothing. */
    private readonly grants: readonly Grant[] | undefined,
  ) {}

  static async of(connection: Connection): Promise<Privileges> {
    const reply = await connection.command('admin', { connectionStatus: 1, showPrivileges: true });
    const list = (name: string) => items(documentAt(documentAt(reply, 'authInfo') ?? reply, name));
    const names = (name: string, key: string) => list(name).map((at) => `${stringAt(at, 'db')}.${stringAt(at, key)}`);
    const users = names('authenticatedUsers', 'user');
    const grants = list('authenticatedUserPrivileges').map((grant) => ({
      covers: coverageOf(documentAt(grant, 'resource') ?? grant),
      actions: new Set(fields(documentAt(grant, 'actions') ?? grant).map(([, action]) => asString(action))),
    }));
    const isChecked = await checksAccess(connection, users.length > 0);
    return new Privileges(users, names('authenticatedUserRoles', 'role'), isChecked ? grants : undefined);
  }

  get areChecked(): boolean {
    return this.grants !== undefined;
  }

  get lacksLogin(): boolean {
    return this.grants !== undefined && this.users.length === 0;
  }

  /** Without a namespace, asks about the deployment as a whole. */
  allow(action: string, namespace?: string): boolean {
    return (
      this.grants?.some(
        ({ covers, actions }) => (actions.has(action) || actions.has('anyAction')) && covers(namespace),
      ) ?? true
    );
  }
}

/** A server without access control accepts logins too, and then lets them do more than their roles say. */
async function checksAccess(connection: Connection, hasLogin: boolean): Promise<boolean> {
  if (!hasLogin) {
    return connection.command('admin', { listDatabases: 1, nameOnly: true }).then(
      () => false,
      (error: unknown) => hasCode(error, Code.Unauthorized) || Promise.reject(error),
    );
  }
  const reply = await connection
    .command('admin', { getCmdLineOpts: 1 })
    .catch(ignoring(Code.Unauthorized, Code.CommandNotFound, Code.AtlasError));
  if (!reply) return true;
  const security = documentAt(documentAt(reply, 'parsed') ?? reply, 'security');
  if (!security || flagAt(security, 'transitionToAuth')) return false;
  return (
    stringAt(security, 'authorization') === 'enabled' ||
    ['keyFile', 'clusterAuthMode'].some((option) => stringAt(security, option))
  );
}

function coverageOf(resource: Buffer): Grant['covers'] {
  const [isAny, isCluster] = ['anyResource', 'cluster'].map((name) => flagAt(resource, name));
  const [granted, collection, buckets] = ['db', 'collection', 'system_buckets'].map((name) => stringAt(resource, name));
  return (namespace) => {
    if (isAny || namespace === undefined) return Boolean(isAny || isCluster);
    const [database, name] = [databaseOf(namespace), nameOf(namespace)];
    if (isCluster || (granted && granted !== database)) return false;
    if (buckets !== undefined) return name.startsWith(BUCKETS) && (buckets === '' || BUCKETS + buckets === name);
    if (collection) return collection === name;
    return !name.startsWith('system.') && (Boolean(granted) || !['local', 'config'].includes(database));
  };
}
