import { isUtf8 } from 'node:buffer';
import { toRelaxedJson } from '../bson/extended-json.js';
import { Elements, Type, type Value } from '../bson/reader.js';
import { fromEntries, toValue, type Writable } from '../bson/writer.js';
import { type Digits, digitsIn, exactNumber, plainText } from '../jobs/stores/numbers.js';
import { asText, type Codec, misfit, textIn } from './codec.js';
import { doubleOf } from './number-codecs.js';

const MAX_DEPTH = 100;

/** MySQL's JSON has 64-bit integers and doubles, and rounds other numbers to a double. */
function narrowNumber(number: Digits): string {
  const isShort = number.exponent >= 0 && number.digits.length + number.exponent <= 20;
  const integer = isShort ? BigInt(plainText(number)) : undefined;
  if (integer !== undefined && integer >= -(2n ** 63n) && integer < 2n ** 64n) return String(integer);
  const double = doubleOf(number) ?? misfit('has a number that JSON would round');
  return Number.isInteger(double) ? double.toExponential() : String(double);
}

/** What JSON has no type for is in Extended JSON. */
export function jsonOf(value: Value, numberText: (number: Digits) => string, depth = 0): string {
  const { type, bytes } = value;
  if (type === Type.string) return JSON.stringify(textIn(value));
  const number = digitsIn(value);
  if (number) return numberText(number);
  if (type !== Type.document && type !== Type.array) return toRelaxedJson(value);
  if (depth === MAX_DEPTH) misfit('is nested too deeply');
  const [parts, names] = [[] as string[], new Set<string>()];
  for (const elements = new Elements(bytes); elements.next(); ) {
    const inner = jsonOf(elements.value(), numberText, depth + 1);
    if (type === Type.array) {
      parts.push(inner);
      continue;
    }
    if (!isUtf8(bytes.subarray(elements.nameStart, elements.valueStart))) misfit('has a name that is not valid UTF-8');
    if (names.size === names.add(elements.name()).size) misfit('has one name twice');
    parts.push(`${JSON.stringify(elements.name())}:${inner}`);
  }
  return type === Type.array ? `[${parts.join(',')}]` : `{${parts.join(',')}}`;
}

/** `JSON.parse` would round numbers, so each becomes a string first, and a letter tells the two apart. */
function marked(json: string): string {
  const token = /"|-?\d[\d.eE+-]*/g;
  let [result, at] = ['', 0];
  for (let match = token.exec(json); match; match = token.exec(json)) {
    let end = token.lastIndex;
    if (match[0] === '"') while (end < json.length && json[end] !== '"') end += json[end] === '\\' ? 2 : 1;
    result += json.slice(at, match.index);
    result += match[0] === '"' ? `"s${json.slice(match.index + 1, ++end)}` : `"n${match[0]}"`;
    at = token.lastIndex = end;
  }
  return result + json.slice(at);
}

/** With sorted names, since MySQL does not keep their order. */
function unmarked(parsed: unknown): Writable {
  if (typeof parsed === 'string') return parsed[0] === 's' ? parsed.slice(1) : exactNumber(parsed.slice(1));
  if (Array.isArray(parsed)) return parsed.map(unmarked);
  if (typeof parsed !== 'object' || parsed === null) return parsed === null ? null : parsed === true;
  const entries = Object.entries(parsed).sort(([a], [b]) => (a < b ? -1 : 1));
  return fromEntries(entries.map(([name, inner]) => [name.slice(1), unmarked(inner)]));
}

export const jsonCodec: Codec = {
  encode: (value) => jsonOf(value, narrowNumber),
  decode(cell) {
    try {
      return toValue(unmarked(JSON.parse(marked(String(cell)))));
    } catch {
      // Another writer's, with what BSON cannot hold, such as a zero byte in a name.
      return toValue(String(cell));
    }
  },
  read: asText,
};
