/** Puts a run together from settings: opens the bookmark, connects to both sides, and hands them to the engine. */
import type { BookmarkStore } from './bookmark/bookmark.js';
import { openFileStore } from './bookmark/file-store.js';
import type { RunOptions } from './engine/context.js';
import type { Log } from './engine/contracts.js';
import { type LimitOptions, Limits } from './engine/limits.js';
import { isOneDeployment } from './engine/mapping.js';
import type { Progress } from './engine/progress.js';
import { retrying } from './engine/retry.js';
import { type Outcome, run } from './engine/run.js';
import { isMongoAddress, openMongoStore } from './mongodb/bookmark-store.js';
import { type Address, connect, parseAddress } from './mongodb/connect.js';
import { type Deployment, examine, isAtLeast } from './mongodb/deployment.js';
import { createDestination } from './mongodb/sink/destination.js';
import { createSource } from './mongodb/source/source.js';
import { Renames } from './namespaces/renames.js';
import { type Patterns, Selection } from './namespaces/selection.js';

export interface Settings extends Omit<RunOptions, 'selection' | 'renames'>, Patterns, LimitOptions {
  readonly source: Address;
  readonly destination: Address;
  /** A path, or a connection string that names a collection. */
  readonly bookmark: string;
  readonly renames: readonly string[];
  readonly indexes: boolean;
  readonly stallTimeoutMS: number;
}

export async function mirror(settings: Settings, log: Log, progress: Progress, stop: AbortSignal): Promise<Outcome> {
  const { bookmark, stallTimeoutMS } = settings;
  // Whatever is wrong with the command line itself comes first.
  const renames = new Renames(settings.renames);
  const selection = new Selection(settings);
  parseAddress('source', settings.source.uri);
  parseAddress('destination', settings.destination.uri);

  const store = await (isMongoAddress(bookmark) ? openMongoStore(bookmark, stallTimeoutMS) : openFileStore(bookmark));
  const attempts = await Promise.allSettled([
    connect('source', settings.source, stallTimeoutMS),
    connect('destination', settings.destination, stallTimeoutMS),
  ]);
  const connections = attempts.flatMap((attempt) => (attempt.status === 'fulfilled' ? attempt.value : []));
  try {
    for (const attempt of attempts) if (attempt.status === 'rejected') throw attempt.reason;
    const context = { progress, log };
    const examineBoth = () => Promise.all(connections.map(examine));
    const [from, to] = (await retrying(examineBoth, settings.retryForMS, context, stop)) ?? [];
    if (!from || !to) return 'stopped';
    const options = { ...settings, renames, selection, ...aroundBookmark(store, selection, from, to) };
    return await run({ ...sidesOf(from, to, options, log), options, ...context }, store, stop);
  } finally {
    await Promise.allSettled([store.close(), ...connections.map((connection) => connection.close())]);
  }
}

/** A bookmark's collection is left out if it is on the source, and nothing may take its name on the destination. */
function aroundBookmark({ home }: BookmarkStore, selection: Selection, from: Deployment, to: Deployment) {
  if (!home) return {};
  const { include, exclude } = selection.patterns;
  const isSelected = isOneDeployment(home, from) && selection.has(home.namespace);
  return {
    selection: isSelected ? new Selection({ include, exclude: [...exclude, home.namespace] }) : selection,
    reserved: isOneDeployment(home, to) ? home.namespace : undefined,
  };
}

function sidesOf(from: Deployment, to: Deployment, options: RunOptions & Omit<Settings, 'renames'>, log: Log) {
  log.debug(`the source runs ${from.version}, and the destination ${to.version}`);
  if (from.isSecondary) {
    log.warn(
      'the source is a direct connection to a secondary: lag and "caught up" count from what that member has, not from the primary.',
    );
  }
  if (options.consistent && !isAtLeast(from, 5)) {
    log.warn('with a 4.4 source, --consistent does not hold during the replay that follows a kill or a failure.');
  }
  const limits = new Limits(options);
  const batchSize = (entryBytes: number) => limits.toRead(limits.changeBytes, entryBytes);
  return {
    limits,
    source: createSource(from, { ...options, batchSize }, log),
    destination: createDestination(
      to,
      { ...options, sourceResizes: isAtLeast(from, 6), maxHeldBytes: 2 * limits.changeBytes },
      log,
    ),
  };
}
