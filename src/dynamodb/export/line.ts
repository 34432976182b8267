/** One line of an export's data file as an item. */
import { digitsOf } from '../../jobs/stores/numbers.js';
import type { Attribute, Item, Key } from '../item.js';

/** Its message quotes no value. */
export class BadLine extends Error {}

const MAX_DEPTH = 100;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export function parseLine(line: string, isWrapped: boolean, key: Key): Item {
  let parsed: unknown;
  try {
    parsed = JSON.parse(line);
  } catch {
    throw new BadLine('is not JSON');
  }
  const content = isWrapped && isObject(parsed) ? parsed.Item : parsed;
  if (!isObject(content)) throw new BadLine('is not an item');
  const item = mapOf(content, undefined, 0);
  for (const { name } of key) {
    if ((item[name]?.S ?? item[name]?.N ?? item[name]?.B) === undefined)
      throw new BadLine(`has no string, number or binary for the key attribute ${name}`);
  }
  return item;
}

function mapOf(content: Record<string, unknown>, top: string | undefined, depth: number): Item {
  return Object.fromEntries(
    Object.entries(content).map(([name, value]) => [textOf(name, top ?? name), attributeOf(value, top ?? name, depth)]),
  );
}

function invalid(top: string): never {
  throw new BadLine(`has no valid value in the attribute ${top}`);
}

/** JSON can spell half of a surrogate pair, which UTF-8 cannot hold. */
const textOf = (value: unknown, top: string) =>
  typeof value === 'string' && !/\p{Surrogate}/u.test(value) ? value : invalid(top);
const numberOf = (value: unknown, top: string) => (typeof value === 'string' && digitsOf(value) ? value : invalid(top));
const listOf = (value: unknown, top: string): unknown[] => (Array.isArray(value) ? value : invalid(top));

function bytesOf(value: unknown, top: string): Buffer {
  const bytes = Buffer.from(textOf(value, top), 'base64');
  return bytes.toString('base64') === value ? bytes : invalid(top);
}

function attributeOf(tagged: unknown, top: string, depth: number): Attribute {
  const [entry, another] = isObject(tagged) ? Object.entries(tagged).filter(([, value]) => value !== null) : [];
  if (!entry || another || depth > MAX_DEPTH) invalid(top);
  const [tag, value] = entry;
  // Data Pipeline writes the names of Java's fields: `s`, `bOOL`, `nULLValue`.
  switch (tag.toUpperCase()) {
    case 'S':
      return { S: textOf(value, top) };
    case 'N':
      return { N: numberOf(value, top) };
    case 'B':
      return { B: bytesOf(value, top) };
    case 'BOOL':
      return typeof value === 'boolean' ? { BOOL: value } : invalid(top);
    case 'NULL':
    case 'NULLVALUE':
      return value === true ? { NULL: true } : invalid(top);
    case 'SS':
      return { SS: listOf(value, top).map((member) => textOf(member, top)) };
    case 'NS':
      return { NS: listOf(value, top).map((member) => numberOf(member, top)) };
    case 'BS':
      return { BS: listOf(value, top).map((member) => bytesOf(member, top)) };
    case 'L':
      return { L: listOf(value, top).map((member) => attributeOf(member, top, depth + 1)) };
    case 'M':
      return isObject(value) ? { M: mapOf(value, top, depth + 1) } : invalid(top);
    default:
      return invalid(top);
  }
}
