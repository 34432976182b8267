/** What a job tells of itself: in its history, over HTTP and to a program that runs it. */

export interface Counts {
  /** Documents that passed the source's query; in realtime, also each changed or deleted one. */
  read: number;
  /** To the destination, or found there as they should be. */
  written: number;
  /** The destination's own was kept. */
  skipped: number;
  /** Left out by the transform; in realtime, also changed ones that do not match the filter. */
  filtered: number;
  deleted: number;
  failed: number;
  /** Of the written documents. */
  bytes: number;
}

/** `incomplete` reached its end and left dead letters; `limited` met one of the job's limits. */
export type RunStatus = 'running' | 'done' | 'incomplete' | 'limited' | 'stopped' | 'failed' | 'killed';

export interface RunRecord extends Readonly<Counts> {
  readonly id: string;
  readonly job: string;
  readonly command: 'run' | 'retry';
  readonly status: RunStatus;
  /** ISO times. The end of a killed run is when it last saved its bookmark. */
  readonly start: string;
  readonly end: string | null;
  /** Documents read in a second. */
  readonly rate: number;
  /** All that are in the queue, those of earlier runs included. */
  readonly deadLetters: number;
  /** The stage that it did not get past. */
  readonly stage: string | null;
  readonly error: string | null;
  /** The first few. */
  readonly warnings: readonly string[];
}

export interface DocumentError {
  readonly at: string;
  readonly pipelineStage: string;
  /** Where it failed: `route`, `fields`, `migration`, `transform`, `match`, `conflict` or `write`. */
  readonly stage: string;
  /** The source's `{_id}`, as Extended JSON. */
  readonly key: string;
  readonly error: string;
  readonly attempts: number;
}

/** `GET /api/v1/status` of a job. It holds no secret. */
export interface JobOverview {
  readonly name: string;
  readonly mode: 'one_time' | 'scheduled' | 'realtime';
  /** `waiting` is for the next tick. */
  readonly phase: 'waiting' | 'plan' | 'copy' | 'catch-up' | 'follow' | 'finish';
  readonly stages: readonly {
    readonly name: string;
    readonly source: string;
    readonly destination: string;
    /** Only one of several that run side by side can have `failed` while the job runs. */
    readonly state: 'waiting' | 'running' | 'done' | 'failed';
    readonly lagSeconds: number | null;
    readonly waitingFor: string | null;
  }[];
  /** The present run, if there is one. */
  readonly run: RunRecord | null;
  /** Of the present copy. The total is an estimate, and that of the whole collection unless an index could count it. */
  readonly copy: { readonly documents: number; readonly totalDocuments: number } | null;
  /** Only a realtime job has a lag. */
  readonly lagSeconds: number | null;
  readonly waitingFor: string | null;
  readonly nextRun: string | null;
  /** The last that has ended. A retry is none: it would hide a run that failed. */
  readonly lastRun: RunRecord | null;
  /** When such a run last ended as `done`. */
  readonly lastSuccess: string | null;
  readonly deadLetters: number;
  /** Of all runs of this process. */
  readonly totals: Readonly<Counts> & { readonly runs: number; readonly failedRuns: number; readonly retries: number };
  readonly transform: {
    /** Calls that threw, hung or gave something unwritable, every attempt counted. */
    readonly exceptions: number;
    readonly seconds: number;
    /** `counts[i]` calls took more than `bounds[i - 1]` seconds and at most `bounds[i]`. There is one more count than bounds. */
    readonly bounds: readonly number[];
    readonly counts: readonly number[];
  };
  /** The latest of each, oldest first. */
  readonly errors: readonly DocumentError[];
  readonly warnings: readonly string[];
  readonly history: readonly RunRecord[];
}
