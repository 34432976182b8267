/** Replaces values by a keyed hash of them, so that equal values stay equal and nobody without the key can try guesses. */
import { createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import { identityOf } from '../../bson/key.js';
import { Type, Value } from '../../bson/reader.js';
import { Branch, type Node } from '../../bson/tree.js';
import { binary, build, toValue } from '../../bson/writer.js';

const UUID = 4;
const NUMBERS: readonly number[] = [Type.int32, Type.int64, Type.double, Type.decimal];
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

/** Text, numbers, ObjectIds and UUIDs keep their kind, a container its shape, and null stays. The rest becomes text. */
export function mask(node: Node, key: string): Node {
  const { type } = node;
  if (node instanceof Branch || type === Type.document || type === Type.array) {
    const branch = node instanceof Branch ? node : new Branch(type, node.bytes);
    for (const [index, child] of branch.children.entries()) branch.children[index] = mask(child, key);
    return branch;
  }
  if (type === Type.null || type === Type.undefined) return node;
  const hmac = createHmac('sha256', key);
  if (type === Type.string) return toValue(hmac.update(node.bytes.subarray(4, -1)).digest('hex').slice(0, 32));
  // No text starts with this byte. The identity is the same for 5 as an int, a long and a double.
  const digest = hmac
    .update(Buffer.of(0xff))
    .update(identityOf(build({ _id: node })), 'utf16le')
    .digest();
  if (type === Type.objectId) return new Value(type, digest.subarray(0, 12));
  if (type === Type.binary && node.bytes[4] === UUID) return binary(digest.subarray(0, 16), UUID);
  if (!NUMBERS.includes(type)) return toValue(digest.toString('hex', 0, 16));
  digest[7] = (digest[7] as number) & 0x7f;
  return new Value(Type.int64, digest.subarray(0, 8));
}

const derived = (key: string, purpose: string) =>
  createHmac('sha256', key).update(Buffer.of(0xfe)).update(purpose).digest();

/** For a masked `_id` that has to be found again. The same key always gives the same text. */
export function seal(document: Buffer, key: string): string {
  const nonce = createHmac('sha256', derived(key, 'nonce')).update(document).digest().subarray(0, NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', derived(key, 'seal'), nonce);
  return Buffer.concat([nonce, cipher.update(document), cipher.final(), cipher.getAuthTag()]).toString('base64');
}

/** Nothing if it was sealed with another key. */
export function unseal(text: string, key: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64');
  try {
    const decipher = createDecipheriv('aes-256-gcm', derived(key, 'seal'), bytes.subarray(0, NONCE_BYTES));
    decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
  } catch {
    return undefined;
  }
}
