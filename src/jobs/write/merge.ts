import { Type } from '../../bson/reader.js';
import { Branch, type Node } from '../../bson/tree.js';

/** The old document with the new one's fields laid over it. A deep merge goes into documents, and never into arrays. */
export function merge(old: Buffer, document: Buffer, isDeep: boolean): Buffer {
  const root = new Branch(Type.document, old);
  layOver(root, new Branch(Type.document, document), isDeep);
  return root.toBuffer();
}

function layOver(old: Branch, fresh: Branch, isDeep: boolean): void {
  for (const [index, name] of fresh.names.entries()) {
    const inner = isDeep ? old.open(old.names.indexOf(name), Type.document) : undefined;
    const innerFresh = inner && fresh.open(index, Type.document);
    if (inner && innerFresh) layOver(inner, innerFresh, isDeep);
    else old.setField(name, fresh.children[index] as Node);
  }
}
