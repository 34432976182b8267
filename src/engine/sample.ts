/** `--percent`. A document's place in the sample depends on its `_id` alone, so a smaller sample is part of a larger one. */
import { identityAt } from '../bson/key.js';
import { int32At } from '../bson/reader.js';
import { offsetsIn, type Sequence } from '../bson/sequence.js';
import type { Stored } from './contracts.js';

/** Takes a document's identity. */
export type Sample = (identity: string) => boolean;

/** Nothing if all of it counts. A capped collection is never sampled: its copy would evict other documents. */
export function sampleOf(percent: number | undefined, { kind }: Pick<Stored, 'kind'>): Sample | undefined {
  if (percent === undefined || percent >= 100 || kind === 'capped') return undefined;
  return (identity) => hash(identity) < (percent / 100) * 2 ** 32;
}

/** FNV-1a, then mixed, since keys often differ in their last bits alone. Bookmarks rely on its never changing. */
function hash(text: string): number {
  let bits = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) bits = Math.imul(bits ^ text.charCodeAt(i), 0x01000193);
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** The documents that are in the sample, in the same memory, which the others do not survive. */
export function sift({ bytes, startWithIds }: Sequence, isSampled: Sample): Sequence {
  const kept = offsetsIn(bytes).filter((at) => isSampled(identityAt(bytes, at)));
  let [start, end] = [0, 0];
  for (const at of kept) {
    [start, end] = [end, end + int32At(bytes, at)];
    bytes.copyWithin(start, at, at + end - start);
  }
  return { bytes: bytes.subarray(0, end), count: kept.length, last: bytes.subarray(start, end), startWithIds };
}
