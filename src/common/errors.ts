export const ExitCode = {
  failed: 1,
  usage: 2,
  refused: 3,
  historyLost: 4,
  different: 5,
  locked: 6,
  deadLetters: 7,
} as const;
export type ExitCode = (typeof ExitCode)[keyof typeof ExitCode];

/** A failure that the user can act on: the message is the cause, `remedy` the way on. */
export class MirrorError extends Error {
  override name = 'MirrorError';
  constructor(
    message: string,
    readonly remedy: string,
    readonly exitCode: ExitCode = ExitCode.failed,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export const usageError = (cause: string, remedy: string): MirrorError =>
  new MirrorError(cause, remedy, ExitCode.usage);

/** A failure that may pass by itself. The engine answers it by starting again from the bookmark. */
export class TransientError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `ENOENT`-style code of a system error. */
export function systemCodeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function asMirrorError(error: unknown): MirrorError {
  if (error instanceof MirrorError) return error;
  const remedy =
    error instanceof TransientError
      ? 'Run the same line again.'
      : 'This was not expected. The same line resumes; if it happens again, please report it with the output of --verbosity debug.';
  return new MirrorError(messageOf(error), remedy, ExitCode.failed, { cause: error });
}
