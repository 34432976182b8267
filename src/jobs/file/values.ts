/** A job's queries and values: Extended JSON with times in `{{…}}`, made into BSON. */
import * as BSON from 'bson';
import { field, Type, Value } from '../../bson/reader.js';
import { fromEntries, toValue } from '../../bson/writer.js';
import { messageOf, usageError } from '../../common/errors.js';
import { parseDuration } from '../../common/units.js';
import { isPlainObject, type KeyPath, type Where } from './read.js';

export interface Times {
  /** In milliseconds, by the source's clock. */
  readonly now: number;
  /** Nothing before the first run, which reads everything. */
  readonly since?: Value | undefined;
}

export interface Template {
  readonly hasNow: boolean;
  readonly hasSince: boolean;
  readonly json: unknown;
  fill(times: Times): Value;
}

const WRAPPER =
  /^\$(oid|date|number(Int|Long|Double|Decimal)|binary|uuid|timestamp|regularExpression|minKey|maxKey|symbol)$/;
const SINCE = /^\{\{\s*last_sync_time\s*\}\}$/;
const NOW = /^\{\{\s*now\s*(?:([+-])([\w\s.]+?))?\s*\}\}$/;
const MIN_KEY = new Value(Type.minKey, Buffer.alloc(0));

const serialized = (value: unknown) => field(Buffer.from(BSON.serialize({ value })), 'value') ?? toValue(null);
export const dateValue = (milliseconds: number) => serialized(new Date(milliseconds));
const isSince = (value: unknown) => typeof value === 'string' && SINCE.test(value);

/** Throws if any part of it is wrong. */
export function templateOf(json: unknown, root: KeyPath, where: Where): Template {
  const used = { hasNow: false, hasSince: false };

  function timeOf(text: string, path: KeyPath, { now, since }: Times): Value {
    if (SINCE.test(text)) {
      used.hasSince = true;
      // MinKey comes before a value of any type, but only a comparison can take it.
      return since ?? (/^\$gte?$/.test(String(path.at(-1))) ? MIN_KEY : dateValue(0));
    }
    const [isNow, sign, amount = '0'] = NOW.exec(text) ?? [];
    const offset = parseDuration(amount);
    if (!isNow || offset === undefined || offset > 1e15) {
      throw usageError(
        `${where(path)} is not a time that a job knows.`,
        'Write {{now}}, {{now-30d}} (with s, m, h, d or w) or {{last_sync_time}}.',
      );
    }
    used.hasNow = true;
    return dateValue(now + (sign === '-' ? -offset : offset));
  }

  function wrapped(value: Record<string, unknown>, path: KeyPath, times: Times): Value {
    const { $date } = value;
    if (typeof $date === 'string' && $date.startsWith('{{')) return timeOf($date, path, times);
    try {
      if (Object.keys(value).length > 1) throw new Error('it has another key beside it');
      if (typeof $date === 'string' && !/^\d{4}-\d\d-\d\d(T.+(Z|[+-]\d\d:?\d\d))?$/.test($date))
        throw new Error('a date is 2026-03-02, or a time with its zone such as 2026-03-02T14:10:00Z');
      const [[name, content] = []] = Object.entries(value);
      const typed = /^\$number/.test(name ?? '') ? { [String(name)]: String(content) } : value;
      const parsed: unknown = BSON.EJSON.deserialize(typed, { relaxed: typeof $date === 'number' });
      if (parsed instanceof Date && Number.isNaN(parsed.getTime())) throw new Error('there is no such date');
      return serialized(parsed);
    } catch (error) {
      throw usageError(`${where(path)} is not valid Extended JSON: ${messageOf(error)}`, 'Correct it.');
    }
  }

  function fill(value: unknown, path: KeyPath, times: Times): Value {
    if (Array.isArray(value)) return toValue(value.map((item, index) => fill(item, [...path, index], times)));
    if (typeof value === 'string' && /^\{\{.*\}\}$/.test(value)) return timeOf(value, path, times);
    if (typeof value === 'bigint' && value !== BigInt.asIntN(64, value))
      throw usageError(`${where(path)} is too large for a 64-bit integer.`, 'Write it as {$numberDecimal: "…"}.');
    if (!isPlainObject(value)) return serialized(value);
    const entries = Object.entries(value);
    if (entries.some(([name]) => WRAPPER.test(name))) return wrapped(value, path, times);
    if (entries.some(([name]) => name.includes('\0')))
      throw usageError(`${where(path)} has a name with a zero byte.`, 'Remove it.');
    // A document may be written with the very time of the mark after the mark is taken.
    const inclusive = (name: string, inner: unknown) => (name === '$gt' && isSince(inner) ? '$gte' : name);
    return toValue(
      fromEntries(entries.map(([name, inner]) => [inclusive(name, inner), fill(inner, [...path, name], times)])),
    );
  }

  fill(json, root, { now: 0 });
  return { ...used, json, fill: (times) => fill(json, root, times) };
}
