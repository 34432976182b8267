import { Type } from './reader.js';
import { Branch } from './tree.js';

/** The same for two documents that differ only in the order of their fields, at any depth. Arrays keep theirs. */
export function inNameOrder(document: Buffer): Buffer {
  const root = new Branch(Type.document, document);
  sort(root);
  return root.toBuffer();
}

function sort(branch: Branch): void {
  const { names, children } = branch;
  for (const index of children.keys()) {
    const child = branch.open(index, Type.document) ?? branch.open(index, Type.array);
    if (child) sort(child);
  }
  const fields = names.map((name, index) => ({ name, child: children[index] }));
  fields.sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
  for (const [index, { name, child }] of fields.entries()) if (child) [names[index], children[index]] = [name, child];
}
