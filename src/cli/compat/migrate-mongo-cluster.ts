/** The structures in migrate-mongo-cluster's JSON, and its one-letter flags. */

const WHOLE_DATABASE = '{}';

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Its names have no wildcards, so one with a `*` becomes an expression that matches only itself. */
const literally = (name: string) => (name.includes('*') ? `/^${name.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&')}$/` : name);

/** The patterns for `[{database, collection}]`. */
export function namespacesIn(filters: unknown): string[] | undefined {
  if (!Array.isArray(filters)) return undefined;
  const patterns = filters.map((filter: unknown) => {
    if (!isRecord(filter)) return undefined;
    const { database, collection, ...rest } = filter;
    if (typeof database !== 'string' || typeof collection !== 'string' || Object.keys(rest).length > 0)
      return undefined;
    return collection === WHOLE_DATABASE ? database : literally(`${database}.${collection}`);
  });
  return patterns.every((pattern) => pattern !== undefined) ? patterns : undefined;
}

/** The rules for `{"db.a": "db2.b"}`. */
export function renamesIn(renames: unknown): string[] | undefined {
  if (!isRecord(renames) || Object.values(renames).some((to) => typeof to !== 'string')) return undefined;
  return Object.entries(renames).map((rule) => rule.join('='));
}

/** `-s` is its source, and the oplog tool's seconds. */
export function longFlagOf(short: string, value = ''): string | undefined {
  if (short === '-s') return /^\d+$/.test(value) ? '--seconds' : '--source';
  return short === '-c' ? '--config' : undefined;
}
