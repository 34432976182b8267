/** What refuses a verification or a repair, and what its reader should know beforehand. */
import pLimit from 'p-limit';
import type { State } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { Setup } from '../engine/context.js';
import type { Blocker, Log } from '../engine/contracts.js';
import { freshState } from '../engine/draft.js';
import { loop, Mapping } from '../engine/mapping.js';
import { refuse } from '../engine/obstacles.js';
import { checkWipe, giveTimeToStop, warnOfLoss, weigh } from '../engine/overwrite-guard.js';
import { describeRules } from '../namespaces/rules.js';
import type { Verifier } from './verifier.js';

/** As the command line has them. */
interface Given {
  readonly repair: boolean;
  readonly include: readonly string[];
  readonly exclude: readonly string[];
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

/** For a repair of these source namespaces. */
export async function guardRepair(verifier: Verifier, listed: ReadonlySet<string>): Promise<void> {
  const { source, options, follower, log, signal } = verifier;
  const { collections, views } = await source.catalog(true);
  const nameOf = (namespace: string) => options.renames.namespace(namespace);
  const measured = await pLimit(16).map(collections, async ({ id, namespace, kind }) => {
    const collection = { id, kind, source: namespace, destination: nameOf(namespace) };
    return { collection, size: await source.measure(collection) };
  });
  const all = await weigh(verifier, measured);
  const known = new Set([...collections, ...views].map(({ namespace }) => namespace));
  const dropped = options.dropExtras ? [...listed].filter((namespace) => !known.has(namespace)) : [];
  const { state, isRunning } = await follower.look();
  const overwrite = { act: 'a repair', weighed: all, extras: dropped.map(nameOf), own: state };
  refuse(checkWipe(overwrite));
  // Beside a running mirror, the sizes differ by its lag.
  const names = new Set(isRunning ? [] : [...listed].map(nameOf));
  if (warnOfLoss({ ...overwrite, weighed: all.filter(({ name }) => names.has(name)) }, log))
    await giveTimeToStop(log, signal);
  signal.throwIfAborted();
}

export function heedState(given: Given, state: State, name: string, { log }: { log: Log }): void {
  const { control, percent, selections } = state;
  if (control?.commit?.end && given.repair) {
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
  const { include, exclude } = selections.at(-1) ?? {};
  const inherited = describeRules({
    include: given.include.length > 0 ? [] : include,
    exclude: exclude?.filter((pattern) => !given.exclude.includes(pattern)),
  });
  if (inherited) log.warn(`the bookmark ${name} mirrors with ${inherited}, so what that leaves out is not compared.`);
}
