/** A namespace is `database.collection`. Database names hold no dot; collection names may. */
export function databaseOf(namespace: string): string {
  const dot = namespace.indexOf('.');
  return dot < 0 ? namespace : namespace.slice(0, dot);
}

export function nameOf(namespace: string): string {
  return namespace.slice(databaseOf(namespace).length + 1);
}

/** The servers' own databases, and those that other migration tools leave behind. */
export function isInternalDatabase(database: string): boolean {
  return /^(admin|local|config|percona_clustersync_mongodb)$|^(mongosync_|__mdb_internal)/.test(database);
}

export function isSystemCollection(namespace: string): boolean {
  const name = nameOf(namespace);
  return name.startsWith('system.') && name !== 'system.js';
}

/**
 * What `$out` fills before it renames it. One that a write block cuts off cannot drop it either, so it stays until the
 * server's next election or restart.
 */
export const isScratch = (namespace: string) => /^tmp\.agg_out\.[0-9a-f-]{36}$/.test(nameOf(namespace));
