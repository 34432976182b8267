/** What a decoded document or array remembers of the bytes that it came from. */
import { int32At, Type, type Value } from '../../bson/reader.js';

/** Exact up to 2^53. */
export const int64At = (bytes: Buffer, at: number) => int32At(bytes, at + 4) * 2 ** 32 + (int32At(bytes, at) >>> 0);

/** The entries that a field takes in `Origin.slots`. */
export const SLOT = 3;

export class Origin {
  /** For each field its name, its decoded value and where its element starts. One flat list is the cheapest. */
  readonly slots: unknown[] = [];
  /** It has a name twice, or names that JavaScript puts in another order. */
  isOdd = false;

  constructor(
    readonly bytes: Buffer,
    /** Of its closing zero. */
    readonly end: number,
    readonly isArray: boolean,
  ) {}

  /** For the slot after the last, the end. */
  startOf(slot: number): number {
    return slot < this.slots.length ? (this.slots[slot + 2] as number) : this.end;
  }

  typeAt(slot: number): number {
    return this.bytes[this.startOf(slot)] as number;
  }

  /** Looks from `from` on first, since fields mostly keep their order. */
  slotOf(name: string, from: number): number {
    const { slots } = this;
    for (let slot = from; slot < slots.length; slot += SLOT) if (slots[slot] === name) return slot;
    for (let slot = 0; slot < from && slot < slots.length; slot += SLOT) if (slots[slot] === name) return slot;
    return -1;
  }

  /** Whether the old bytes still stand for that value, which may have been changed inside. */
  isUntouched(slot: number, value: unknown): boolean {
    if (!Object.is(this.slots[slot + 1], value)) return false;
    if (typeof value !== 'object' || value === null) return true;
    const type = this.typeAt(slot);
    if (type === Type.date) return (value as Date).getTime() === int64At(this.bytes, this.startOf(slot + SLOT) - 8);
    return type === Type.document || type === Type.array
      ? Stamp.of(value)?.describes(value) === true
      : type !== Type.binary;
  }

  private describes(container: object): boolean {
    const { slots } = this;
    if (Array.isArray(container)) {
      if (container.length * SLOT !== slots.length) return false;
      for (let index = 0; index < container.length; index++)
        if (!this.isUntouched(index * SLOT, container[index])) return false;
      return true;
    }
    let slot = 0;
    for (const name in container) {
      if (slots[slot] !== name || !this.isUntouched(slot, container[name as keyof object])) return false;
      slot += SLOT;
    }
    return slot === slots.length;
  }
}

/** Lets a subclass put its private field on any object: that is quick, and no comparison or log sees it. */
class Bearer {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: the purpose of this class
    return target;
  }
}

export class Stamp extends Bearer {
  readonly #origin: Origin;

  constructor(target: object, origin: Origin) {
    super(target);
    this.#origin = origin;
  }

  static of(value: unknown): Origin | undefined {
    return typeof value === 'object' && value !== null && #origin in value ? value.#origin : undefined;
  }
}

/** The bytes of values that JavaScript cannot hold exactly, wherever they are moved to. */
export const RARE = new WeakMap<object, Value>();
