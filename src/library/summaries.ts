/** The documents that the library returns and the commands print. */
import type { Progress } from '../engine/progress.js';
import type { Outcome } from '../engine/run.js';
import type { Report } from '../verify/report.js';
import type { Verdict } from '../wiring/verification.js';
import type { Progress as ProgressEvent } from './results.js';

export function progressOf(progress: Progress): ProgressEvent {
  const { state: _state, counts: _counts, ...status } = progress.status();
  const copy = { documents: 0, totalDocuments: 0 };
  for (const { documents, size } of progress.copies.values()) {
    copy.documents += documents;
    copy.totalDocuments += Math.max(documents, size.documents);
  }
  return { ...status, copy: progress.copies.size > 0 ? copy : null };
}

export function summaryOfRun(outcome: Outcome, progress: Progress) {
  const { state, ready, collections, documents, bytes, changes, recopied, deleted, position, verification } =
    progress.status();
  return { outcome, state, ready, collections, documents, bytes, changes, recopied, deleted, position, verification };
}

export const outcomeOf = ({ differences, unverified }: Report) =>
  differences > 0 ? 'different' : unverified > 0 ? 'unverified' : 'equal';

/** Nothing if it was stopped before a verdict. */
export function summaryOfVerdict({ verified, repaired, percent, resumedFrom }: Verdict, repairs: boolean) {
  const last = repairs ? repaired?.left : verified;
  if (!last) return undefined;
  const outcome = outcomeOf(last) === 'equal' && repaired?.listed ? 'repaired' : outcomeOf(last);
  const repair = repaired && { listed: repaired.listed, ...repaired.left };
  return { outcome, ...verified, percent, resumedFrom, repair } as const;
}
