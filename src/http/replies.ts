/** What the API answers, and how a failure becomes mongosync's `{success: false, …}`. */
import { STATUS_CODES } from 'node:http';
import { ExitCode, MirrorError, messageOf, TransientError } from '../common/errors.js';
import { withoutLogins } from '../common/logins.js';
import { StateError } from '../control/contracts.js';
import { hintOf } from './hints.js';

export interface Reply {
  readonly status: number;
  readonly type: string;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>> | undefined;
}

/** A request that is turned away before it reaches the run. */
export class RequestError extends MirrorError {
  constructor(
    readonly status: number,
    cause: string,
    remedy: string,
    readonly headers?: Readonly<Record<string, string>>,
  ) {
    super(cause, remedy, ExitCode.usage);
  }
}

const BY_EXIT_CODE: Partial<Record<ExitCode, [status: number, name: string]>> = {
  [ExitCode.usage]: [400, 'BadRequest'],
  [ExitCode.refused]: [422, 'Refused'],
  [ExitCode.historyLost]: [410, 'HistoryLost'],
  [ExitCode.different]: [422, 'Different'],
  [ExitCode.locked]: [423, 'Locked'],
};

export function json(value: object, status = 200): Reply {
  const text = JSON.stringify(value, (_, field: unknown) => (typeof field === 'string' ? withoutLogins(field) : field));
  return { status, type: 'application/json; charset=utf-8', body: `${text}\n` };
}

/** `path` is the route that was called. */
export function failure(error: unknown, path: string): Reply {
  const [status, name] = kindOf(error);
  const { remedy, exitCode } =
    error instanceof MirrorError ? error : { remedy: "See mirror's log, and call again.", exitCode: ExitCode.failed };
  const errorDescription = messageOf(error);
  // A request that was turned away is told of fields already.
  const hint = error instanceof RequestError ? undefined : hintOf(path, errorDescription, remedy);
  return {
    ...json({ success: false, error: name, errorDescription, remedy, hint, exitCode }, status),
    headers: error instanceof RequestError ? error.headers : undefined,
  };
}

function kindOf(error: unknown): [status: number, name: string] {
  if (error instanceof RequestError) return [error.status, STATUS_CODES[error.status]?.replaceAll(' ', '') ?? ''];
  if (error instanceof StateError) return [409, 'InvalidState'];
  if (error instanceof TransientError) return [503, 'Unavailable'];
  return (error instanceof MirrorError && BY_EXIT_CODE[error.exitCode]) || [500, 'Failed'];
}
