/**
 * Encodes what a transform returned. A value that is where it was, and what it was, gets its old bytes; a number that has
 * changed keeps its type if that holds it.
 */
import { ObjectId, serialize } from 'bson';
import { field, Type } from '../../bson/reader.js';
import type { WholeNumbers } from './decode.js';
import { type Origin, RARE, SLOT, Stamp } from './origin.js';
import { Output, Unwritable } from './output.js';

const NONE: readonly Origin[] = [];

type Fields = Record<string, unknown>;

/** Lays documents end to end. */
export class Encoder extends Output {
  private numbers: WholeNumbers = [];
  private numberTypes: Map<number, Map<string, number>> | undefined;

  /** `originals` are the documents that it was made from. After an `Unwritable`, set `length` back. */
  add(document: object, originals: readonly object[], numbers: WholeNumbers): void {
    this.start = this.length;
    this.numbers = numbers;
    this.numberTypes = undefined;
    this.document(
      document,
      originals.flatMap((one) => Stamp.of(one) ?? []),
      0,
    );
    this.checkSize(0);
  }

  private document(content: object, places: readonly Origin[], depth: number): void {
    const own = Stamp.of(content);
    const others = places.filter((place) => place !== own && !place.isArray);
    const origins = own ? [own, ...others] : others;
    const fields = (content instanceof Map ? Object.fromEntries(content) : content) as Fields;
    const [origin] = origins;
    const start = this.open(depth);
    if (origin?.isOdd) this.inOldOrder(fields, origin, origins, depth);
    // Untouched neighbours are copied in one piece: the slots from `kept` up to `next`.
    let kept = 0;
    let next = 0;
    for (const name of content instanceof Map ? [...content.keys()].map(String) : Object.keys(fields)) {
      const slot = origin ? origin.slotOf(name, next) : -1;
      if (slot >= 0 && origin?.isOdd) continue;
      const value = fields[name];
      const isUntouched = slot >= 0 && origin?.isUntouched(slot, value);
      if (origin && !(isUntouched && slot === next)) {
        this.copy(origin, kept, next);
        kept = slot < 0 ? next : isUntouched ? slot : slot + SLOT;
      }
      if (slot >= 0) next = slot + SLOT;
      if (!isUntouched) this.field(fields, name, value, origins, slot, depth);
    }
    if (origin) this.copy(origin, kept, next);
    this.close(start);
  }

  /** A transform sees the first of two fields with one name. The second stays as long as that does. */
  private inOldOrder(fields: Fields, origin: Origin, origins: readonly Origin[], depth: number): void {
    const isKept = new Map<string, boolean>();
    for (let slot = 0; slot < origin.slots.length; slot += SLOT) {
      const name = origin.slots[slot] as string;
      if (!Object.hasOwn(fields, name)) continue;
      const isFirst = !isKept.has(name);
      if (isFirst) isKept.set(name, Object.is(origin.slots[slot + 1], fields[name]));
      if (isFirst ? origin.isUntouched(slot, fields[name]) : isKept.get(name)) this.copy(origin, slot, slot + SLOT);
      else if (isFirst) this.field(fields, name, fields[name], origins, slot, depth);
    }
  }

  /** `known` is its slot in the first origin. */
  private field(
    fields: Fields,
    name: string,
    value: unknown,
    origins: readonly Origin[],
    known: number,
    depth: number,
  ): void {
    let type = 0;
    let places = NONE;
    for (const origin of origins) {
      const slot = origin === origins[0] ? known : origin.slotOf(name, 0);
      if (slot < 0) continue;
      if (origin.isUntouched(slot, value)) {
        this.copy(origin, slot, slot + SLOT);
        return;
      }
      type ||= origin.typeAt(slot);
      const place = Stamp.of(origin.slots[slot + 1]);
      if (place) places = [...places, place];
    }
    if (value === undefined) return;
    if (typeof value === 'number') type = this.formerType(value, name, type ? undefined : fields, origins) ?? type;
    this.element(name, name, value, type, places, depth);
  }

  private array(items: readonly unknown[], name: string, places: readonly Origin[], depth: number): void {
    const origin = Stamp.of(items) ?? places.find(({ isArray }) => isArray);
    const start = this.open(depth);
    for (let index = 0; index < items.length; index++) {
      const value = items[index];
      const slot = origin && index * SLOT < origin.slots.length ? index * SLOT : -1;
      if (origin && slot >= 0 && origin.isUntouched(slot, value)) {
        this.copy(origin, slot, slot + SLOT);
        continue;
      }
      const type = typeof value === 'number' ? this.formerType(value, name, undefined, NONE) : undefined;
      const place = origin && Stamp.of(origin.slots[slot + 1]);
      const former = type ?? (origin && slot >= 0 ? origin.typeAt(slot) : 0);
      this.element(String(index), name, value ?? null, former, place ? [place] : NONE, depth);
    }
    this.close(start);
  }

