import { Binary } from 'bson';
import { RARE, Stamp } from './origin.js';

/** The built-in `structuredClone` turns an ObjectId or a decimal into a plain object of its insides, which would be written so. */
export function keepingTypes(builtIn: typeof structuredClone): typeof structuredClone {
  function clone(value: unknown, made: Map<object, object>): unknown {
    if (typeof value !== 'object' || value === null) return builtIn(value);
    if (value instanceof Binary) return new Binary(Buffer.from(value.value()), value.sub_type);
    const isPlain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
    if (!isPlain) return RARE.has(value) || '_bsontype' in value ? value : builtIn(value);
    const known = made.get(value);
    if (known) return known;
    const copy = Array.isArray(value) ? [] : {};
    made.set(value, copy);
    for (const [name, inner] of Object.entries(value))
      Object.defineProperty(copy, name, {
        value: clone(inner, made),
        writable: true,
        enumerable: true,
        configurable: true,
      });
    const origin = Stamp.of(value);
    return origin ? new Stamp(copy, origin) : copy;
  }
  return (value, options) => (options ? builtIn(value, options) : (clone(value, new Map()) as typeof value));
}
