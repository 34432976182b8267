/** Applies the oplog's updates to a document in memory, with the result that they had on the source. */
import { asNumber, Elements, field, flagAt, numberAt, Type, Value } from '../bson/reader.js';
import { Branch, NULL } from '../bson/tree.js';
import { binary } from '../bson/writer.js';

/** A `$v:2` diff, as 5.0 and later log. The older form is a list of `$set` and `$unset` paths. */
export const isDiff = (update: Buffer) => numberAt(update, '$v') === 2;

/** A user's own `applyOps` can also log a replacement without an `_id` as an update. */
export const isPatch = (update: Buffer) => update[5] === '$'.charCodeAt(0) || isDiff(update);

export function patch(document: Buffer, updates: readonly Buffer[]): Buffer {
  if (updates.length === 0) return document;
  const root = new Branch(Type.document, document);
  for (const update of updates) {
    each(update, (part) => {
      if (part.is('diff')) applyDocumentDiff(root, part.bytes());
      else if (part.is('$set')) each(part.bytes(), (path) => set(root, path.name('latin1').split('.'), path.value()));
      else if (part.is('$unset')) each(part.bytes(), (path) => unset(root, path.name('latin1').split('.')));
      else if (!part.is('$v')) throw unknownPart(part);
    });
  }
  return root.toBuffer();
}

function each(document: Buffer, visit: (element: Elements) => void): void {
  const elements = new Elements(document);
  while (elements.next()) visit(elements);
}

const unknownPart = (part: Elements) => new Error(`an update in the oplog has an unknown part "${part.name()}"`);

function applyDocumentDiff(target: Branch, diff: Buffer): void {
  each(diff, (section) => {
    const name = section.name('latin1');
    if (name.startsWith('s')) return applyChildDiff(target, target.names.indexOf(name.slice(1)), section.bytes());
    if (!['d', 'u', 'i', 'b'].includes(name)) throw unknownPart(section);
    each(section.bytes(), (change) => {
      const changed = change.name('latin1');
      if (name === 'b') return applyBinaryDiff(target, changed, change.bytes());
      // An inserted field goes last even if it exists: that is what keeps field order right in a replay.
      if (name !== 'u') target.removeField(changed);
      if (name !== 'd') target.setField(changed, change.value());
    });
  });
}

function applyArrayDiff(target: Branch, diff: Buffer): void {
  each(diff, (change) => {
    const name = change.name('latin1');
    const index = Number(name.slice(1));
    if (name === 'l') {
      target.resize(asNumber(change.value()) ?? 0);
    } else if (name.startsWith('u')) {
      target.setItem(index, change.value());
    } else if (name.startsWith('s')) {
      if (index >= target.children.length) target.resize(index + 1);
      applyChildDiff(target, index, change.bytes());
    } else if (name !== 'a') {
      throw unknownPart(change);
    }
  });
}

function applyChildDiff(parent: Branch, index: number, diff: Buffer): void {
  if (index < 0) return;
  const isArray = flagAt(diff, 'a');
  const child = parent.open(index, isArray ? Type.array : Type.document);
  // Only a replay meets another type here, and a later change then overwrites the field. The server writes null too.
  if (!child) parent.children[index] = NULL;
  else if (isArray) applyArrayDiff(child, diff);
  else applyDocumentDiff(child, diff);
}

/**
 * 8.0 appends to a compressed time-series column by logging an offset and all the bytes from there on. It may pack the
 * last blocks tighter as it does, so the column can come out shorter.
 */
function applyBinaryDiff(target: Branch, name: string, diff: Buffer): void {
  const old = target.children[target.names.indexOf(name)];
  const offset = numberAt(diff, 'o') ?? 0;
  const data = field(diff, 'd')?.bytes.subarray(5);
  if (!data || !(old instanceof Value) || old.type !== Type.binary) return;
  const content = old.bytes.subarray(5);
  if (content.length < offset) return;
  target.setField(name, binary(Buffer.concat([content.subarray(0, offset), data]), old.bytes[4] ?? 0));
}

const indexIn = (parent: Branch, name: string) =>
  parent.type === Type.array ? Number(name) : parent.names.indexOf(name);

function childOf(parent: Branch, name: string): Branch | undefined {
  const index = indexIn(parent, name);
  return parent.open(index, Type.document) ?? parent.open(index, Type.array);
}

function set(parent: Branch, [name = '', ...rest]: string[], value: Value): void {
  const child = rest.length > 0 ? (childOf(parent, name) ?? new Branch(Type.document)) : undefined;
  if (parent.type === Type.array) parent.setItem(Number(name), child ?? value);
  else parent.setField(name, child ?? value);
  if (child) set(child, rest, value);
}

function unset(parent: Branch, [name = '', ...rest]: string[]): void {
  if (rest.length > 0) {
    const child = childOf(parent, name);
    if (child) unset(child, rest);
  } else if (parent.type === Type.document) {
    parent.removeField(name);
  } else if (Number(name) < parent.children.length) {
    parent.setItem(Number(name), NULL);
  }
}
