/** What the service's errors mean, by their names. */
import { messageOf, systemCodeOf } from '../common/errors.js';

const BUSY = new Set([
  'ProvisionedThroughputExceededException',
  'ThrottlingException',
  'RequestLimitExceeded',
  'LimitExceededException',
  'TransactionConflictException',
  'TransactionInProgressException',
  'ReplicatedWriteConflictException',
]);
const DENIED = new Set([
  'AccessDeniedException',
  'CredentialsProviderError',
  'ExpiredTokenException',
  'IncompleteSignatureException',
  'InvalidSignatureException',
  'MissingAuthenticationTokenException',
  'UnrecognizedClientException',
]);
const UNFIT = new Set(['ValidationException', 'ItemCollectionSizeLimitExceededException']);
/** The reasons of a cancelled transaction that would be the same next time. */
const UNFIT_REASONS = new Set(['ValidationError', 'ItemCollectionSizeLimitExceeded']);

interface ServiceError extends Error {
  readonly $metadata?: { readonly httpStatusCode?: number; readonly clockSkewCorrected?: boolean };
  readonly CancellationReasons?: readonly { readonly Code?: string; readonly Message?: string }[];
}

const asServiceError = (error: unknown): ServiceError => (error instanceof Error ? error : new Error(String(error)));

/** Also of the error that another was made from. */
export const isNamed = (error: unknown, name: string): boolean =>
  error instanceof Error && (error.name === name || isNamed(error.cause, name));

export type Kind = 'busy' | 'denied' | 'unanswered' | 'rejected';

export function kindOf(thrown: unknown): Kind {
  const { name, $metadata: { httpStatusCode = 0, clockSkewCorrected } = {} } = asServiceError(thrown);
  if (BUSY.has(name) || httpStatusCode >= 500 || httpStatusCode === 429 || clockSkewCorrected) return 'busy';
  if (name === 'TransactionCanceledException' && unfitReasonOf(thrown) === undefined) return 'busy';
  if (DENIED.has(name) || httpStatusCode === 403) return 'denied';
  return httpStatusCode >= 400 ? 'rejected' : 'unanswered';
}

/** The service quotes values in brackets or quotes, so its text ends before the first of those. */
const withoutValues = (message: string) => (message.split(/[[{'"\n]/)[0] ?? '').replace(/[\s.:]+$/, '');

export const describeFailure = (error: unknown): string =>
  systemCodeOf(error) ?? `${asServiceError(error).name}: ${withoutValues(messageOf(error))}`;

/** Why the service will never take what was sent, if that is what the error says. */
export function unfitReasonOf(thrown: unknown): string | undefined {
  const { name, message, cause, CancellationReasons = [] } = asServiceError(thrown);
  if (UNFIT.has(name)) return withoutValues(message);
  const reason = CancellationReasons.find(({ Code = '' }) => UNFIT_REASONS.has(Code));
  if (reason) return withoutValues(reason.Message ?? `${reason.Code}`);
  return cause === undefined ? undefined : unfitReasonOf(cause);
}
