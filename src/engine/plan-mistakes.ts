/** What suggests that a command line has its sides swapped, or a name mistyped. */
import type { Collection, State } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { formatList } from '../common/units.js';
import type { Setup } from './context.js';
import type { Blocker, Catalog } from './contracts.js';
import { CHECK_SIDES } from './overwrite-guard.js';

/** For a copy that has nothing to copy. A source may well be mirrored from before its first write. */
export async function checkEmptySource({ destination, options, log }: Setup): Promise<Blocker[]> {
  const { include } = options.selection.patterns;
  if (options.once && include.length > 0) {
    const remedy = 'Correct --include. It takes one pattern, and can be repeated.';
    return [{ cause: 'the selection has nothing on the source, so --once would copy nothing.', remedy }];
  }
  const theirs = (await destination.reader.inventory()).collections.map(({ namespace }) => namespace);
  if (theirs.length === 0) return [];
  const cause = `the source has nothing to mirror, and the destination has ${formatList(theirs)}.`;
  if (options.blocksDestination)
    return [
      {
        cause,
        remedy: `${CHECK_SIDES} If they are right, start without a write block: --enableUserWriteBlocking none.`,
      },
    ];
  log.warn(`${cause} ${CHECK_SIDES}`);
  return [];
}

/** For a changed selection. What the bookmark forgets has to be copied again, so a typo must not do that. */
export function checkForgotten(
  { options }: Setup,
  before: { readonly collections: readonly Collection[]; readonly selections: State['selections'] },
  { collections: kept }: State,
  selected: Catalog,
): void {
  const forgotten = before.collections.filter(({ id }) => !kept.has(id)).map(({ source }) => source);
  if (forgotten.length === 0) return;
  if (kept.size === 0 && selected.collections.length === 0) {
    throw new MirrorError(
      'the new --include and --exclude select nothing, and the bookmark would forget all that was mirrored.',
      'Nothing was written. Check the patterns for a typo, or give another --bookmarkFile.',
      ExitCode.refused,
    );
  }
  const [idle] = options.selection
    .unmatched([...selected.collections, ...selected.views].map(({ namespace }) => namespace))
    .filter((pattern) => !before.selections.some(({ include }) => include.includes(pattern)));
  if (idle === undefined) return;
  throw new MirrorError(
    `the new --include ${idle} selects nothing, and the bookmark would forget ${formatList(forgotten.sort())}.`,
    'Nothing was written. Check it for a typo. If both are meant, run once without that --include, and then add it.',
    ExitCode.refused,
  );
}

/** The source lists only what is selected, so only an exclude that is one whole name can be looked for. */
export async function warnOfIdleExcludes({ source, options, log }: Setup): Promise<void> {
  for (const name of options.selection.patterns.exclude.filter((text) => /^[^*/{.]+\.[^*]+$/.test(text))) {
    // Its user may have been denied just that one.
    if (!(await source.has(name).catch(() => true)))
      log.warn(`--exclude ${name} names nothing on the source at present.`);
  }
}
