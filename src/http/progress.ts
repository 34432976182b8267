/** An overview in the shape of mongosync's `progress`. */

import { formatCount } from '../common/units.js';
import type { NamespaceOverview, Overview, SideOverview } from '../control/contracts.js';

const VERIFIER_PHASES = { waiting: 'not started', scanning: 'initial hashing', rechecking: 'stream hashing' } as const;

/** What does not apply, or is not known, is null: a runbook that waits for a lag of 0 must not see one too early. */
export function progressOf(overview: Overview, id = 'coordinator') {
  const { state, canCommit, canWrite, commitBlockers, source, destination } = overview;
  const started = <Value>(value: Value) => (state === 'IDLE' ? null : value);
  const lagTimeSeconds = state === 'COMMITTED' ? 0 : started(overview.lagSeconds);
  const verifier = verifierOf(overview, lagTimeSeconds);
  return {
    state,
    canCommit,
    canWrite,
    commitBlockers,
    info: started(infoOf(overview)),
    lagTimeSeconds,
    lag: started({ overallLagSeconds: lagTimeSeconds }),
    totalEventsApplied: started(overview.changes),
    collectionCopy: started({
      estimatedTotalBytes: sumOf(overview, 'totalBytes'),
      estimatedCopiedBytes: sumOf(overview, 'bytes'),
    }),
    indexBuilding: started(indexesOf(overview)),
    directionMapping: started({ Source: nameOf(source), Destination: nameOf(destination) }),
    source: started(pingOf(source)),
    destination: started(pingOf(destination)),
    estimatedSecondsToCEACatchup: overview.catchUpSeconds === null ? null : Math.ceil(overview.catchUpSeconds),
    estimatedOplogTimeRemaining: state === 'COMMITTED' ? null : started(describeMargin(overview.marginSeconds)),
    warnings: overview.warnings,
    mongosyncID: id,
    coordinatorID: id,
    verification: started(verifier && { source: verifier, destination: verifier }),
  };
}

export function sumOf({ namespaces }: Overview, field: 'bytes' | 'totalBytes' | 'documents' | 'totalDocuments') {
  return Math.round(namespaces.reduce((sum, namespace) => sum + namespace[field], 0));
}

function infoOf({ state, phase, namespaces }: Overview): string {
  if (state === 'COMMITTED') return 'commit completed';
  if (state === 'COMMITTING') return 'waiting for commit to complete';
  const isPlanning = state !== 'REVERSING' && phase === 'plan' && namespaces.length === 0;
  const isCopying = isPlanning || phase === 'copy' || namespaces.some((one) => one.state !== 'done');
  return isCopying ? 'collection copy' : 'change event application';
}

function indexesOf({ builtIndexes, pendingIndexes, namespaces }: Overview) {
  const isFinished = (one: NamespaceOverview) => one.state === 'done' && one.pendingIndexes === 0;
  return {
    indexesBuilt: builtIndexes,
    totalIndexesToBuild: builtIndexes + pendingIndexes,
    collectionsFinished: namespaces.filter(isFinished).length,
    collectionsTotal: namespaces.length,
  };
}

/** One verifier reads both sides, so they have the same figures. */
function verifierOf(overview: Overview, lagSeconds: number | null) {
  const { verification } = overview;
  if (!verification) return null;
  const hasScanned = verification.phase === 'rechecking';
  const totalCollectionCount = verification.collections ?? overview.namespaces.length;
  return {
    phase: VERIFIER_PHASES[verification.phase],
    estimatedDocumentCount: sumOf(overview, 'totalDocuments'),
    hashedDocumentCount: verification.documents,
    scannedCollectionCount: verification.scannedCollections ?? (hasScanned ? totalCollectionCount : 0),
    totalCollectionCount,
    lagTimeSeconds: hasScanned ? lagSeconds : null,
  };
}

const nameOf = ({ cluster, hosts }: SideOverview) => `${cluster}: ${hosts}`;

const pingOf = ({ pingMS }: SideOverview) => ({ pingLatencyMs: pingMS === null ? -1 : Math.round(pingMS) });

/** Programs parse these very words. */
function describeMargin(seconds: number | null): string {
  if (seconds === null) return 'not checked yet';
  if (seconds < 15 * 60) return 'less than 15 minutes';
  if (seconds > 72 * 3600) return 'more than 72 hours';
  return seconds < 3600
    ? formatCount(Math.floor(seconds / 60), 'minute')
    : formatCount(Math.floor(seconds / 3600), 'hour');
}
