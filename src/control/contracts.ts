/** The one state machine, as the HTTP API and everything that watches a run see it. */
import type { BLOCKING_MODES, CLUSTERS, INDEX_MODES, StateName } from '../bookmark/states.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { Status } from '../engine/progress.js';

/** Each call resolves once its new state is in the bookmark, or throws a `MirrorError` and changes nothing. */
export interface Control {
  /** Asks no server, so it answers at once in any state. */
  overview(): Overview;
  start(request: StartRequest): Promise<void>;
  /** Resolves once the last write is over. */
  pause(): Promise<void>;
  resume(): Promise<void>;
  /** Resolves in `COMMITTING`, which ends in `COMMITTED`, or in `RUNNING` with a `commitFailure`. */
  commit(request: CommitRequest): Promise<void>;
  reverse(request: ReverseRequest): Promise<void>;
  limit(request: LimitRequest): Promise<void>;
}

/** What is left out is as the command line has it. */
export interface StartRequest {
  readonly source: (typeof CLUSTERS)[number];
  /** As `--include`, `--exclude` and `--rename` take them. */
  readonly include?: string[] | undefined;
  readonly exclude?: string[] | undefined;
  readonly renames?: string[] | undefined;
  /** As `--shardKey` takes them. */
  readonly shardKeys?: string[] | undefined;
  readonly blocking?: (typeof BLOCKING_MODES)[number] | undefined;
  readonly indexes?: (typeof INDEX_MODES)[number] | undefined;
  readonly verify?: boolean | undefined;
  /** Refuses the start unless a reverse would work. */
  readonly reversible?: boolean | undefined;
  readonly skipDiskSpaceCheck?: boolean | undefined;
}

export interface CommitRequest {
  /** Whether to block writes on the source; by default, as the run was started. */
  readonly blockWrites?: boolean | undefined;
  readonly timeoutSeconds?: number | undefined;
}

export interface ReverseRequest {
  /** Even though the old source was written after the commit. */
  readonly force?: boolean | undefined;
}

/** What is left out stays, and `null` lifts a limit. */
export interface LimitRequest {
  readonly maxDocsPerSecond?: number | null | undefined;
  readonly maxBytesPerSecond?: number | null | undefined;
  readonly loadLevel?: number | null | undefined;
}

/** A call that the present state does not allow. */
export class StateError extends MirrorError {
  constructor(cause: string, remedy: string) {
    super(cause, remedy, ExitCode.refused);
  }
}

export interface SideOverview {
  readonly cluster: (typeof CLUSTERS)[number];
  /** `host:port`, joined by commas. */
  readonly hosts: string;
  /** Unknown while it does not answer. */
  readonly pingMS: number | null;
  readonly isBlocked: boolean;
}

export interface NamespaceOverview {
  readonly source: string;
  readonly destination: string;
  readonly state: 'waiting' | 'copying' | 'done';
  readonly documents: number;
  readonly bytes: number;
  /** Estimates, and never below what is copied. */
  readonly totalDocuments: number;
  readonly totalBytes: number;
  readonly pendingIndexes: number;
}

/** Writes to the source after the commit. The destination does not have them. */
export interface LateWrites {
  readonly count: number;
  /** Not in the count: deletes in collections with an expiry time, which may be the source's own. */
  readonly expiries: number;
  /** The first few. */
  readonly namespaces: readonly string[];
  /** `seconds:increment`. */
  readonly first: string;
  readonly last: string;
}

/** `GET /api/v1/status` and `mirror status --json`. It holds no secret. */
export interface Overview extends Status {
  readonly state: StateName;
  /** The bookmark's. */
  readonly id: string | null;
  readonly canCommit: boolean;
  readonly commitBlockers: readonly string[];
  readonly canWrite: boolean;
  /** Whether a commit blocks the source unless told otherwise. */
  readonly blocksOnCommit: boolean;
  /** The last commit, while it is under way or holds. Times are ISO. */
  readonly commit: {
    readonly startedAt: string;
    readonly committedAt: string | null;
    /** From the start of the commit to `canWrite`. */
    readonly writesStoppedSeconds: number | null;
  } | null;
  /** Why the last commit did not finish, until the next one begins. */
  readonly commitFailure: { readonly cause: string; readonly remedy: string; readonly exitCode: number } | null;
  readonly lateWrites: LateWrites | null;
  /** The source's oplog moved on unwatched after the commit, so `lateWrites` may lack some. */
  readonly hasWatchGap: boolean;
  readonly isReversed: boolean;
  /** In the present direction. */
  readonly source: SideOverview;
  readonly destination: SideOverview;
  readonly limits: { readonly [Name in keyof LimitRequest]-?: number | null };
  readonly namespaces: readonly NamespaceOverview[];
  /** Built by this process. */
  readonly builtIndexes: number;
  /** The source's newest position, as `seconds:increment`. */
  readonly newestPosition: string | null;
  /** How long until there is no lag, at the recent pace; unknown while the lag is unknown or does not shrink. */
  readonly catchUpSeconds: number | null;
  /** Failures that were tried again, and errors that were logged, by this process. */
  readonly retries: number;
  readonly errors: number;
  /** The latest ones. */
  readonly warnings: readonly string[];
}
