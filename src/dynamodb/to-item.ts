/** Documents as items, within the service's limits. What does not fit is an `Unfit`, which names no value. */
import { isUtf8 } from 'node:buffer';
import { idOf } from '../bson/key.js';
import { asString, Elements, Type, type Value } from '../bson/reader.js';
import { formatWhole } from '../common/units.js';
import { digitsIn, digitsOf, plainText } from '../jobs/stores/numbers.js';
import {
  type Attribute,
  attributeName,
  fieldName,
  type Item,
  type Key,
  type KeyAttribute,
  looksWide,
  scalarText,
  topAttributeName,
} from './item.js';

const MAX_ITEM_BYTES = 400 * 1024;
const MAX_KEY_BYTES = [2048, 1024];
const MAX_DIGITS = 38;
const MAGNITUDES = { least: -130, most: 125 };
const MAX_DEPTH = 32;
const UUID_SUBTYPE = 4;
const NO_SETS: Sets = new Set();

/** Is asked of the path of each array. */
export type Sets = Pick<ReadonlySet<string>, 'has'>;

export class Unfit extends Error {}

/** What the work gives, or the `Unfit` that it throws. */
export function orUnfit<Result>(work: () => Result): Result | Unfit {
  try {
    return work();
  } catch (error) {
    if (error instanceof Unfit) return error;
    throw error;
  }
}

export interface Shape {
  readonly key: Key;
  readonly indexes: readonly { readonly name: string; readonly key: Key }[];
}

// With no prototype, `__proto__` is a name like any other.
const emptyItem = (): Item => Object.create(null);

/** The key attributes, from the `_id` alone. */
export function toKey(document: Buffer, key: Key): Item {
  const [id, item] = [idOf(document), emptyItem()];
  const parts = new Map(key.length > 1 && id.type === Type.document ? entriesOf(id.bytes, '_id') : []);
  for (const [index, attribute] of key.entries()) {
    const part = key.length === 1 ? id : parts.size === key.length && parts.get(fieldName(attribute.name));
    if (!part)
      throw new Unfit(
        `_id must be a document of exactly ${key.map(({ name }) => name).join(' and ')}, the table's key`,
      );
    const path = key.length === 1 ? '_id' : `_id.${attribute.name}`;
    const value = convert(part, path, NO_SETS, 1);
    checkKey(value, attribute, index, `${path}, as the key ${attribute.name},`);
    item[attribute.name] = value;
  }
  return item;
}

export function toItem(document: Buffer, { key, indexes }: Shape, sets: Sets): Item {
  const item = toKey(document, key);
  for (const [field, value] of entriesOf(document, 'the document')) {
    if (field === '_id') continue;
    if (field === '') throw new Unfit('a field has an empty name, which an attribute cannot have');
    const [name, attribute] = [topAttributeName(field, key), convert(value, field, sets, 1)];
    const fromId = item[name];
    if (fromId && (tagOf(fromId) !== tagOf(attribute) || scalarText(fromId) !== scalarText(attribute)))
      throw new Unfit(`${field} is in the table's key, which comes from _id, and the two differ`);
    item[name] = attribute;
  }
  for (const index of indexes) {
    for (const [place, attribute] of index.key.entries()) {
      const value = item[attribute.name];
      if (value) checkKey(value, attribute, place, `${attribute.name}, as a key of the index ${index.name},`);
    }
  }
  const bytes = itemBytes(item);
  if (bytes > MAX_ITEM_BYTES) throw new Unfit(`the item has ${formatWhole(bytes)} bytes, and DynamoDB takes 400 KB`);
  return item;
}

const tagOf = (value: Attribute) => Object.keys(value)[0];

function checkKey(value: Attribute, { type }: KeyAttribute, place: number, subject: string): void {
  if (tagOf(value) !== type) throw new Unfit(`${subject} must be of the type ${type}, not ${tagOf(value)}`);
  const [bytes, most = Infinity] = [bytesOf(value), MAX_KEY_BYTES[place]];
  if (bytes === 0) throw new Unfit(`${subject} cannot be empty`);
  if (bytes > most) throw new Unfit(`${subject} has ${formatWhole(bytes)} bytes, and may have ${formatWhole(most)}`);
}

function entriesOf(document: Buffer, path: string): [string, Value][] {
  const entries = new Map<string, Value>();
  for (const elements = new Elements(document); elements.next(); ) {
    const name = textOf(document.subarray(elements.nameStart, elements.valueStart - 1), `a name in ${path}`);
    if (entries.has(name)) throw new Unfit(`${path} has the field ${name} twice`);
    entries.set(name, elements.value());
  }
  return [...entries];
}

function textOf(bytes: Buffer, subject: string): string {
  if (!isUtf8(bytes)) throw new Unfit(`${subject} is not valid UTF-8`);
  return bytes.toString();
}

