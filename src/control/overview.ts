/** Makes the status of what a bookmark says and, if it runs, of what the run knows. */
import type { CommitRecord, ControlRecord } from '../bookmark/control-record.js';
import type { Collection, State } from '../bookmark/format.js';
import { formatPosition } from '../engine/position.js';
import type { CollectionProgress } from '../engine/progress.js';
import type { NamespaceOverview, Overview } from './contracts.js';

/** The part that needs no running mirror. */
export function recordedOverview(state: State | undefined, record: ControlRecord | undefined) {
  const { commit, turn } = record ?? {};
  const late = commit?.lateWrites;
  return {
    id: state?.id ?? null,
    canWrite: record?.state === 'COMMITTED',
    commit: commit ? commitOverview(commit, record?.state === 'COMMITTED') : null,
    lateWrites: late ? { ...late, first: formatPosition(late.first), last: formatPosition(late.last) } : null,
    isReversed: turn?.isReversed ?? false,
  } satisfies Partial<Overview>;
}

function commitOverview({ startedAt, committedAt }: CommitRecord, isOver: boolean): Overview['commit'] {
  if (!isOver || !committedAt) return { startedAt, committedAt: null, writesStoppedSeconds: null };
  return { startedAt, committedAt, writesStoppedSeconds: (Date.parse(committedAt) - Date.parse(startedAt)) / 1000 };
}

export function namespaceOverview(
  { source, destination, options, copied }: Collection,
  tally: CollectionProgress | undefined,
  pendingIndexes: number,
): NamespaceOverview {
  const { documents = 0, bytes = 0 } = tally ?? copied ?? {};
  const size = options ? tally?.size : undefined;
  return {
    source,
    destination,
    state: !options ? 'done' : tally?.state === 'copying' || documents > 0 ? 'copying' : 'waiting',
    documents,
    bytes,
    totalDocuments: Math.max(documents, size?.documents ?? 0),
    totalBytes: Math.max(bytes, size?.bytes ?? 0),
    pendingIndexes,
  };
}
