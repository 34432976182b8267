/** What the engine asks of other processes that work on ranges for it. They decide nothing, and keep nothing. */
import type { Range } from '../bookmark/format.js';
import type { Pair } from './compare.js';
import type { Setup } from './context.js';
import type { Size } from './contracts.js';
import type { RangeCopy, Step } from './copy-range.js';
import type { Position } from './position.js';

/** Collections at once, so that there are ranges for every worker even if each collection has only one. */
export const CREW_COLLECTIONS = 32;

export interface RangeComparison {
  readonly pair: Pair;
  readonly range: Range;
  readonly size: Size;
  readonly percent?: number | undefined;
  readonly ignoreFieldOrder: boolean;
  /** For a rate limit that another process keeps. */
  readonly maxBatchDocuments?: number | undefined;
}

/** A stretch of a range that has been compared once. */
export interface Suspects {
  readonly documents: number;
  /** An estimate in a sample. */
  readonly bytes: number;
  /** Of the documents' bytes, those that count against a rate limit. */
  readonly limitedBytes: number;
  readonly keys: Buffer[];
  readonly misplaced: [Buffer, Buffer][];
  /** Where the range goes on, if it does and can. */
  readonly next?: Buffer | undefined;
}

export type Task =
  | ({ readonly kind: 'copy'; readonly login: string; readonly isBlocked: boolean } & RangeCopy)
  | ({ readonly kind: 'compare' } & RangeComparison);

/** What a worker says. It waits for the answer to each. */
export type Report =
  | { readonly kind: 'claim'; readonly worker: string; readonly session?: string | undefined }
  | { readonly kind: 'throttle'; readonly documents: number; readonly bytes: number }
  | { readonly kind: 'confirm' }
  | { readonly kind: 'copied'; readonly step: Step }
  | { readonly kind: 'compared'; readonly suspects: Suspects }
  | { readonly kind: 'done'; readonly readUntil: Position };

/** A range, for one worker after another until it is done. */
export interface Assignment {
  readonly namespace: string;
  /** What is left of it, if anything. */
  rest(): Task | undefined;
  /** The worker goes on once this resolves. The signal is aborted when it loses the range. */
  hear(report: Report, signal: AbortSignal): Promise<void>;
  /** After a worker that did not finish, once nothing more is heard of it. */
  fence?(): Promise<void>;
  /** Does the rest in this process. */
  alone(): Promise<void>;
}

export interface Crew {
  /** For the status line. */
  readonly waitingFor: string | undefined;
  /** Resolves once the range is done, and throws the signal's reason if stopped. Either way no worker has it any more. */
  assign(setup: Setup, assignment: Assignment, signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

/** What the setup's rate limits allow in a batch of such documents. */
export function maxBatchOf({ limits }: Pick<Setup, 'limits'>, { documents, bytes }: Size): number | undefined {
  const most = limits.toWrite(bytes / (documents || 1));
  return Number.isFinite(most) ? most : undefined;
}
