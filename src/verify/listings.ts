/** What a mismatches file asks of each namespace. */
import { ExitCode, MirrorError } from '../common/errors.js';
import { type Listed, readMismatches } from './mismatch-file.js';
import type { Verifier } from './verifier.js';

const COPIED_ANEW = ['collation', 'capped', 'size', 'max', 'timeseries', 'clusteredIndex'];
const EXPIRY = 'expireAfterSeconds';

export interface Listing {
  hasDocuments: boolean;
  /** Any of its documents may be missing by now: an interrupted repair was copying it, or a wrong expiry is at work. */
  isWhole: boolean;
  readonly others: Listed[];
}

function endangersAll({ subject, kind, name = '', options }: Listed): boolean {
  if (subject === 'collection') return kind !== 'extra';
  return subject === 'option' ? name === EXPIRY || COPIED_ANEW.includes(name) : options?.includes(EXPIRY) === true;
}

/** Reads the whole file, so that a wrong one is refused before anything is written. */
export async function listingsOf(
  { options }: Verifier,
  path: string,
): Promise<{ listings: Map<string, Listing>; listed: number }> {
  const listings = new Map<string, Listing>();
  let listed = 0;
  for await (const line of readMismatches(path)) {
    const { source, destination } = line;
    const mapped = options.renames.namespace(source);
    if (!options.selection.has(source) || (destination ?? mapped) !== mapped) {
      throw new MirrorError(
        `${path} lists ${source}${destination ? ` as ${destination}` : ''}, which this command line ${options.selection.has(source) ? `sends to ${mapped}` : 'does not select'}.`,
        'Give the same --include, --exclude and --rename, or the same --bookmarkFile, as to mirror verify. Nothing was repaired.',
        ExitCode.usage,
      );
    }
    const listing = listings.get(source) ?? { hasDocuments: false, isWhole: false, others: [] };
    listings.set(source, listing);
    if (line.key) listing.hasDocuments = true;
    else listing.others.push(line);
    listing.isWhole ||= endangersAll(line);
    listed++;
  }
  return { listings, listed };
}
