/** What the library's functions take. Each option means what the flag of its name means. */
import type { JobOverview } from '../jobs/overview.js';
import type { JobDefinition, Optional } from './job-definition.js';
import type { LogEntry, Progress } from './results.js';

/** Such as `500ms`, `90s` or `2h`. */
type Duration = string;
/** Bytes, or such as `64MB`. */
type Size = number | string;
/** A text is an ISO time with its zone, or `seconds:increment`. */
type Time = Date | string;
type List = string | readonly string[];

export interface Hooks<Event> {
  /** Stops the call cleanly. It then resolves with the outcome `stopped`. */
  signal: AbortSignal;
  /** Called at the start, at each phase and every `progressInterval`. It is not awaited. */
  onProgress: (progress: Event) => unknown;
  onLog: (entry: LogEntry) => unknown;
}

interface Common {
  /** Where progress is kept: a path, or `mongodb://…/db.collection`. Calls that write at once need one each. */
  bookmarkFile: string;
  /** By default the oplog if it can be read, else a change stream. */
  changes: 'oplog' | 'stream';
  numParallelCollections: number;
  maxDocsPerSecond: number;
  maxBytesPerSecond: Size;
  /** Of the whole process, the host included. Giving it changes V8's flags and forces garbage collections. */
  maxMemory: Size;
  /** How long to keep retrying a failing side. 30m by default. */
  retryFor: Duration;
  /** A request that is unanswered for this long is retried. 60s by default. */
  stallTimeout: Duration;
  /** 5s by default. */
  progressInterval: Duration;
}

interface Sides {
  /** A connection string, `host:port` or `set/host1,host2`. */
  readonly source: string;
  readonly dest: string;
}

interface OfSides extends Common, Hooks<Progress> {
  /** `db`, `db.collection`, `*` wildcards or `/regex/`. Everything by default. */
  include: List;
  exclude: List;
  /** `old=new`, of a database or a collection. */
  rename: List;
  /** Only this repeatable sample of the documents. */
  percent: number;
  /** Lets a repair or a resync drop collections that only the destination has. */
  dropExtras: boolean;
  noIndexRestore: boolean;
  ignoreFieldOrder: boolean;
  /** Where a verification lists every finding. */
  mismatchesFile: string;
  rangeSize: Size;
  threads: number;
  loadLevel: 1 | 2 | 3 | 4;
  username: string;
  password: string;
  authenticationDatabase: string;
  destinationUsername: string;
  destinationPassword: string;
  destinationAuthenticationDatabase: string;
}

interface OfRun {
  /** Ends once it has caught up, or after one run of a schedule. */
  once: boolean;
  /** On a fresh start, drops the selected collections on the destination first. */
  drop: boolean;
  /** Ignores the bookmark and starts again. */
  forceDump: boolean;
}

interface OfMirror extends OfSides, OfRun {
  /** After a gap or a lost bookmark: starts anew, writing only what differs. */
  resync: boolean;
  /** Keeps verifying in the background; the result has what it found. */
  verify: boolean;
  /** Also users, with their passwords, and roles. */
  users: boolean;
  /** Once caught up, shows readers only states that the source had. */
  consistent: boolean;
  /** `db.collection={key: 1}`. */
  shardKey: List;
  /** Copies nothing; only applies changes. */
  tailOnly: boolean;
  startAt: Time;
  window: Duration;
  stopAt: Time;
  readOrder: 'auto' | 'id' | 'natural';
  maxSecondaryLag: Duration;
  /** A folder in which to spool the oplog during the copy. */
  oplogPath: string;
  skipDiskSpaceCheck: boolean;
}

interface OfVerdict {
  /** Puts the values that differ in the result, not only their paths and types. */
  showValues: boolean;
  /** How long to wait for a run that makes no progress. 60s by default. */
  settleTimeout: Duration;
}

interface OfVerify extends OfSides, OfVerdict {
  /** Mends what it finds, and confirms that. */
  repair: boolean;
  /** Does not resume an interrupted verification. */
  restart: boolean;
  /** While no mirror runs: how far behind another tool may be. 10s by default. */
  maxLag: Duration;
}

export interface MirrorOptions extends Sides, Optional<OfMirror> {}

export interface VerifyOptions extends Sides, Optional<OfVerify> {
  readonly job?: undefined;
}

export interface VerifyJobOptions extends Optional<Common & OfVerdict & Hooks<Progress>> {
  /** The path of a job file, or the same as an object. */
  readonly job: string | JobDefinition;
  readonly source?: undefined;
  readonly dest?: undefined;
}

export interface RunJobOptions extends Optional<Common & OfRun & Hooks<JobOverview> & { rangeSize: Size }> {}
