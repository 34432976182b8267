/** `--shardKey db.collection={field: 1, other: "hashed"}`. */
import { fromEntries } from '../bson/writer.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { databaseOf, nameOf } from './namespace.js';

const MAX_LENGTH = 4000;
const MAX_FIELDS = 32;
const FIELD = /\s*(?:("(?:[^"\\]|\\.)*")|'([^']*)'|([^\s:,"'{}]+))\s*:\s*(1|"hashed"|'hashed'|hashed)\s*(?:,|$)/gy;

export const formatShardKey = (namespace: string, key: readonly (readonly [string, 1 | 'hashed'])[]) =>
  `${namespace}={${key.map((field) => field.map((part) => JSON.stringify(part)).join(': ')).join(', ')}}`;

/** By the source's namespaces. */
export function parseShardKeys(rules: readonly string[]): Map<string, Buffer> {
  const keys = new Map<string, Buffer>();
  for (const rule of rules) {
    const refusal = (reason: string) =>
      new MirrorError(
        `the shard key ${rule.slice(0, 200)} ${reason}.`,
        `Write it in quotes, as in --shardKey 'shop.orders={customer: 1, day: 1}' or 'shop.orders={customer: "hashed"}'.`,
        ExitCode.usage,
      );
    if (rule.length > MAX_LENGTH) throw refusal(`is longer than ${MAX_LENGTH} characters`);
    const [, name = '', body = ''] = /^(.*?)=\s*\{(.*)\}\s*$/s.exec(rule) ?? [];
    const namespace = name.trim();
    if (!databaseOf(namespace) || !nameOf(namespace)) throw refusal('is not of the form database.collection={…}');
    const key = fieldsIn(body.trim());
    if (!key) throw refusal('must give each of its fields 1 or "hashed"');
    const paths = new Set(key.map(([path]) => path));
    if (paths.size < key.length || paths.size > MAX_FIELDS)
      throw refusal(`must have up to ${MAX_FIELDS} fields, each once`);
    if ([...paths].some((path) => !path.split('.').every((step) => /^[^$\0][^\0]*$/.test(step))))
      throw refusal('has a field name that is empty or begins with $');
    if (key.filter(([, kind]) => kind === 'hashed').length > 1) throw refusal('has more than one hashed field');
    if (keys.has(namespace)) throw refusal(`is the second for ${namespace}`);
    keys.set(namespace, fromEntries(key));
  }
  return keys;
}

function fieldsIn(body: string): [path: string, kind: 1 | 'hashed'][] | undefined {
  const matches = [...body.matchAll(FIELD)];
  if (matches.length === 0 || matches.map(([whole]) => whole).join('') !== body) return undefined;
  try {
    return matches.map(([, json, quoted, bare, kind]) => [
      json ? (JSON.parse(json) as string) : (quoted ?? bare ?? ''),
      kind === '1' ? 1 : 'hashed',
    ]);
  } catch {
    return undefined;
  }
}
