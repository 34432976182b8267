/** The status of a running mirror. It asks no server. */
import type { ControlRecord } from '../bookmark/control-record.js';
import type { State } from '../bookmark/format.js';
import { formatPosition, later } from '../engine/position.js';
import type { Progress } from '../engine/progress.js';
import { parseAddress } from '../mongodb/connect.js';
import type { Settings } from '../wiring/sides.js';
import type { Side } from './blocks.js';
import type { Overview, SideOverview } from './contracts.js';
import type { Course } from './course.js';
import { isFlipped } from './direction.js';
import type { Journal } from './journal.js';
import type { Monitor } from './monitor.js';
import { namespaceOverview, recordedOverview } from './overview.js';

interface Sight {
  readonly given: Settings;
  /** Missing while `IDLE`. */
  readonly record: ControlRecord | undefined;
  readonly saved: State | undefined;
  readonly course: Course | undefined;
  readonly monitor: Monitor | undefined;
  readonly progress: Progress;
  readonly log: Journal;
}

export function overviewOf(sight: Sight, commitBlockers: string[]): Overview {
  const { record, course, monitor, progress, log } = sight;
  const status = progress.status();
  const indexes = course?.run?.context.sink.indexes;
  const saved = course?.bookmark?.state ?? (record && sight.saved);
  const load = course?.setup.limits.options ?? sight.given;
  const failure = course?.commitFailure;
  // The source is asked only now and then, and the tail may have got further since.
  const newest = progress.newest && later(progress.newest, progress.probe?.().position ?? 0n);
  const isAtRest = record?.state === 'COMMITTED' && !record.commit?.lateWrites?.count;
  return {
    ...status,
    ...recordedOverview(saved, record),
    state: record?.state ?? 'IDLE',
    lagSeconds: isAtRest ? 0 : status.lagSeconds,
    collections: saved?.collections.size ?? 0,
    canCommit: commitBlockers.length === 0,
    commitBlockers,
    blocksOnCommit: course?.blocks.blocksOnCommit ?? false,
    commitFailure: failure ? { cause: failure.message, remedy: failure.remedy, exitCode: failure.exitCode } : null,
    hasWatchGap: record?.commit?.hasGap ?? false,
    source: sideOverview(sight, 'source'),
    destination: sideOverview(sight, 'destination'),
    limits: {
      maxDocsPerSecond: load.maxDocsPerSecond ?? null,
      maxBytesPerSecond: load.maxBytesPerSecond ?? null,
      loadLevel: load.loadLevel ?? null,
    },
    namespaces: [...(saved?.collections.values() ?? [])].map((one) =>
      namespaceOverview(one, progress.copies.get(one.id) ?? progress.copied.get(one.id), indexes?.pendingIn(one) ?? 0),
    ),
    builtIndexes: indexes?.built ?? 0,
    newestPosition: newest ? formatPosition(newest) : null,
    catchUpSeconds: isAtRest ? 0 : status.lagSeconds && (monitor?.catchUpSeconds ?? null),
    retries: progress.retries,
    errors: log.errors,
    warnings: log.warnings,
  };
}

function sideOverview({ given, record, course, monitor }: Sight, side: Side): SideOverview {
  const isFirst = (side === 'source') !== isFlipped(record);
  return {
    cluster: isFirst ? 'cluster0' : 'cluster1',
    hosts: parseAddress(side, (isFirst ? given.source : given.destination).uri).hosts.join(','),
    pingMS: monitor?.pingMS(side) ?? null,
    isBlocked: course?.blocks.isOn(side) ?? record?.blocked.includes(side) ?? false,
  };
}
