import type { Bookmark } from '../bookmark/bookmark.js';
import type { ControlRecord } from '../bookmark/control-record.js';
import type { Collection } from '../bookmark/format.js';
import type { Route } from '../namespaces/route.js';
import type { ChangeLog } from './change-log.js';
import type { DocumentChange } from './changes.js';
import type { Consistency } from './consistency.js';
import type { Destination, Log, Sink, Source } from './contracts.js';
import type { Crew } from './crew.js';
import type { Limits } from './limits.js';
import type { Mapping } from './mapping.js';
import type { Position } from './position.js';
import type { Progress, Verification } from './progress.js';

export interface Segment {
  /** From 0. */
  readonly index: number;
  readonly total: number;
}

export interface RunOptions extends Route {
  /** End once caught up. */
  readonly once: boolean;
  readonly drop: boolean;
  /** Others' writes to the destination are blocked from the start. */
  readonly blocksDestination?: boolean;
  readonly forceDump: boolean;
  readonly resync: boolean;
  /** Lets a resync or a repair drop collections that only the destination has. */
  readonly dropExtras: boolean;
  readonly skipDiskSpaceCheck: boolean;
  /** Only this sample of the documents counts. */
  readonly percent?: number | undefined;
  /** Those that are to differ from the source's, by its namespaces. */
  readonly shardKeys: ReadonlyMap<string, Buffer>;
  readonly indexes: boolean;
  /** Builds all but the unique ones before the data. */
  readonly indexesFirst: boolean;
  readonly users: boolean;
  readonly consistent: boolean;
  /** Copy nothing; start at `startAt`, or `windowMS` ago, or now. */
  readonly tailOnly: boolean;
  readonly startAt?: Position | undefined;
  readonly windowMS?: number | undefined;
  readonly stopAt?: Position | undefined;
  readonly rangeBytes: number;
  readonly maxBatchChanges?: number | undefined;
  readonly retryForMS: number;
  /** Writes wait while a secondary of the destination is further behind. Zero never waits. */
  readonly maxSecondaryLagMS: number;
  /** A namespace on the destination that holds the bookmark. */
  readonly reserved?: string | undefined;
  readonly spoolPath?: string | undefined;
  /** Present if this process is one of several that share the copy. */
  readonly segment?: Segment | undefined;
}

/** What a run is given. */
export interface Setup {
  readonly source: Source;
  readonly destination: Destination;
  readonly options: RunOptions;
  readonly limits: Limits;
  readonly progress: Progress;
  readonly log: Log;
  readonly companion?: Companion | undefined;
  /** Takes ranges of the copy. */
  readonly crew?: Crew | undefined;
  /** Goes into the bookmark. */
  readonly control?: ControlRecord | undefined;
}

/** Works beside a run from when that is first caught up. A bounded run follows the source until it is done. */
export interface Companion {
  readonly isDone: boolean;
  /** Whether it has been through everything once. */
  readonly hasScanned: boolean;
  /** Runs until stopped, or in a bounded run until it is done. */
  start(context: Context, signal: AbortSignal): Promise<void>;
  /** Is told of each batch that the sink has accepted. */
  applied(changes: ReadonlyMap<Collection, readonly DocumentChange[]>): void;
  schemaChanged(): void;
  /** Resolves once it has looked at all that was applied before this call; to nothing if stopped first. */
  verdict(signal: AbortSignal): Promise<Verification | undefined>;
  /** After a bounded run's last write. */
  conclude(signal: AbortSignal): Promise<void>;
}

/** What its phases work with, once it has a bookmark. */
export interface Context extends Setup {
  readonly bookmark: Bookmark;
  readonly mapping: Mapping;
  readonly consistency: Consistency;
  readonly changeLog: ChangeLog;
  readonly sink: Sink;
}