function convert(value: Value, path: string, sets: Sets, depth: number): Attribute {
  const { type, bytes } = value;
  switch (type) {
    case Type.string:
      return { S: textOf(bytes.subarray(4, -1), path) };
    case Type.int32:
    case Type.int64:
    case Type.double:
    case Type.decimal:
      return numberOf(value, path);
    case Type.boolean:
      return { BOOL: bytes[0] !== 0 };
    case Type.null:
      return { NULL: true };
    case Type.objectId:
      return { S: bytes.toString('hex') };
    case Type.date: {
      const date = new Date(Number(bytes.readBigInt64LE(0)));
      if (Number.isNaN(date.getTime())) throw new Unfit(`${path} is a date too far off to be written as text`);
      return { S: date.toISOString() };
    }
    case Type.binary:
      if (bytes[4] === 0) return { B: bytes.subarray(5) };
      if (bytes[4] === UUID_SUBTYPE && bytes.length === 21)
        return { S: bytes.toString('hex', 5).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-') };
      throw new Unfit(`${path} is binary of the subtype ${bytes[4]}, which DynamoDB would not keep`);
    case Type.document:
    case Type.array:
      if (digitsIn(value)) return numberOf(value, path);
      if (depth > MAX_DEPTH) throw new Unfit(`${path} is nested deeper than DynamoDB's ${MAX_DEPTH} levels`);
      return (type === Type.array ? listOf : mapOf)(bytes, path, sets, depth + 1);
    default: {
      const [name] = Object.entries(Type).find(([, code]) => code === type) ?? [];
      throw new Unfit(`${path} is of the type ${name}, which DynamoDB lacks`);
    }
  }
}

function numberOf(value: Value, path: string): Attribute {
  const number = digitsIn(value);
  if (!number) throw new Unfit(`${path} is not a finite number`);
  const { length } = number.digits;
  if (length > MAX_DIGITS) throw new Unfit(`${path} has ${length} digits, and DynamoDB keeps ${MAX_DIGITS}`);
  const magnitude = length + number.exponent - 1;
  if (magnitude < MAGNITUDES.least || magnitude > MAGNITUDES.most)
    throw new Unfit(`${path} is outside DynamoDB's range of numbers, from 1E-130 to under 1E+126`);
  return { N: plainText(number) };
}

function mapOf(document: Buffer, path: string, sets: Sets, depth: number): Attribute {
  const [entries, map] = [entriesOf(document, path), emptyItem()];
  for (const [field, value] of entries) {
    const name = entries.length === 1 && looksWide(field, asString(value)) ? field.slice(0, -1) : attributeName(field);
    map[name] = convert(value, `${path}.${field}`, sets, depth);
  }
  return { M: map };
}

function listOf(array: Buffer, path: string, sets: Sets, depth: number): Attribute {
  const values: Value[] = [];
  for (const elements = new Elements(array); elements.next(); ) values.push(elements.value());
  const members = values.map((value) => convert(value, path, sets, depth));
  // A path goes through arrays, so an array that holds arrays is the list around the sets.
  if (!sets.has(path) || values.some(({ type }) => type === Type.array)) return { L: members };
  if (members.length === 0)
    throw new Unfit(`${path} is an empty set, which DynamoDB does not allow; leave it out in a transform`);
  const set = [
    { SS: members.flatMap(({ S }) => S ?? []) },
    { NS: members.flatMap(({ N }) => N ?? []) },
    { BS: members.flatMap(({ B }) => (B ? [B] : [])) },
  ].find(({ SS, NS, BS }) => (SS ?? NS ?? BS).length === members.length);
  if (!set) throw new Unfit(`${path} is a set, so it must hold only strings, only numbers or only binary`);
  if (new Set(members.map(scalarText)).size < members.length)
    throw new Unfit(`${path} is a set, and has a value twice`);
  return set;
}

const sum = <Member>(members: readonly Member[], measure: (member: Member) => number) =>
  members.reduce((total, member) => total + measure(member), 0);
const textBytes = (text: string) => Buffer.byteLength(text);
const numberBytes = (text: string) => 1 + Math.ceil((digitsOf(text)?.digits.length ?? 0) / 2);

/** By the service's documented rule, which is approximate for numbers: at the very limit the service decides. */
export const itemBytes = (item: Item): number =>
  sum(Object.entries(item), ([name, value]) => textBytes(name) + bytesOf(value));

function bytesOf(value: Attribute): number {
  if (value.S !== undefined) return textBytes(value.S);
  if (value.N !== undefined) return numberBytes(value.N);
  if (value.B) return value.B.length;
  if (value.L) return 3 + value.L.length + sum(value.L, bytesOf);
  if (value.M) return 3 + Object.keys(value.M).length + itemBytes(value.M);
  if (value.SS) return sum(value.SS, textBytes);
  if (value.NS) return sum(value.NS, numberBytes);
  return value.BS ? sum(value.BS, ({ length }) => length) : 1;
}
