export const STEPS = ['route', 'fields', 'migration', 'transform', 'match', 'conflict', 'write'] as const;

/** Why one document could not be written. */
export interface Failure {
  readonly step: (typeof STEPS)[number];
  readonly message: string;
  readonly isRetryable: boolean;
  /** Its turn did not come, so this counts as no attempt. */
  readonly isPostponed?: boolean;
}

export const lasting = (step: Failure['step'], message: string): Failure => ({ step, message, isRetryable: false });

/** The documents that one became, or why it became none. `isList` marks a single one that was returned in an array. */
export type Shaped = (readonly Buffer[] & { readonly isList?: boolean }) | Failure;

export const isFailure = (outcome: object): outcome is Failure => 'isRetryable' in outcome;
