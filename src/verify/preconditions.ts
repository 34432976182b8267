/** What refuses a verification or a repair, and what its reader should know beforehand. */
import type { State } from '../bookmark/format.js';
import type { Setup } from '../engine/context.js';
import type { Blocker, Log } from '../engine/contracts.js';
import { freshState } from '../engine/draft.js';
import { loop, Mapping } from '../engine/mapping.js';
import { ExitCode, MirrorError } from '../errors.js';

/** As the command line has them. */
interface Given {
  readonly repair: boolean;
  readonly include: readonly string[];
}

export async function blockersOf(setup: Setup, given: Given): Promise<Blocker[]> {
  const { source, destination, options } = setup;
  const mapping = new Mapping(setup, freshState(setup, 0n, 0n));
  if (mapping.isOneDeployment && options.renames.isEmpty) return [loop()];
  const unreadable = await source.blockers();
  const catalog = await source.catalog(true);
  const named = [...catalog.collections, ...catalog.views].map(({ namespace }) => mapping.named(namespace));
  const blockers = [...unreadable, ...destination.readBlockers(catalog, given.repair), ...mapping.clashes(named)];
  if (blockers.length > 0 || named.length > 0 || given.include.length === 0) return blockers;
  const { collections, views } = await destination.reader.catalog(true);
  if (collections.length + views.length > 0) return [];
  return [
    {
      cause: 'neither side has anything that is selected, so nothing would be compared.',
      remedy: 'Check --include and --exclude.',
    },
  ];
}

export function heedState({ repair }: Given, { control, percent }: State, name: string, { log }: { log: Log }): void {
  if (control?.commit?.end && repair) {
    throw new MirrorError(
      `the bookmark ${name} is committed, so a repair would overwrite what has been written to the destination since.`,
      'Nothing was written. To mend the old side, reverse the mirror first.',
      ExitCode.refused,
    );
  }
  if (control?.state === 'PAUSED')
    log.warn('the mirror is paused: until mirror resume, what has changed since stays unverified, and a repair waits.');
  if (percent !== undefined)
    log.warn(`the bookmark ${name} mirrors a sample of ${percent}%, so the other documents are not compared.`);
}
