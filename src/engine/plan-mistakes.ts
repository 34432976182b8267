/** What suggests that a fresh start has its sides swapped, or a name mistyped. */
import { formatList } from '../common/units.js';
import type { Setup } from './context.js';
import type { Blocker } from './contracts.js';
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

/** The source lists only what is selected, so only an exclude that is one whole name can be looked for. */
export async function warnOfIdleExcludes({ source, options, log }: Setup): Promise<void> {
  for (const name of options.selection.patterns.exclude.filter((text) => /^[^*/{.]+\.[^*]+$/.test(text))) {
    // Its user may have been denied just that one.
    if (!(await source.has(name).catch(() => true)))
      log.warn(`--exclude ${name} names nothing on the source at present.`);
  }
}
