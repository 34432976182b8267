/** `--users`: follows the source's users and roles by reading them as they are now. */
import { stringAt } from '../bson/reader.js';
import { formatList } from '../common/units.js';
import type { Account } from './changes.js';
import type { Context, Setup } from './context.js';

const TYPES = ['role', 'user'] as const;

/** Before anything is written. On a resume, the destination's roles may be the mirror's own. */
export async function warnOfNamesakes({ source, destination, log }: Setup, isResumed: boolean): Promise<void> {
  const after = await source.now();
  for (const type of isResumed ? (['user'] as const) : TYPES) {
    const names = (await destination.namesakes?.(type, await source.accounts(type, after))) ?? [];
    if (names.length > 0)
      log.warn(`--users overwrites these ${type}s of the destination with the source's: ${formatList(names)}.`);
  }
}

/** For a change in the log. */
export async function syncAccount({ source, sink }: Context, account: Account): Promise<void> {
  const { type, name } = account;
  const after = await source.now();
  const found = await source.accounts(type, after, name);
  if (found.length === 0) return sink.accounts.drop(account);
  // By now a role may inherit from one whose own creation is still to come.
  await sink.accounts.put(type, type === 'role' ? await source.accounts(type, after) : found);
}

/**
 * All of them, unless they are still as `before`, which is what this resolves to. Where the log does not tell of
 * drops, the bookmark has the names that were last read, and those that are gone are dropped.
 */
export async function syncAccounts({ source, sink, bookmark }: Context, before?: Buffer): Promise<Buffer> {
  const { state } = bookmark;
  const after = await source.now();
  const lists = await Promise.all(TYPES.map(async (type) => ({ type, documents: await source.accounts(type, after) })));
  const all = Buffer.concat(lists.flatMap(({ documents }) => documents));
  if (before?.equals(all)) return all;
  const present = lists.flatMap(({ type, documents }) =>
    documents.map((document) => ({ type, name: stringAt(document, '_id') ?? '' })),
  );
  const names = new Set(present.map(typeAndName));
  for (const old of state.accounts ?? []) if (!names.has(typeAndName(old))) await sink.accounts.drop(old);
  state.accounts = source.hasGaps ? present : undefined;
  if (source.hasGaps) await bookmark.save();
  for (const { type, documents } of lists) await sink.accounts.put(type, documents);
  return all;
}

const typeAndName = ({ type, name }: Account) => `${type} ${name}`;
