/** A job's `fields`: drop, mask, rename and set, in that order. What they do not name stays byte for byte. */
import { Type, type Value } from '../../bson/reader.js';
import { Branch, type Node } from '../../bson/tree.js';
import { isWithin } from '../file/field-keys.js';
import type { Times } from '../file/values.js';
import type { FieldRules } from '../job.js';
import { mask } from './mask.js';
import { changeAll, parentOf, stepsOf } from './paths.js';

interface Rename {
  readonly from: readonly string[];
  readonly to: readonly string[];
  /** Both are in one document, which may be each item of an array. */
  readonly isInPlace: boolean;
}

export class FieldEdits {
  /** Paths to hide that no document has had so far. */
  private readonly unmet: Set<string>;
  private readonly hidden: readonly (readonly [string, string[], (node: Node) => Node | undefined])[];
  private readonly renames: readonly Rename[];
  private readonly values: readonly (readonly [string[], Value])[];

  constructor(
    private readonly rules: FieldRules,
    times: Times,
  ) {
    this.unmet = new Set([...rules.drop, ...rules.mask]);
    this.hidden = [
      ...rules.drop.map((path) => [path, stepsOf(path), () => undefined] as const),
      ...rules.mask.map((path) => [path, stepsOf(path), (node: Node) => mask(node, rules.maskKey)] as const),
    ];
    this.renames = rules.rename.map(([old, name]) => {
      const [from, to] = [stepsOf(old), stepsOf(name)];
      return { from, to, isInPlace: from.slice(0, -1).join('.') === to.slice(0, -1).join('.') };
    });
    this.values = rules.set.map(([path, value]) => [stepsOf(path), value.fill(times)]);
  }

  /** A mistyped path would leave the real field in the clear. */
  get unmatched(): string[] {
    const isRenamed = (path: string) => this.rules.rename.some(([, to]) => isWithin(path, to));
    return [...this.unmet].filter((path) => !isRenamed(path));
  }

  /** Throws a `PathError` if the document has no place for a field. */
  apply(document: Buffer): Buffer {
    const root = new Branch(Type.document, document);
    for (const [path, steps, change] of this.hidden) if (changeAll(root, steps, change) > 0) this.unmet.delete(path);
    if (this.renames.length > 0) this.rename(root);
    for (const [steps, value] of this.values) parentOf(root, steps, true)?.setField(steps.at(-1) as string, value);
    return root.toBuffer();
  }

  /** With its masks alone. */
  masked(document: Buffer): Buffer {
    const root = new Branch(Type.document, document);
    for (const [, steps, change] of this.hidden.slice(this.rules.drop.length)) changeAll(root, steps, change);
    return root.toBuffer();
  }

  /** All take their values before any is put down, so that two fields can swap. */
  private rename(root: Branch): void {
    const moves = this.renames.flatMap(({ from, to, isInPlace }) => {
      const holders = isInPlace ? holdersOf(root, from.slice(0, -1)) : [parentOf(root, from, false)];
      return holders.flatMap((holder) => {
        const index = holder?.names.indexOf(from.at(-1) as string) ?? -1;
        if (!holder || index < 0) return [];
        // No field can have this name.
        const marker = `\0${to.join('.')}`;
        holder.names[index] = marker;
        return { holder, marker, to, isInPlace };
      });
    });
    for (const { holder, marker, to, isInPlace } of moves) {
      const name = to.at(-1) as string;
      if (isInPlace) {
        holder.removeField(name);
        holder.names[holder.names.indexOf(marker)] = name;
        continue;
      }
      const node = holder.children[holder.names.indexOf(marker)] as Node;
      holder.removeField(marker);
      parentOf(root, to, true)?.setField(name, node);
    }
  }
}

/** The documents at that path, or in the arrays there. */
function holdersOf(parent: Branch, steps: readonly string[]): Branch[] {
  if (parent.type === Type.document && steps.length === 0) return [parent];
  const isList = parent.type === Type.array;
  const indexes = isList ? [...parent.children.keys()] : [parent.names.indexOf(steps[0] as string)];
  return indexes.flatMap((index) => {
    const child = parent.open(index, Type.document) ?? parent.open(index, Type.array);
    return child ? holdersOf(child, isList ? steps : steps.slice(1)) : [];
  });
}
