/** Puts a run together from settings: opens the bookmark, connects to both sides, and hands them to the engine. */
import type { BookmarkStore } from './bookmark/bookmark.js';
import { openFileStore } from './bookmark/file-store.js';
import type { RunOptions } from './engine/context.js';
import type { Log } from './engine/contracts.js';
import { type LimitOptions, Limits } from './engine/limits.js';
import type { Progress } from './engine/progress.js';
import { retrying } from './engine/retry.js';
import { type Outcome, run } from './engine/run.js';
import { isMongoAddress, openMongoStore } from './mongodb/bookmark-store.js';
import { type Address, connect, parseAddress } from './mongodb/connect.js';
import type { Connection } from './mongodb/connection.js';
import { examine, isAtLeast } from './mongodb/deployment.js';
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
  const patterns = new Selection(settings);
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
    const options = { ...settings, renames, selection: outside(store, patterns) };
    const sides = await retrying(
      () => openSides(connections, options, log),
      settings.retryForMS,
      { progress, log },
      stop,
    );
    return sides ? await run({ ...sides, options, progress, log }, store, stop) : 'stopped';
  } finally {
    await Promise.allSettled([store.close(), ...connections.map((connection) => connection.close())]);
  }
}

/** A bookmark that is kept in MongoDB is never mirrored, whichever side it is on. */
function outside({ namespace }: BookmarkStore, selection: Selection): Selection {
  const { include, exclude } = selection.patterns;
  return new Selection({ include, exclude: namespace && selection.has(namespace) ? [...exclude, namespace] : exclude });
}

async function openSides(connections: Connection[], options: RunOptions & Omit<Settings, 'renames'>, log: Log) {
  const [from, to] = await Promise.all(connections.map(examine));
  if (!from || !to) throw new Error('a side is not connected');
  log.debug(`the source runs ${from.version}, and the destination ${to.version}`);
  if (options.consistent && !isAtLeast(from, 5)) {
    log.warn('with a 4.4 source, --consistent does not hold during the replay that follows a kill or a failure.');
  }
  const limits = new Limits(options);
  const batchSize = (entryBytes: number) => limits.count(limits.changeBytes, entryBytes);
  return {
    limits,
    source: createSource(from, { ...options, batchSize }, log),
    destination: createDestination(to, { ...options, maxHeldBytes: 2 * limits.changeBytes }, log),
  };
}
