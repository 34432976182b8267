/** What a snapshot keeps in the bookmark, and what becomes of it once Spanner has dropped the versions that it reads. */
import { stringAt } from '../../bson/reader.js';
import { build } from '../../bson/writer.js';
import { ExitCode, MirrorError } from '../../common/errors.js';
import { Code, firstLine, SpannerError } from '../failures.js';
import type { Row } from '../wire.js';

/** Rows that are looked at to cut a small table or a query into parts. */
export const SAMPLED_ROWS = 100_000;

export interface Cursor {
  /** The snapshot has every commit up to this time, and the changes go on with those at it. */
  readonly at: string;
  readonly isFollowed: boolean;
}

/** Between two keys. Spanner's partition tokens would die with their session, and cannot be resumed within. */
export interface Part extends Cursor {
  readonly table?: string;
  readonly from?: Row | undefined;
  readonly before?: Row | undefined;
}

export const packed = (content: object) => build({ json: JSON.stringify(content) });
export const unpacked = <Content>(document: Buffer) => JSON.parse(stringAt(document, 'json') ?? '') as Content;

/** The bounds of at most `count` parts, from keys that are in order. */
export function boundsAmong(keys: readonly Row[], count: number): Pick<Part, 'from' | 'before'>[] {
  const picked = Array.from({ length: count }, (_, part) => keys[Math.floor((part * keys.length) / count)] ?? []);
  const [, ...cuts] = new Map(picked.map((key) => [JSON.stringify(key), key])).values();
  return [undefined, ...cuts].map((from, part) => ({ from, before: cuts[part] }));
}

/** How Spanner refuses a time whose versions are gone. */
export const isTooOld = (error: unknown) =>
  error instanceof SpannerError &&
  error.code === Code.failedPrecondition &&
  /timestamp|stale|too old/i.test(error.details);

/** Also a time at which a column did not exist yet. */
export const isUnreadableThen = (error: unknown): error is SpannerError =>
  isTooOld(error) || (error instanceof SpannerError && error.code === Code.notFound);

export const snapshotLost = ({ at }: Cursor, error: SpannerError) =>
  new MirrorError(
    `Spanner cannot give the rows as of ${at}, when this copy began: ${firstLine(error.details)}.`,
    "Run with --forceDump to copy anew. For a long copy, raise the database's version_retention_period, or use mode: realtime.",
    ExitCode.historyLost,
  );
