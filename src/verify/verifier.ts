/** What the parts of a verification share. */
import type { Pair } from '../engine/compare.js';
import type { Setup } from '../engine/context.js';
import type { Named } from '../engine/mapping.js';
import type { Follower } from './follower.js';

export interface VerifyOptions {
  readonly ignoreFieldOrder: boolean;
  readonly showValues: boolean;
  readonly mismatchesFile: string | undefined;
  /** While no mirror runs: how long some other tool may take to bring a change. */
  readonly maxLagMS: number;
  /** How long to wait for a mirror that makes no progress. */
  readonly settleMS: number;
}

export interface Verifier extends Setup {
  readonly verify: VerifyOptions;
  readonly follower: Follower;
  readonly signal: AbortSignal;
}

/** A collection and its copy. */
export interface Subject extends Pair {
  readonly names: Named;
}

export const KINDS = ['missing', 'extra', 'different', 'unverified'] as const;
export const SUBJECTS = ['document', 'collection', 'view', 'option', 'index', 'order'] as const;

export interface Finding extends Named {
  readonly subject: (typeof SUBJECTS)[number];
  /** `pending` is what a running mirror still holds back, and no difference. */
  readonly kind: (typeof KINDS)[number] | 'pending';
  /** Of a document. */
  readonly key?: Buffer | undefined;
  /** Of an option or an index. */
  readonly name?: string | undefined;
  /** In which an index differs. */
  readonly options?: readonly string[] | undefined;
}

/** One of a subject's two collections was dropped, so its name has to be looked up again. */
export class SubjectGone extends Error {}
