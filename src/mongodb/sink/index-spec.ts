/** Reads, compares and adjusts index specifications, which stay BSON so that their keys keep their order. */

import type { Collection } from '../../bookmark/format.js';
import {
  asNumber,
  asString,
  documentAt,
  field,
  fields,
  flagAt,
  numberAt,
  stringAt,
  Type,
  type Value,
} from '../../bson/reader.js';
import { edit, fromEntries, type Writable, without } from '../../bson/writer.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import { renderValues } from '../render.js';

const KNOWN_OPTIONS = new Set(
  `v key name unique sparse background hidden expireAfterSeconds partialFilterExpression collation storageEngine weights
  default_language language_override textIndexVersion 2dsphereIndexVersion coarsestIndexedLevel finestIndexedLevel bits
  min max bucketSize wildcardProjection columnstoreProjection prepareUnique originalSpec`.split(/\s+/),
);
const FLAGS = new Set(['unique', 'sparse', 'hidden', 'prepareUnique']);
const INCIDENTAL = new Set(['v', 'name', 'background', 'originalSpec', 'textIndexVersion', '2dsphereIndexVersion']);

/** The longest expiry that a server takes: 68 years. */
export const NEVER = 2 ** 31 - 1;
/** Older servers create no index whose expiry reaches back before 1970. */
export const ALMOST_NEVER = 1_700_000_000;

export const nameOfIndex = (index: Buffer) => stringAt(index, 'name') ?? '';
export const isUnique = (index: Buffer) => flagAt(index, 'unique') || flagAt(index, 'prepareUnique');
/** Whether the run builds that index of the source's. */
export const isCarried = (index: Buffer, options: { indexes: boolean; hashedIndexes: boolean }) =>
  options.indexes &&
  (options.hashedIndexes || !fields(documentAt(index, 'key') ?? index).some(([, kind]) => asString(kind) === 'hashed'));
export const expiryOf = (index: Buffer) => numberAt(index, 'expireAfterSeconds');

/** Up to 5.0 a capped collection could have a TTL index, to no effect. From then until 7.1 that is refused. */
export const mayExpire = (kind: Collection['kind'], destination: Deployment) =>
  kind !== 'capped' || !isAtLeast(destination, 5, 1) || isAtLeast(destination, 7, 1);

/** What old servers stored without checking, in the form that they gave it the meaning of. `changes` lists what differs. */
export function normalise(index: Buffer, keepsExpiry = true): { index: Buffer; changes: string[] } {
  const changes: string[] = [];
  const unknown = fields(index)
    .map(([name]) => name)
    .filter((name) => !KNOWN_OPTIONS.has(name));
  for (const name of unknown) if (name !== 'ns') changes.push(`the invalid option "${name}" is left out`);
  const key = fields(documentAt(index, 'key') ?? index).map(([name, value]): [string, Value | number] => {
    if (!isLegacyDirection(value)) return [name, value];
    changes.push(`the legacy direction of "${name}" becomes 1`);
    return [name, 1];
  });
  const edits: Record<string, Writable | undefined> = { key: fromEntries(key) };
  for (const [name, value] of fields(index)) {
    const isFlag = FLAGS.has(name) || name === 'background';
    if (!isFlag || value.type === Type.boolean || asNumber(value) !== undefined) continue;
    edits[name] = flagAt(index, name);
    changes.push(`the invalid value of "${name}" becomes ${edits[name]}`);
  }
  const seconds = expiryOf(index);
  // A series' one time field is two fields of its buckets.
  const isOfBuckets = key.some(([name]) => name.startsWith('control.min.'));
  if (
    field(index, 'expireAfterSeconds') &&
    (seconds === undefined || !keepsExpiry || (key.length > 1 && !isOfBuckets))
  ) {
    edits.expireAfterSeconds = undefined;
    changes.push('its expireAfterSeconds, which never had any effect, is left out');
  } else if (seconds !== undefined && !(seconds >= 0 && seconds <= NEVER)) {
    edits.expireAfterSeconds = NEVER;
    changes.push(`expireAfterSeconds ${seconds} becomes ${NEVER}`);
  }
  return { index: edit(without(index, ...unknown), edits), changes };
}

function isLegacyDirection(value: Value): boolean {
  if (value.type === Type.decimal) return value.bytes.subarray(0, 14).every((byte) => byte === 0);
  return !(asString(value) ?? asNumber(value));
}

/** An index listed without a collation has the simple one, yet created without one it would get the collection's. */
export function forCreation(index: Buffer, isCollated: boolean): Buffer {
  const isSimple = stringAt(documentAt(index, 'collation') ?? index, 'locale') === 'simple';
  if (!isCollated) return isSimple ? without(index, 'collation') : index;
  return field(index, 'collation') ? index : edit(index, { collation: { locale: 'simple' } });
}

/** The index after a `collMod` of it. */
export function modified(index: Buffer, change: Buffer): Buffer {
  const flag = (name: string) => (field(change, name) ? { [name]: flagAt(change, name) || undefined } : {});
  return edit(index, {
    ...flag('hidden'),
    ...flag('prepareUnique'),
    ...(flagAt(change, 'unique') && { unique: true, prepareUnique: undefined }),
    ...(flagAt(change, 'forceNonUnique') && { unique: undefined }),
    ...(expiryOf(change) !== undefined && { expireAfterSeconds: expiryOf(change) }),
  });
}

/** What each of its options does. Incidental ones are left out. */
function meaningsOf(index: Buffer): Map<string, string> {
  const meaningful = fields(index).filter(
    ([name]) => !INCIDENTAL.has(name) && (!FLAGS.has(name) || flagAt(index, name)),
  );
  return new Map(meaningful.map(([name, value]) => [name, FLAGS.has(name) ? name : meaningOfField(name, value)]));
}

/** None for two indexes that do the same, whatever they are called. */
export function differingOptions(a: Buffer, b: Buffer): string[] {
  const [ours, theirs] = [meaningsOf(a), meaningsOf(b)];
  return [...new Set([...ours.keys(), ...theirs.keys()])].filter((name) => ours.get(name) !== theirs.get(name));
}

function meaningOfField(name: string, value: Value): string {
  if (name === 'expireAfterSeconds') return `${name}${Math.min(asNumber(value) ?? 0, ALMOST_NEVER)}`;
  // Rendering hides the types of numbers, as it should, and the order of integer-like keys, as it should not.
  const order = name === 'key' ? fields(value.bytes).map(([path]) => path) : [];
  return `${renderValues(fromEntries([[name, value]]))}${order}`;
}

/** The index among `existing` that does the same as that one, or else keeps it from being created. */
export function findRival(index: Buffer, existing: readonly Buffer[]): { rival: Buffer; isSame: boolean } | undefined {
  const identifying = ['key', 'collation', 'partialFilterExpression'];
  const rival =
    existing.find((other) => nameOfIndex(other) === nameOfIndex(index)) ??
    existing.find((other) => differingOptions(other, index).length === 0) ??
    existing.find((other) => !differingOptions(other, index).some((option) => identifying.includes(option)));
  return rival && { rival, isSame: differingOptions(rival, index).length === 0 };
}
