/** Sorts the driver's and the server's errors into those worth retrying and the rest, by code and label where they tell. */

import {
  MongoError,
  MongoNetworkError,
  MongoNetworkTimeoutError,
  MongoServerClosedError,
  MongoServerError,
  MongoServerSelectionError,
} from 'mongodb';
import { documentAt, fields, items, numberAt, stringAt } from '../bson/reader.js';
import { ExitCode, MirrorError, messageOf, systemCodeOf, TransientError } from '../common/errors.js';

export type SideName = 'source' | 'destination' | 'bookmark store';

export const Code = {
  Unauthorized: 13,
  AuthenticationFailed: 18,
  LockTimeout: 24,
  NamespaceNotFound: 26,
  IndexNotFound: 27,
  RoleNotFound: 31,
  NamespaceExists: 48,
  InvalidRoleModification: 49,
  CommandNotFound: 59,
  ShardKeyNotFound: 61,
  ImmutableField: 66,
  CannotCreateIndex: 67,
  InvalidOptions: 72,
  IndexOptionsConflict: 85,
  IndexKeySpecsConflict: 86,
  WriteConflict: 112,
  DocumentValidationFailure: 121,
  IncompatibleCollationVersion: 161,
  KeyNotFound: 211,
  SnapshotUnavailable: 246,
  StaleChunkHistory: 250,
  NoSuchTransaction: 251,
  TransactionTooLarge: 257,
  ChangeStreamHistoryLost: 286,
  TransactionExceededLifetimeLimitSeconds: 290,
  CollectionUUIDMismatch: 361,
  UserWritesBlocked: 371,
  TransactionTooLargeForCache: 388,
  MixedSchemaBuckets: 408,
  AtlasError: 8000,
  BSONObjectTooLarge: 10334,
  DuplicateKey: 11000,
  OutOfDiskSpace: 14031,
  NewRootIsNoDocument: 40228,
  RoleExists: 51002,
  RepeatedNameInLiteral: 7693400,
} as const;

const TRANSIENT_CODES = new Set<number>(
  Object.values({
    HostUnreachable: 6,
    HostNotFound: 7,
    LockTimeout: 24,
    CursorNotFound: 43,
    LockBusy: 46,
    MaxTimeMSExpired: 50,
    StaleShardVersion: 63,
    WriteConcernTimeout: 64,
    NetworkTimeout: 89,
    CallbackCanceled: 90,
    ShutdownInProgress: 91,
    NotYetInitialized: 94,
    WriteConflict: 112,
    ConflictingOperationInProgress: 117,
    FailedToSatisfyReadPreference: 133,
    ReadConcernMajorityNotAvailableYet: 134,
    CappedPositionLost: 136,
    StaleEpoch: 150,
    QueryPlanKilled: 175,
    PrimarySteppedDown: 189,
    KeyNotFound: 211,
    DatabaseDropPending: 215,
    RetryChangeStream: 234,
    CursorKilled: 237,
    SnapshotUnavailable: 246,
    StaleDbVersion: 249,
    NoSuchTransaction: 251,
    ExceededTimeLimit: 262,
    IndexBuildAborted: 276,
    IndexBuildAlreadyInProgress: 285,
    MovePrimaryInProgress: 319,
    TransactionExceededLifetimeLimitSeconds: 290,
    TemporarilyUnavailable: 365,
    SocketException: 9001,
    NotWritablePrimary: 10107,
    InterruptedAtShutdown: 11600,
    Interrupted: 11601,
    InterruptedDueToReplStateChange: 11602,
    BackgroundOperationInProgressForDatabase: 12586,
    BackgroundOperationInProgressForNamespace: 12587,
    StaleConfig: 13388,
    NotPrimaryNoSecondaryOk: 13435,
    NotPrimaryOrSecondary: 13436,
  }),
);

/** The server gave a transaction up. Before 6.3 that is all it says of one that outgrows the cache or its minute. */
export const ABORTED: readonly unknown[] = [
  Code.WriteConflict,
  Code.NoSuchTransaction,
  Code.TransactionExceededLifetimeLimitSeconds,
];

const TRANSIENT_LABELS = [
  'RetryableWriteError',
  'RetryableError',
  'ResumableChangeStreamError',
  'TransientTransactionError',
  'UnknownTransactionCommitResult',
  'SystemOverloadedError',
];

const isTransientCode = (code: number) => TRANSIENT_CODES.has(code);

