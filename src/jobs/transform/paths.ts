/** Edits a document by dotted paths, without decoding it. */
import { Type } from '../../bson/reader.js';
import { Branch, type Node } from '../../bson/tree.js';

/** As a `Branch` has its names. */
export const stepsOf = (path: string) => Buffer.from(path).toString('latin1').split('.');

const openAny = (parent: Branch, index: number) => parent.open(index, Type.document) ?? parent.open(index, Type.array);

/**
 * Replaces every value at that path, or removes it if `change` gives nothing; returns how many there were. What is to be
 * hidden must not slip through, so this reaches into arrays, repeated names and names with dots.
 */
export function changeAll(parent: Branch, steps: readonly string[], change: (node: Node) => Node | undefined): number {
  let count = 0;
  for (let index = parent.children.length - 1; index >= 0; index--) {
    const isItem = parent.type === Type.array;
    const taken = isItem ? Number(steps[0] === String(index)) : stepsIn(parent.names[index] as string, steps);
    if (taken < steps.length) {
      const child = isItem || taken > 0 ? openAny(parent, index) : undefined;
      if (child) count += changeAll(child, steps.slice(taken), change);
      continue;
    }
    count++;
    const changed = change(parent.children[index] as Node);
    if (changed) parent.children[index] = changed;
    else for (const list of [parent.names, parent.children]) list.splice(index, 1);
  }
  return count;
}

/** How many of the steps that name stands for. */
function stepsIn(name: string, steps: readonly string[]): number {
  if (name === steps[0]) return 1;
  if (!name.includes('.')) return 0;
  const parts = name.split('.');
  const shared = Math.min(parts.length, steps.length);
  return parts.slice(0, shared).every((part, index) => part === steps[index]) ? shared : 0;
}

/** Thrown for a path that leads through something that is no document. */
export class PathError extends Error {}

/** The document that holds the path's last step. With `makes`, the documents on the way are added. */
export function parentOf(root: Branch, steps: readonly string[], makes: boolean): Branch | undefined {
  let parent = root;
  for (const step of steps.slice(0, -1)) {
    if (makes && (parent.children[parent.names.indexOf(step)]?.type ?? Type.null) === Type.null)
      parent.setField(step, new Branch(Type.document));
    const index = parent.names.indexOf(step);
    const child = parent.open(index, Type.document);
    if (!child && (makes || parent.children[index]?.type === Type.array))
      throw new PathError(`${Buffer.from(step, 'latin1')} is not a document`);
    if (!child) return undefined;
    parent = child;
  }
  return parent;
}
