/** BSON as JSON that Spanner keeps as it is: plain where that loses nothing, and Extended JSON elsewhere. */
import { Decimal128 } from 'bson';
import { Elements, Type, type Value } from '../../bson/reader.js';
import { digitsIn, digitsOf, exactNumber, plainText } from '../../jobs/stores/numbers.js';
import { Misfit, stringOf, textOf } from './misfit.js';
import { isInt64, isSame } from './scalars.js';
import { isInRange, MILLISECOND } from './times.js';

/**
 * The type that a plain number with a fraction stands for. With `either`, every number that Spanner's JSON can hold is
 * plain, and keeps its value but not its type. `text` is the same for a STRING, which holds any.
 */
export type Fractions = 'double' | 'decimal' | 'either' | 'text';

/** The names that `from-json.ts` reads as a type. */
const WRAPPER =
  /^\$(oid|number(Long|Double|Decimal)|date|binary|timestamp|regularExpression|(min|max)Key|undefined|bson|document)$/;

const MAX_DEPTH = 80;
/** Spanner refuses a number unless a double leads back to its digits, which is sure only for so many. */
const SAFE_DIGITS = 15;

export function toJson(value: Value, fractions: Fractions, depth = 0): string {
  const text = jsonOf(value, fractions, depth);
  const isContainer = value.type === Type.document || value.type === Type.array;
  if (!isContainer && text[0] === '{') requireDepth(depth + (/^\{"\$\w+":\{/.test(text) ? 2 : 1));
  return text;
}

function requireDepth(depth: number): void {
  if (depth > MAX_DEPTH) throw new Misfit(`is nested more than the ${MAX_DEPTH} levels that Spanner's JSON holds`);
}

function jsonOf(value: Value, fractions: Fractions, depth: number): string {
  const { type, bytes } = value;
  const untyped = (fractions === 'either' || fractions === 'text') && plainNumber(value, fractions === 'text');
  if (untyped) return untyped;
  switch (type) {
    case Type.string:
      return JSON.stringify(stringOf(bytes));
    case Type.int32:
      return `${bytes.readInt32LE(0)}`;
    case Type.boolean:
      return `${bytes[0] !== 0}`;
    case Type.null:
      return 'null';
    case Type.document:
    case Type.array:
      return containerOf(value, fractions, depth + 1);
    case Type.int64: {
      const number = Number(bytes.readBigInt64LE(0));
      const isPlain = Number.isSafeInteger(number) && number !== (number | 0);
      return isPlain ? `${number}` : `{"$numberLong":"${bytes.readBigInt64LE(0)}"}`;
    }
    case Type.double: {
      const number = bytes.readDoubleLE(0);
      const plain = fractions === 'decimal' ? undefined : fractionOf(value);
      return plain ?? `{"$numberDouble":"${Object.is(number, -0) ? '-0.0' : number}"}`;
    }
    case Type.decimal: {
      const plain = fractions === 'double' ? undefined : fractionOf(value);
      return plain && isSame(exactNumber(plain), value) ? plain : `{"$numberDecimal":"${new Decimal128(bytes)}"}`;
    }
    case Type.objectId:
      return `{"$oid":"${bytes.toString('hex')}"}`;
    case Type.date: {
      const time = bytes.readBigInt64LE(0);
      return time >= 0 && isInRange(time * MILLISECOND)
        ? `{"$date":"${new Date(Number(time)).toISOString()}"}`
        : `{"$date":{"$numberLong":"${time}"}}`;
    }
    case Type.binary:
      // The old subtype 2 has a second length, which Extended JSON leaves out.
      if (bytes[4] === 2) break;
      return `{"$binary":{"base64":"${bytes.toString('base64', 5)}","subType":"${bytes.toString('hex', 4, 5)}"}}`;
    case Type.timestamp:
      return `{"$timestamp":{"i":${bytes.readUInt32LE(0)},"t":${bytes.readUInt32LE(4)}}}`;
    case Type.regex: {
      const [pattern, options] = textOf(bytes, 0, bytes.length).split('\0');
      return `{"$regularExpression":${JSON.stringify({ options, pattern })}}`;
    }
    case Type.minKey:
      return '{"$minKey":1}';
    case Type.maxKey:
      return '{"$maxKey":1}';
    case Type.undefined:
      return '{"$undefined":true}';
  }
  return `{"$bson":"${Buffer.concat([Buffer.of(type), bytes]).toString('base64')}"}`;
}

function plainNumber(value: Value, holdsAny: boolean): string | undefined {
  const number = digitsIn(value);
  if (!number) return undefined;
  if (value.type === Type.double) return JSON.stringify(value.bytes.readDoubleLE(0));
  const text = plainText(number);
  if (holdsAny || (number.exponent >= 0 && isInt64(BigInt(text)))) return text;
  const near = digitsOf(`${Number(text)}`);
  return near && plainText(near) === text ? `${Number(text)}` : undefined;
}

function fractionOf(value: Value): string | undefined {
  const number = digitsIn(value);
  const isSafe = number && number.exponent < 0 && number.exponent > -30 && number.digits.length <= SAFE_DIGITS;
  return isSafe ? plainText(number) : undefined;
}

function containerOf({ type, bytes }: Value, fractions: Fractions, depth: number): string {
  requireDepth(depth);
  const elements = new Elements(bytes);
  if (type === Type.array) {
    const items: string[] = [];
    while (elements.next()) items.push(toJson(elements.value(), fractions, depth));
    return `[${items.join(',')}]`;
  }
  const entries = new Map<string, Value>();
  while (elements.next()) {
    const name = textOf(bytes, elements.nameStart, elements.valueStart - 1);
    if (entries.has(name)) throw new Misfit('has two fields of one name, and JSON keeps only the first');
    entries.set(name, elements.value());
  }
  const looksExtended = entries.size === 1 && WRAPPER.test(entries.keys().next().value ?? '');
  const inner = looksExtended ? depth + 1 : depth;
  requireDepth(inner);
  const parts = [...entries].map(([name, one]) => `${JSON.stringify(name)}:${toJson(one, fractions, inner)}`);
  return looksExtended ? `{"$document":{${parts[0]}}}` : `{${parts.join(',')}}`;
}
