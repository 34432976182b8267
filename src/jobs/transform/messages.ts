/** What passes between the pool and its workers. */
import type { Context } from '../../transform.js';
import type { Failure } from '../failure.js';
import type { ModuleRules } from '../job.js';

export interface WorkerSetup {
  readonly rules: ModuleRules;
  readonly namespace: string;
  /** Shared. The number of the call that the worker is on, so that a hang can be blamed on it. */
  readonly current: Int32Array;
}

export interface Request {
  /** Documents end to end: one for each call, or two for a conflict. */
  readonly bytes: Uint8Array;
  readonly calls: readonly (Context['event'] | 'conflict' | 'route')[];
}

export interface Reply {
  readonly bytes: Uint8Array;
  /** For each call, how many documents it gave, or `LIST_OF_ONE`. The calls after the last were not made. */
  readonly results: readonly (number | Failure)[];
  /** How many calls took at most each of `LATENCY_BOUNDS`, and at the end how many took longer. */
  readonly latencies: readonly number[];
  readonly seconds: number;
}

/** The worker's first message: nothing if the module is ready, else what is wrong with it. */
export interface Greeting {
  readonly problem?: string;
}

export const LIST_OF_ONE = -1;
export const LATENCY_BOUNDS = [0.00001, 0.0001, 0.001, 0.01, 0.1, 1, 10];
