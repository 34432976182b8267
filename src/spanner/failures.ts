/** Sorts the errors of gRPC into those that may pass and those that last. */
import { ExitCode, MirrorError, messageOf, TransientError } from '../common/errors.js';

export const Code = {
  cancelled: 1,
  unknown: 2,
  invalidArgument: 3,
  deadlineExceeded: 4,
  notFound: 5,
  alreadyExists: 6,
  permissionDenied: 7,
  resourceExhausted: 8,
  failedPrecondition: 9,
  aborted: 10,
  outOfRange: 11,
  unimplemented: 12,
  internal: 13,
  unavailable: 14,
  unauthenticated: 16,
} as const;

const NOT_GRPC = -1;

const PASSING = new Set<number>([
  Code.cancelled,
  // As when a login's token could not be renewed.
  Code.unknown,
  Code.deadlineExceeded,
  Code.resourceExhausted,
  Code.aborted,
  Code.internal,
  Code.unavailable,
]);

/** A refusal that will not pass by itself. */
export class SpannerError extends MirrorError {
  constructor(
    readonly code: number,
    /** The server's own words. For a write, they may quote its values. */
    readonly details: string,
    message: string,
    remedy: string,
    exitCode?: ExitCode,
  ) {
    super(message, remedy, exitCode);
  }
}

export class PassingError extends TransientError {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

export function statusOf(error: unknown): { code: number; details: string } {
  const { code, details } = (error ?? {}) as { code?: unknown; details?: unknown };
  return {
    code: typeof code === 'number' ? code : NOT_GRPC,
    details: typeof details === 'string' ? details : messageOf(error),
  };
}

export const firstLine = (text: string) => (text.split('\n')[0] ?? '').slice(0, 300).replace(/[.\s]+$/, '');

/** Only its text tells a lost session from a missing table or row. */
export function isSessionLost(error: unknown): boolean {
  const { code, details } = statusOf(error);
  return code === Code.notFound && /^Session not found/i.test(details);
}

export const LOGIN_REMEDY =
  'Set GOOGLE_APPLICATION_CREDENTIALS or run gcloud auth application-default login, as an account with roles/spanner.databaseUser.';

/** `isFirst`: the server has never answered, so the address is more likely wrong than the server away. */
export function sorted(error: unknown, name: string, isFirst: boolean): Error {
  if (error instanceof MirrorError || error instanceof TransientError) return error;
  const { code, details } = statusOf(error);
  const lasting = (cause: string, remedy: string, exitCode?: ExitCode) =>
    new SpannerError(code, details, `${cause}: ${firstLine(details)}.`, remedy, exitCode);
  if (code === Code.unauthenticated || code === Code.permissionDenied)
    return lasting(`${name} refused the login or a permission`, LOGIN_REMEDY, ExitCode.refused);
  if (isFirst)
    return lasting(
      code === Code.notFound ? `${name} does not exist` : `${name} cannot be reached`,
      code === Code.notFound ? 'Correct the address, or create the database.' : 'Check the address and the network.',
      ExitCode.refused,
    );
  if (code === Code.aborted) return new PassingError(code, `${name} aborted a transaction`);
  const isBusy = code === Code.failedPrecondition && /concurrent schema change/i.test(details);
  if (PASSING.has(code) || isBusy || isSessionLost(error))
    return new PassingError(code, `${name}: ${firstLine(details)}`);
  return lasting(`${name} refused a request`, 'Mend that, and run the same line again.');
}
