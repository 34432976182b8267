/** The version of each format that mirror stores. docs/bookmark.md has the rule for changing one. */
import * as z from 'zod';
import { ExitCode, MirrorError } from '../common/errors.js';

export const VERSIONS = {
  bookmark: 1,
  jobBookmark: 1,
  spool: 1,
  mismatches: 1,
  verification: 1,
  deadLetters: 1,
  history: 1,
  tracking: 1,
  mapping: 1,
} as const;

/** Whoever passes over a damaged file lets this through: what a newer mirror stored is never ignored or replaced. */
export class NewerFormatError extends MirrorError {}

/** `subject` is singular, as in `the history orders.history.jsonl`. */
export function refuseNewer(format: keyof typeof VERSIONS, found: number | undefined, subject: string): void {
  if (found === undefined || found <= VERSIONS[format]) return;
  throw new NewerFormatError(
    `${subject} has format version ${found}, and this mirror reads version ${VERSIONS[format]}.`,
    'It was written by a newer mirror, and is left as it is. Upgrade this one; or, to do without it, move it away.',
    ExitCode.usage,
  );
}

const versioned = z.object({ version: z.number() });
const ofJob = z.object({ jobVersion: z.number() });

export const versionIn = (json: unknown) => versioned.safeParse(json).data?.version;
export const jobVersionIn = (json: unknown) => ofJob.safeParse(json).data?.jobVersion;

/** A mirror's or a job's. */
export function refuseNewerBookmark(json: unknown, name: string): void {
  refuseNewer('bookmark', versionIn(json), `the bookmark ${name}`);
  refuseNewer('jobBookmark', jobVersionIn(json), `the bookmark ${name}`);
}
