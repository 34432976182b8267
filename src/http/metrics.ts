/** An overview as Prometheus metrics. No label holds a namespace, so the number of series is fixed. */
import { STATES } from '../bookmark/states.js';
import type { Overview } from '../control/contracts.js';
import { each, expose, type Metric, metric } from './exposition.js';
import { sumOf } from './progress.js';
import type { Reply } from './replies.js';

const PHASES = ['plan', 'copy', 'catch-up', 'follow', 'finish', 'verify', 'repair'] as const;
const SIDES = ['source', 'destination'] as const;

const METRICS: Record<string, Metric<Overview>> = {
  state: metric('1 for the present state.', (o) => each(STATES, (state) => state === o.state), 'state'),
  phase: metric('1 for the present phase.', (o) => each(PHASES, (phase) => phase === o.phase), 'phase'),
  ready: metric('1 when consistent, caught up and indexed.', (o) => o.ready),
  waiting: metric('1 while the run waits for a server, or retries a failure.', (o) => o.waitingFor !== null),
  can_commit: metric('1 when a commit would be accepted.', (o) => o.canCommit),
  can_write: metric('1 when the destination may be written.', (o) => o.canWrite),
  reversed: metric('1 while the direction is reversed.', (o) => o.isReversed),
  lag_seconds: metric('Age of the oldest change that the destination lacks.', (o) => o.lagSeconds),
  oplog_margin_seconds: metric("How much older the source's oplog is than mirror needs.", (o) => o.marginSeconds),
  copied_documents_total: metric('Documents copied by this process.', (o) => o.documents),
  copied_bytes_total: metric('Bytes copied by this process.', (o) => o.bytes),
  changes_total: metric('Changes applied by this process.', (o) => o.changes),
  recopied_documents_total: metric('Documents read again from the source.', (o) => o.recopied),
  retries_total: metric('Failures that were tried again.', (o) => o.retries),
  errors_total: metric('Errors that were logged.', (o) => o.errors),
  copy_estimated_bytes: metric('Estimated size of the whole copy.', (o) => sumOf(o, 'totalBytes')),
  copy_done_bytes: metric('How much of that is copied.', (o) => sumOf(o, 'bytes')),
  collections: metric(
    'Collections, by the state of their copy.',
    (o) => each(['waiting', 'copying', 'done'], (state) => o.namespaces.filter((one) => one.state === state).length),
    'state',
  ),
  pending_indexes: metric('Indexes that are yet to be built.', (o) => o.pendingIndexes),
  verification_phase: metric(
    "1 for the verifier's present phase.",
    ({ verification }) =>
      verification && each(['waiting', 'scanning', 'rechecking'], (one) => one === verification.phase),
    'phase',
  ),
  verified_documents_total: metric('Documents compared, rechecks included.', (o) => o.verification?.documents),
  verification_differences: metric('Differences that stand.', (o) => o.verification?.differences),
  verification_unverified: metric('Documents that could not be judged.', (o) => o.verification?.unverified),
  verification_queued: metric('Changed documents that await a recheck.', (o) => o.verification?.queued),
  write_block: metric(
    '1 while writes to that side are blocked.',
    (o) => each(SIDES, (one) => o[one].isBlocked),
    'side',
  ),
  ping_seconds: metric(
    'Round trip to that side.',
    (o) => each(SIDES, (side) => (o[side].pingMS === null ? null : o[side].pingMS / 1000)),
    'side',
  ),
  commit_failed: metric('1 if the last commit did not finish.', (o) => o.commitFailure !== null),
  writes_stopped_seconds: metric('How long the last commit stopped writes.', (o) => o.commit?.writesStoppedSeconds),
  late_writes: metric('Writes to the source after the commit.', (o) => o.lateWrites?.count ?? 0),
};

export const metricsOf = (overview: Overview): Promise<Reply> => expose('mirror_', METRICS, overview);
