/**
 * A full capped collection logs an insert, an eviction, an insert, an eviction. Applied as they come, each would be
 * a round trip. This moves to the end whatever cannot affect what the destination evicts, so that the inserts go in bulk.
 */
import { identityOf } from '../../bson/key.js';
import type { DocumentChange } from '../../engine/changes.js';
import { isDiff, patch } from '../patch.js';

/** What the destination holds before the batch. */
export interface Survey {
  /** Keys in natural order, as many as the batch has deletes. */
  readonly oldest: readonly Buffer[];
  /** The keys that the batch deletes. */
  readonly deleted: readonly Buffer[];
  /** The documents that the batch updates. */
  readonly updated: readonly Buffer[];
  /** An update may then free a key for a later change, and has to keep its place. */
  readonly hasUniqueKeys: boolean;
}

interface Step {
  readonly kind: 'insert' | 'replace' | 'delete';
  readonly document: Buffer;
}

export interface CappedPlan {
  /** To take in order. */
  readonly steps: Step[];
  /** Keys of documents whose updates could not be replayed safely. */
  readonly stale: Buffer[];
  /** Updates of documents that are not there. */
  readonly absent: DocumentChange[];
}

export function planCapped(
  changes: readonly DocumentChange[],
  survey: Survey,
  mayHold: (update: DocumentChange) => boolean,
): CappedPlan {
  const steps: Step[] = [];
  const absent: DocumentChange[] = [];
  const stale = new Map<string, Buffer>();
  const late = new Map<string, Step>();
  // Once the surveyed keys run out, so have the deletes; or else they were the whole collection.
  const queue = new Set(survey.oldest.map(identityOf));
  const present = new Set(survey.deleted.map(identityOf));
  const documents = new Map(survey.updated.map((document) => [identityOf(document), document]));

  for (const change of changes) {
    const { kind, key, body } = change;
    const identity = identityOf(key);
    const old = documents.get(identity);
    if (kind === 'insert') {
      const waiting = late.get(identity);
      if (waiting?.kind === 'delete') steps.push(waiting);
      late.delete(identity);
      steps.push({ kind, document: body });
      queue.add(identity);
      present.add(identity);
      documents.set(identity, body);
    } else if (kind === 'delete') {
      if (!present.delete(identity)) continue;
      late.delete(identity);
      // The oldest document is the first to be evicted anyway.
      if (queue.values().next().value === identity) late.set(identity, { kind, document: key });
      else steps.push({ kind, document: key });
      for (const known of [queue, documents, stale]) known.delete(identity);
    } else if (!old) {
      absent.push(change);
    } else {
      const document = kind === 'update' ? patch(old, [body]) : body;
      const keepsSize = document.length === old.length;
      if (change.isOpaque || (mayHold(change) && !(keepsSize && (kind === 'replace' || isDiff(body))))) {
        stale.set(identity, key);
        continue;
      }
      documents.set(identity, document);
      late.delete(identity);
      if (keepsSize && !survey.hasUniqueKeys) late.set(identity, { kind: 'replace', document });
      else steps.push({ kind: 'replace', document });
    }
  }
  const last = [...late.values()].sort((a, b) => a.kind.localeCompare(b.kind));
  return { steps: [...steps, ...last], stale: [...stale.values()], absent };
}
