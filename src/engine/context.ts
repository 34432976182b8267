import type { Bookmark } from '../bookmark/bookmark.js';
import type { Renames } from '../namespaces/renames.js';
import type { Selection } from '../namespaces/selection.js';
import type { ChangeLog } from './change-log.js';
import type { Consistency } from './consistency.js';
import type { Destination, Log, Sink, Source } from './contracts.js';
import type { Limits } from './limits.js';
import type { Mapping } from './mapping.js';
import type { Position } from './position.js';
import type { Progress } from './progress.js';

export interface RunOptions {
  readonly selection: Selection;
  readonly renames: Renames;
  /** End once caught up. */
  readonly once: boolean;
  readonly drop: boolean;
  readonly forceDump: boolean;
  readonly users: boolean;
  readonly consistent: boolean;
  /** Copy nothing; start at `startAt`, or `windowMS` ago, or now. */
  readonly tailOnly: boolean;
  readonly startAt?: Position | undefined;
  readonly windowMS?: number | undefined;
  readonly stopAt?: Position | undefined;
  /** Collections, and ranges, copied at once. */
  readonly parallel: number;
  readonly rangeBytes: number;
  readonly retryForMS: number;
  /** A namespace on the destination that holds the bookmark. */
  readonly reserved?: string | undefined;
  readonly spoolPath?: string | undefined;
}

/** What a run is given. */
export interface Setup {
  readonly source: Source;
  readonly destination: Destination;
  readonly options: RunOptions;
  readonly limits: Limits;
  readonly progress: Progress;
  readonly log: Log;
}

/** What its phases work with, once it has a bookmark. */
export interface Context extends Setup {
  readonly bookmark: Bookmark;
  readonly mapping: Mapping;
  readonly consistency: Consistency;
  readonly changeLog: ChangeLog;
  readonly sink: Sink;
}
