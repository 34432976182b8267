/** Where two documents differ. */
import { Elements, Type, type Value } from './reader.js';

export interface PathDifference {
  /** Dotted; empty for the document itself. */
  readonly path: string;
  /** Missing where that side has no such field. */
  readonly ours?: Value | undefined;
  readonly theirs?: Value | undefined;
  /** Both have a document there, with its fields in another order. */
  readonly isOrder?: boolean;
}

/** A name that occurs twice is matched with its second occurrence. */
function fieldsOf(document: Buffer): Map<string, { name: string; value: Value }> {
  const found = new Map<string, { name: string; value: Value }>();
  const elements = new Elements(document);
  while (elements.next()) {
    let key = elements.name('latin1');
    while (found.has(key)) key += '\0';
    found.set(key, { name: elements.name(), value: elements.value() });
  }
  return found;
}

export function* pathDifferences(ours: Buffer, theirs: Buffer, path = ''): Generator<PathDifference> {
  const [left, right] = [fieldsOf(ours), fieldsOf(theirs)];
  const shared = (one: typeof left, other: typeof left) =>
    JSON.stringify([...one.keys()].filter((key) => other.has(key)));
  if (shared(left, right) !== shared(right, left)) yield { path, isOrder: true };
  for (const [key, { name }] of new Map([...left, ...right])) {
    const [a, b] = [left.get(key)?.value, right.get(key)?.value];
    const inner = path ? `${path}.${name}` : name;
    if (a && b && a.type === b.type && a.bytes.equals(b.bytes)) continue;
    const isContainer = a?.type === Type.document || a?.type === Type.array;
    if (isContainer && a.type === b?.type) yield* pathDifferences(a.bytes, b.bytes, inner);
    else yield { path: inner, ours: a, theirs: b };
  }
}

const ALIASES: Partial<Record<keyof typeof Type, string>> = {
  document: 'object',
  binary: 'binData',
  boolean: 'bool',
  code: 'javascript',
  codeWithScope: 'javascriptWithScope',
  int32: 'int',
  int64: 'long',
};

/** As `$type` names it. */
export function typeName({ type }: Value): string {
  const [name = 'unknown'] = Object.entries(Type).find(([, code]) => code === type) ?? [];
  return ALIASES[name as keyof typeof Type] ?? name;
}
