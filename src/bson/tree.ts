import { Elements, Type, Value } from './reader.js';

/** A value that is still bytes, or a container opened for editing. */
export type Node = Value | Branch;

export const NULL = new Value(Type.null, Buffer.alloc(0));

/**
 * A document or array opened one level deep. What is not edited stays bytes, so many edits cost one rebuild.
 * Names are latin1, one character a byte.
 */
export class Branch {
  readonly names: string[] = [];
  readonly children: Node[] = [];

  constructor(
    readonly type: number,
    bytes?: Buffer,
  ) {
    if (!bytes) return;
    const elements = new Elements(bytes);
    while (elements.next()) {
      if (type === Type.document) this.names.push(elements.name('latin1'));
      this.children.push(elements.value());
    }
  }

  /** The child at `index`, opened, if it is a container of that type. */
  open(index: number, type: number): Branch | undefined {
    const child = this.children[index];
    if (child?.type !== type) return undefined;
    const branch = child instanceof Branch ? child : new Branch(type, child.bytes);
    this.children[index] = branch;
    return branch;
  }

  /** Replaces the first field of that name, or appends it. */
  setField(name: string, node: Node): void {
    let index = this.names.indexOf(name);
    if (index < 0) index = this.names.push(name) - 1;
    this.children[index] = node;
  }

  removeField(name: string): void {
    const index = this.names.indexOf(name);
    if (index < 0) return;
    this.names.splice(index, 1);
    this.children.splice(index, 1);
  }

  /** Shortens an array, or pads it with nulls. */
  resize(length: number): void {
    while (this.children.length < length) this.children.push(NULL);
    this.children.length = length;
  }

  setItem(index: number, node: Node): void {
    if (index >= this.children.length) this.resize(index + 1);
    this.children[index] = node;
  }

  toBuffer(): Buffer {
    const buffer = Buffer.allocUnsafe(this.size());
    this.write(buffer, 0);
    return buffer;
  }

  private nameAt(index: number): string {
    return this.names[index] ?? String(index);
  }

  private size(): number {
    return this.children.reduce(
      (size, child, index) =>
        size + 2 + this.nameAt(index).length + (child instanceof Branch ? child.size() : child.bytes.length),
      5,
    );
  }

  private write(buffer: Buffer, start: number): number {
    let at = start + 4;
    for (const [index, child] of this.children.entries()) {
      buffer[at++] = child.type;
      const name = this.nameAt(index);
      for (let i = 0; i < name.length; i++) buffer[at++] = name.charCodeAt(i);
      buffer[at++] = 0;
      if (child instanceof Branch) {
        at = child.write(buffer, at);
      } else {
        buffer.set(child.bytes, at);
        at += child.bytes.length;
      }
    }
    buffer[at++] = 0;
    buffer.writeInt32LE(at - start, start);
    return at;
  }
}