  /** A whole number that was moved with its name, or whose old name has gone from `renamedIn`, is still that number. */
  private formerType(value: number, name: string, renamedIn: Fields | undefined, origins: readonly Origin[]) {
    const { numbers } = this;
    if (numbers.length === 0 || !Number.isInteger(value)) return undefined;
    if (!this.numberTypes) {
      this.numberTypes = new Map();
      for (let at = 0; at < numbers.length; at += 3) {
        const types = this.numberTypes.get(numbers[at + 1] as number) ?? new Map<string, number>();
        this.numberTypes.set(numbers[at + 1] as number, types.set(numbers[at] as string, numbers[at + 2] as number));
      }
    }
    const types = this.numberTypes.get(value);
    if (!types || types.has(name) || !renamedIn) return types?.get(name);
    const wasHere = (old: string) => origins.some((origin) => origin.slots[origin.slotOf(old, 0) + 1] === value);
    return [...types].find(([old]) => !Object.hasOwn(renamedIn, old) && wasHere(old))?.[1];
  }

  /** `owner` is the name of the field, or of the array that this is an item of. */
  private element(
    name: string,
    owner: string,
    value: unknown,
    former: number,
    places: readonly Origin[],
    depth: number,
  ): void {
    const typeOffset = this.length;
    try {
      if (name.includes('\0')) throw new Unwritable('a name with a zero byte');
      this.reserve(3 * name.length + 32);
      this.length += 1 + this.buffer.write(name, typeOffset + 1);
      this.buffer[this.length++] = 0;
      const type = this.value(value, owner, former, places, depth);
      this.buffer[typeOffset] = type;
    } catch (error) {
      if (error instanceof Unwritable) error.path.unshift(name);
      throw error;
    }
  }

  /** Returns its type. There is room for a value of fixed size. */
  private value(value: unknown, name: string, former: number, places: readonly Origin[], depth: number): number {
    switch (typeof value) {
      case 'string': {
        this.reserve(Buffer.byteLength(value) + 5);
        const bytes = this.buffer.write(value, this.length + 4);
        this.length = this.buffer.writeInt32LE(bytes + 1, this.length) + bytes;
        this.buffer[this.length++] = 0;
        return Type.string;
      }
      case 'number':
        if (former === Type.int64 && Number.isSafeInteger(value)) return this.long(BigInt(value), Type.int64);
        if (former !== Type.double && Object.is(value, value | 0)) {
          this.length = this.buffer.writeInt32LE(value, this.length);
          return Type.int32;
        }
        this.length = this.buffer.writeDoubleLE(value, this.length);
        return Type.double;
      case 'bigint':
        if (value !== BigInt.asIntN(64, value)) throw new Unwritable('an integer of more than 64 bits');
        return this.long(value, Type.int64);
      case 'boolean':
        this.buffer[this.length++] = Number(value);
        return Type.boolean;
      case 'object':
        return value === null ? Type.null : this.object(value, name, places, depth);
      default:
        throw new Unwritable(`a ${typeof value}`);
    }
  }

  private object(value: object, name: string, places: readonly Origin[], depth: number): number {
    if (Array.isArray(value) || value instanceof Set) {
      this.array(value instanceof Set ? [...value] : value, name, places, depth + 1);
      return Type.array;
    }
    if (Object.getPrototypeOf(value) !== Object.prototype) {
      if (value instanceof ObjectId) return this.bytes(value.id, Type.objectId);
      if (value instanceof Date && !Number.isNaN(value.getTime())) return this.long(BigInt(value.getTime()), Type.date);
      const known = RARE.get(value) ?? libraryValue(value);
      if (known) return this.bytes(known.bytes, known.type);
    }
    this.document(value, places, depth + 1);
    return Type.document;
  }
}

/** Nothing for an object that is simply its fields. */
function libraryValue(value: object) {
  if (value instanceof Date) throw new Unwritable('an invalid date');
  if (value instanceof Promise) throw new Unwritable('a promise that was not awaited');
  if (value instanceof Map || Object.getPrototypeOf(value) === null) return undefined;
  const isKnown = '_bsontype' in value || value instanceof RegExp || value instanceof Uint8Array;
  if (!isKnown && Object.prototype.toString.call(value) === '[object Object]') return undefined;
  if (!isKnown) throw new Unwritable(`a ${value.constructor.name}`);
  try {
    return field(Buffer.from(serialize({ value })), 'value');
  } catch {
    throw new Unwritable('a value from another version of the bson package; context.types has the right classes');
  }
}
