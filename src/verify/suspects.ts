/** The first look at a range, which reads all of it and needs no bookmark. */
import { identityOf, keyOf } from '../bson/key.js';
import { inNameOrder } from '../bson/name-order.js';
import { makeRoom } from '../common/memory.js';
import { compare } from '../engine/compare.js';
import type { Setup } from '../engine/context.js';
import type { Assignment, RangeComparison, Suspects } from '../engine/crew.js';
import { sampleOf } from '../engine/sample.js';

type Sides = Pick<Setup, 'source' | 'destination' | 'limits'> & { readonly signal: AbortSignal };

export async function findSuspects(
  { source, destination, limits, signal }: Sides,
  { pair, range, size, percent, ignoreFieldOrder, maxBatchDocuments = Number.POSITIVE_INFINITY }: RangeComparison,
  take: (suspects: Suspects) => Promise<void>,
): Promise<void> {
  signal.throwIfAborted();
  const isSampled = sampleOf(percent, pair.source);
  const isEqual = (ours: Buffer, theirs: Buffer) => ignoreFieldOrder && inNameOrder(ours).equals(inNameOrder(theirs));
  const batchSize = (bytes: number) =>
    Math.min(limits.toRead(limits.copyBytes, bytes), limits.toWrite(bytes), maxBatchDocuments);
  // A sample is chosen from the keys alone, and each of its documents is then a suspect.
  const request = { after: await source.now(), signal, size, batchSize, isEqual, keysOnly: isSampled !== undefined };
  const keysOf = (documents: Buffer[]) => documents.filter((one) => isSampled?.(identityOf(one)) ?? true).map(keyOf);
  for await (const part of compare({ source, copy: destination.reader }, pair, range, request)) {
    const keys = keysOf(part.missing.concat(part.different));
    const documents = isSampled ? keys.length : part.documents;
    const bytes = isSampled ? (part.documents * size.bytes) / (size.documents || 1) : part.bytes;
    const limitedBytes = isSampled ? (bytes * documents) / (part.documents || 1) : bytes;
    const { next, misplaced } = part;
    await take({ documents, bytes, limitedBytes, keys: keys.concat(keysOf(part.extra)), misplaced, next });
    makeRoom();
    signal.throwIfAborted();
  }
}

/** For a pair that can be cut into ranges. Each worker goes on where the last was heard from. */
export function compareAssignment(
  task: RangeComparison,
  take: (suspects: Suspects) => Promise<void>,
  alone: (rest: RangeComparison) => Promise<void>,
): Assignment {
  let rest: RangeComparison | undefined = task;
  return {
    namespace: task.pair.source.source,
    rest: () => rest && { ...rest, kind: 'compare' },
    async hear(report) {
      if (report.kind !== 'compared') return;
      const { next } = report.suspects;
      rest = next && { ...task, range: { ...task.range, next } };
      await take(report.suspects);
    },
    alone: async () => rest && alone(rest),
  };
}
