/** Reads a shard key's values from documents, and from the keys and diffs of their changes. */
import { identityOf } from '../bson/key.js';
import { asNumber, asString, documentAt, Elements, field, fields, flagAt, Type, Value } from '../bson/reader.js';
import { build } from '../bson/writer.js';

const NULL = new Value(Type.null, Buffer.alloc(0));

const partsOf = (key: Buffer) => fields(key).map(([path, kind]) => `${asString(kind) ?? asNumber(kind)} ${path}`);
const startsWith = (whole: readonly string[], prefix: readonly string[]) =>
  prefix.every((part, index) => part === whole[index]);

export const isPrefix = (key: Buffer, of: Buffer) => startsWith(partsOf(of), partsOf(key));
export const isSameKey = (a: Buffer, b: Buffer | undefined) => b !== undefined && isPrefix(a, b) && isPrefix(b, a);
export const isHashedFirst = (key: Buffer) => asString(fields(key)[0]?.[1]) === 'hashed';

/** Whether a collection can be sharded by that key on the strength of that index. */
export function supportsKey(index: Buffer, key: Buffer): boolean {
  const isPartial = ['sparse', 'hidden', 'partialFilterExpression', 'collation'].some((name) => flagAt(index, name));
  return !isPartial && isPrefix(key, documentAt(index, 'key') ?? index);
}

/** A shard can enforce uniqueness only among its own documents, so such an index must begin with the key's fields. */
export function allowsUnique(index: Buffer, key: Buffer): boolean {
  const pathsOf = (pattern: Buffer) => fields(pattern).map(([path]) => path);
  return startsWith(pathsOf(documentAt(index, 'key') ?? index), pathsOf(key));
}

export const isOfId = (path: string) => path === '_id' || path.startsWith('_id.');

/** The part of a shard key that a document's `_id` does not give, and that can change. */
export class KeyFields {
  readonly paths: readonly string[];
  /** As `Elements` compares names: a character for each byte. */
  private readonly names: readonly string[];
  private readonly steps: readonly (readonly string[])[];

  constructor(...keys: (Buffer | undefined)[]) {
    const paths = keys.flatMap((key) => (key ? fields(key).map(([path]) => path) : []));
    this.paths = [...new Set(paths)].filter((path) => !isOfId(path));
    this.names = this.paths.map((path) => Buffer.from(path).toString('latin1'));
    this.steps = this.names.map((name) => name.split('.'));
  }

  /** A missing field counts as null. A path ends at an array, which no shard key may hold. */
  inDocument(document: Buffer): Value[] {
    return this.steps.map((steps) => {
      let value: Value | undefined = new Value(Type.document, document);
      for (const step of steps) {
        if (value?.type !== Type.array) value = value?.type === Type.document ? field(value.bytes, step) : undefined;
      }
      return value ?? NULL;
    });
  }

  /** Nothing if one is left out: the document lacks it, or the change is from before the key had it. */
  inChangeKey(key: Buffer): Value[] | undefined {
    const values = this.names.map((name) => field(key, name));
    return values.every((value) => value !== undefined) ? values : undefined;
  }

  isChangedBy(update: Buffer): boolean {
    const diff = documentAt(update, 'diff');
    return this.steps.some((steps) => !diff || touches(diff, steps));
  }
}

/** The same for values that the server holds equal. */
export const identityOfValues = (values: readonly Value[]) => identityOf(build({ _id: values }));

function touches(diff: Buffer, [name = '', ...rest]: readonly string[]): boolean {
  const sections = new Elements(diff);
  while (sections.next()) {
    if (sections.is(`s${name}`)) return rest.length === 0 || touches(sections.bytes(), rest);
    const isList = sections.type === Type.document && sections.valueStart - sections.nameStart === 2;
    if (isList && field(sections.bytes(), name)) return true;
  }
  return false;
}