const ROLES: Record<SideName, string> = {
  source: 'the role backup',
  destination: 'the roles readWriteAnyDatabase and dbAdminAnyDatabase',
  'bookmark store': 'the role readWrite on that database',
};

function remedyFor(side: SideName, code: number): string {
  switch (code) {
    case Code.Unauthorized:
    case Code.DocumentValidationFailure:
      return `Grant the ${side}'s user ${ROLES[side]}, then run the same line again.`;
    case Code.UserWritesBlocked:
      return `If that block is left from an earlier cutover, lift it with mirror unblock --source and the ${side}'s address; then run the same line again.`;
    default:
      return 'Remove the cause and run the same line again: it resumes, and nothing was skipped.';
  }
}

/** A server's lasting refusal of a command. */
export class ServerError extends MirrorError {
  constructor(
    side: SideName,
    action: string,
    readonly code: number,
    readonly reason: string,
  ) {
    super(`the ${side} refused ${action}: ${reason} (code ${code})`, remedyFor(side, code), ExitCode.failed);
  }
}

export function hasCode(error: unknown, ...codes: number[]): boolean {
  return error instanceof ServerError && codes.includes(error.code);
}

/** For `.catch`: the listed refusals mean that there was nothing to do. */
export function ignoring(...codes: number[]): (error: unknown) => undefined {
  return (error) => {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  };
}

/** For `.catch`: any lasting refusal means that there is nothing to be had. */
export function noneIfRefused(error: unknown): never[] {
  if (error instanceof ServerError) return [];
  throw error;
}

export function codeOf(error: unknown): number | undefined {
  return error instanceof MongoServerError && typeof error.code === 'number' ? error.code : undefined;
}

/** A failure that may pass, with the server's code if it came from one. */
export class PassingError extends TransientError {
  constructor(
    side: SideName,
    readonly code: number | undefined,
    reason: string,
  ) {
    super(`the ${side}: ${reason}`);
  }
}

/** A server was asked to read at a time of which it has yet to hear. That has no code of its own. */
const isAheadOfClock = (error: MongoError) =>
  codeOf(error) === Code.InvalidOptions && error.message.includes('greater than the current clusterTime');

function isTransient(error: unknown): boolean {
  if (!(error instanceof MongoError)) return systemCodeOf(error)?.startsWith('E') === true;
  return (
    error instanceof MongoNetworkError ||
    error instanceof MongoServerSelectionError ||
    error instanceof MongoServerClosedError ||
    error.name === 'MongoWaitQueueTimeoutError' ||
    isTransientCode(codeOf(error) ?? 0) ||
    isAheadOfClock(error) ||
    TRANSIENT_LABELS.some((label) => error.hasErrorLabel(label))
  );
}

/** What matters about an error of the driver, in a form that can pass between threads. */
export interface Failure {
  readonly message: string;
  readonly code?: number | undefined;
  readonly isTransient: boolean;
  readonly isTimeout: boolean;
}

/** The driver's error on a worker thread. */
export class RelayedError extends Error {
  constructor(readonly failure: Failure) {
    super(failure.message);
  }
}

export function failureOf(error: unknown): Failure {
  if (error instanceof RelayedError) return error.failure;
  const isTimeout = error instanceof MongoNetworkTimeoutError;
  return { message: messageOf(error), code: codeOf(error), isTransient: isTransient(error), isTimeout };
}

export function translate(error: unknown, side: SideName, action: string, reason?: string): unknown {
  const { isTransient, code, message } = failureOf(error);
  if (isTransient) return new PassingError(side, code, message);
  if (code === undefined) return error;
  // The server quotes the whole command, documents and all, when it refuses one for lack of a privilege.
  return new ServerError(side, action, code, code === Code.Unauthorized ? 'not authorized' : (reason ?? message));
}

export interface Refusal<Item> {
  readonly item: Item;
  readonly code: number;
  readonly message: string;
  /** Another document has its `_id`. */
  readonly isOfId?: boolean;
}

/** The statements of a write that were refused for good, by their index. Throws if one failed in a way that may pass. */
export function refusalsIn(reply: Buffer, side: SideName): Refusal<number>[] {
  return items(documentAt(reply, 'writeErrors')).map((error) => {
    const [code, message] = [numberAt(error, 'code') ?? 0, stringAt(error, 'errmsg') ?? ''];
    if (isTransientCode(code)) throw new PassingError(side, code, message);
    const index = documentAt(error, 'keyPattern');
    const isOfId = index !== undefined && fields(index).every(([path]) => path === '_id');
    return { item: numberAt(error, 'index') ?? 0, code, message, isOfId };
  });
}
