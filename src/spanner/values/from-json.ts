/** The way back from `to-json.ts`, for any JSON. `JSON.parse` would round numbers and reorder names. */
import { Type, Value } from '../../bson/reader.js';
import { NULL } from '../../bson/tree.js';
import { binary, fromEntries, timestamp, toValue } from '../../bson/writer.js';
import { digitsOf, exactNumber } from '../../jobs/stores/numbers.js';
import { date, decimal, double, isInt64, long, objectId } from './scalars.js';
import { MILLISECOND, parseTime } from './times.js';
import type { Fractions } from './to-json.js';

type Json = string | boolean | null | { readonly number: string } | Json[] | Map<string, Json>;

const EMPTY = Buffer.alloc(0);
const DOUBLE_DIGITS = 17;
const TOKEN = /[ \t\r\n]*([[\]{}:,"]|true|false|null|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)/y;

class Parser {
  private at = 0;

  constructor(private readonly text: string) {}

  whole(): Json {
    const json = this.value(this.token());
    if (this.text.slice(this.at).trim() !== '') throw new SyntaxError('not JSON');
    return json;
  }

  private token(): string {
    TOKEN.lastIndex = this.at;
    const token = TOKEN.exec(this.text)?.[1];
    if (!token) throw new SyntaxError('not JSON');
    this.at = TOKEN.lastIndex;
    return token;
  }

  private value(token: string): Json {
    if (token === '"') return this.string();
    if (token === '[') {
      const items: Json[] = [];
      this.each(']', (first) => items.push(this.value(first)));
      return items;
    }
    if (token === '{') {
      const entries = new Map<string, Json>();
      this.each('}', (first) => {
        const name = this.value(first);
        if (typeof name !== 'string' || this.token() !== ':') throw new SyntaxError('not JSON');
        entries.set(name, this.value(this.token()));
      });
      return entries;
    }
    return /^[-\d]/.test(token) ? { number: token } : (JSON.parse(token) as boolean | null);
  }

  private each(end: string, take: (first: string) => void): void {
    for (let token = this.token(); token !== end; token = this.token()) {
      take(token);
      const next = this.token();
      if (next === end) return;
      if (next !== ',') throw new SyntaxError('not JSON');
    }
  }

  private string(): string {
    const { text, at: start } = this;
    let end = start;
    while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
    this.at = end + 1;
    return JSON.parse(text.slice(start - 1, this.at)) as string;
  }
}

const textIn = (json: Json | undefined, pattern = /^/) =>
  typeof json === 'string' && pattern.test(json) ? json : undefined;
const numberIn = (json: Json | undefined) => (json instanceof Object && 'number' in json ? json.number : undefined);

function int64In(json: Json | undefined): bigint | undefined {
  const text = textIn(json, /^-?\d{1,19}$/);
  return text !== undefined && isInt64(BigInt(text)) ? BigInt(text) : undefined;
}

/** Nothing unless it is well formed, so that an application's own `$` names stay as they are. */
function extended(name: string, json: Json): Value | undefined {
  const part = (key: string, size = 2) => (json instanceof Map && json.size === size ? json.get(key) : undefined);
  const text = textIn(json) ?? '';
  switch (name) {
    case '$oid':
      return objectId(text);
    case '$numberLong': {
      const number = int64In(json);
      return number === undefined ? undefined : long(number);
    }
    case '$numberDouble':
      return digitsOf(text) || /^(NaN|-?Infinity)$/.test(text) ? double(Number(text)) : undefined;
    case '$numberDecimal':
      return decimal(text);
    case '$date': {
      const time = parseTime(text);
      if (time !== undefined) return time % MILLISECOND === 0n ? date(time / MILLISECOND) : undefined;
      const milliseconds = int64In(part('$numberLong', 1));
      return milliseconds === undefined ? undefined : date(milliseconds);
    }
    case '$binary': {
      const [content, subtype] = [textIn(part('base64'), /^[\w+/]*=*$/), textIn(part('subType'), /^[\da-f]{2}$/)];
      if (content === undefined || !subtype) return undefined;
      return binary(Buffer.from(content, 'base64'), Number.parseInt(subtype, 16));
    }
    case '$timestamp': {
      const [t, i] = [Number(numberIn(part('t'))), Number(numberIn(part('i')))];
      return t === t >>> 0 && i === i >>> 0 ? timestamp((BigInt(t) << 32n) | BigInt(i)) : undefined;
    }
    case '$regularExpression': {
      const parts = [part('pattern'), part('options')].map((one) => textIn(one));
      const isSound = parts.every((one) => one !== undefined && !one.includes('\0'));
      return isSound ? new Value(Type.regex, Buffer.from(`${parts.join('\0')}\0`)) : undefined;
    }
    case '$minKey':
    case '$maxKey':
      return numberIn(json) === '1' ? new Value(name === '$minKey' ? Type.minKey : Type.maxKey, EMPTY) : undefined;
    case '$undefined':
      return json === true ? new Value(Type.undefined, EMPTY) : undefined;
    case '$bson':
      return rawValue(Buffer.from(text, 'base64'));
    default:
      return undefined;
  }
}

/** What stands around the length that a value of that type starts with. */
const AROUND_LENGTH = new Map<number | undefined, number>([
  [Type.binary, 5],
  [Type.dbPointer, 16],
  [Type.code, 4],
  [Type.symbol, 4],
  [Type.codeWithScope, 0],
]);

function rawValue(raw: Buffer): Value | undefined {
  const around = AROUND_LENGTH.get(raw[0]);
  const isSound = around !== undefined && raw.length > 5 && raw.readInt32LE(1) + around === raw.length - 1;
  return isSound ? new Value(raw[0] as number, raw.subarray(1)) : undefined;
}

/** `isSorted`: Spanner keeps no order of names in a JSON column, and each dialect has its own. Throws unless it is JSON. */
export function fromJson(text: string, fractions: Fractions, isSorted: boolean): Value {
  const documentOf = (json: Map<string, Json>): Value => {
    const entries = [...json].map(([name, one]) => [name, convert(one)] as const);
    return new Value(Type.document, fromEntries(isSorted ? entries.sort(([a], [b]) => (a < b ? -1 : 1)) : entries));
  };
  const convert = (json: Json): Value => {
    if (json === null) return NULL;
    if (typeof json !== 'object') return toValue(json);
    if (Array.isArray(json)) return toValue(json.map(convert));
    if (!(json instanceof Map)) return numberOf(json.number, fractions);
    const [name, inner] = (json.size === 1 && json.entries().next().value) || ['', null];
    if (name === '$document' && inner instanceof Map) return documentOf(inner);
    return (name[0] === '$' && extended(name, inner)) || documentOf(json);
  };
  return convert(new Parser(text).whole());
}

function numberOf(text: string, fractions: Fractions): Value {
  const { digits = '', exponent = 0 } = digitsOf(text) ?? {};
  const isDouble = fractions !== 'decimal' && exponent < 0 && exponent > -300 && digits.length <= DOUBLE_DIGITS;
  return isDouble ? double(Number(text)) : exactNumber(text);
}
