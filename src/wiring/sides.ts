/** Connects to the two sides, and makes the engine's `Setup` of them. */

import type { BookmarkPlace, BookmarkStore, BookmarkView } from '../bookmark/bookmark.js';
import { openFilePlace, openFileStore } from '../bookmark/file-store.js';
import { limitMemory } from '../common/memory.js';
import type { StartRequest } from '../control/contracts.js';
import type { RunOptions, Setup } from '../engine/context.js';
import type { Log } from '../engine/contracts.js';
import { type LimitOptions, Limits } from '../engine/limits.js';
import { isOneDeployment } from '../engine/mapping.js';
import type { Obstacles } from '../engine/obstacles.js';
import type { Progress } from '../engine/progress.js';
import { retrying } from '../engine/retry.js';
import { isMongoAddress, openMongoPlace, openMongoStore } from '../mongodb/bookmark-store.js';
import { type Address, connect, parseAddress } from '../mongodb/connect.js';
import type { Connection } from '../mongodb/connection.js';
import { type Deployment, describeVersion, examine, isAtLeast } from '../mongodb/deployment.js';
import { newestBucketFormat } from '../mongodb/sink/bucket-formats.js';
import { createDestination } from '../mongodb/sink/destination.js';
import { readsStream } from '../mongodb/source/access.js';
import type { RangeOptions } from '../mongodb/source/ranges.js';
import type { SourceOptions } from '../mongodb/source/source.js';
import { createSource } from '../mongodb/source/source.js';
import { threadsInTurn } from '../mongodb/threads/thread.js';
import { type Route, routeOf, type Turn } from '../namespaces/route.js';
import type { Patterns } from '../namespaces/selection.js';
import { parseShardKeys } from '../namespaces/shard-keys.js';
import type { QueueSettings } from '../queue/open.js';
import type { VerifyOptions } from '../verify/verifier.js';

export interface Settings
  extends Omit<RunOptions, keyof Route | 'shardKeys'>,
    Patterns,
    LimitOptions,
    VerifyOptions,
    QueueSettings {
  readonly source: Address;
  readonly destination: Address;
  /** A path, or a connection string that names a collection. */
  readonly bookmark: string;
  readonly isBookmarkGiven: boolean;
  readonly renames: readonly string[];
  /** Present after a reverse, when the patterns and renames are still those of the first direction. */
  readonly turn?: Turn | undefined;
  readonly shardKeys: readonly string[];
  readonly changes: SourceOptions['changes'];
  /** Which of the processes of mongosync's runbook this is. */
  readonly processId: string | undefined;
  readonly hashedIndexes: boolean;
  readonly readOrder: RangeOptions['readOrder'];
  readonly stallTimeoutMS: number;
  readonly verify: boolean;
  readonly repair: boolean;
  /** Of a verification. */
  readonly restart: boolean;
  /** Waits to be told what to mirror. */
  readonly serve: boolean;
  readonly hasApi: boolean;
  /** If not given, `mirror serve` blocks the destination where it can. */
  readonly blocking: StartRequest['blocking'];
  /** At a commit, whatever the mode. */
  readonly blockWrites: boolean;
  readonly commitTimeoutMS: number;
  /** The process is another program's, so `maxMemory` only sizes the buffers. */
  readonly isGuest?: boolean;
}

export interface Reporting {
  readonly log: Log;
  readonly progress: Progress;
}

/** Whatever is wrong with the command line itself comes before any connection. */
export function prepare(settings: Settings): void {
  routeOf(settings, settings.renames);
  parseShardKeys(settings.shardKeys);
  parseAddress('source', settings.source.uri);
  parseAddress('destination', settings.destination.uri);
  if (!settings.isGuest) limitMemory(settings.maxMemory);
}

type Whereabouts = Pick<Settings, 'bookmark' | 'stallTimeoutMS'>;

export const openStore = ({ bookmark, stallTimeoutMS }: Whereabouts): Promise<BookmarkStore> =>
  isMongoAddress(bookmark) ? openMongoStore(bookmark, stallTimeoutMS) : openFileStore(bookmark);

export const openPlace = ({ bookmark, stallTimeoutMS }: Whereabouts): Promise<BookmarkPlace> =>
  isMongoAddress(bookmark) ? openMongoPlace(bookmark, stallTimeoutMS) : openFilePlace(bookmark);

/** A side is missing if it is among the obstacles, or if the run was stopped. */
export type Sides = readonly [source: Deployment | undefined, destination: Deployment | undefined];

export async function withSides<Result>(
  settings: Settings,
  reporting: Reporting,
  obstacles: Obstacles,
  stop: AbortSignal,
  task: (sides: Sides) => Promise<Result>,
): Promise<Result> {
  const connections: Connection[] = [];
  const reach = async (side: 'source' | 'destination') => {
    const connection = await connect(side, settings[side], settings.stallTimeoutMS);
    connections.push(connection);
    return retrying(() => examine(connection), settings.retryForMS, reporting, stop);
  };
  try {
    const attempts = [reach('source'), reach('destination')] as const;
    await Promise.allSettled(attempts);
    return await task([await obstacles.during(() => attempts[0]), await obstacles.during(() => attempts[1])]);
  } finally {
    await Promise.allSettled(connections.map((connection) => connection.close()));
  }
}

/** A bookmark's collection is left out if it is on the source, and nothing may take its name on the destination. */
function routeAround(home: BookmarkView['home'], settings: Settings, from: Deployment, to: Deployment) {
  const { include, exclude, renames, turn } = settings;
  const route = routeOf({ include, exclude }, renames, turn);
  const reserved = home && isOneDeployment(home, to) ? home.namespace : undefined;
  if (!home || !isOneDeployment(home, from) || !route.selection.has(home.namespace)) return { ...route, reserved };
  const around = turn
    ? routeOf({ include, exclude }, renames, { ...turn, foreign: [...turn.foreign, home.namespace] })
    : routeOf({ include, exclude: [...exclude, home.namespace] }, renames);
  return { ...around, reserved };
}

export const wantsBlock = ({ blocking, serve }: Settings) =>
  (blocking ?? (serve ? 'destinationOnly' : 'none')) !== 'none';

export function setupOf(
  settings: Settings,
  from: Deployment,
  to: Deployment,
  home: BookmarkView['home'],
  reporting: Reporting,
): Setup {
  const { log } = reporting;
  const { source, destination, stallTimeoutMS } = settings;
  const options = {
    ...settings,
    ...routeAround(home, settings, from, to),
    shardKeys: parseShardKeys(settings.shardKeys),
    blocksDestination: wantsBlock(settings),
  };
  log.debug(`the source runs ${describeVersion(from)}, and the destination ${describeVersion(to)}`);
  const limits = new Limits(options);
  const batchSize = (entryBytes: number) => limits.toRead(limits.changeBytes, entryBytes);
  const nextThread = threadsInTurn(options.threads, { addresses: { source, destination }, stallTimeoutMS });
  const scope = options.renames.imageOf(options.selection, options.reserved);
  const ofSource = {
    sourceIsSharded: from.isSharded,
    sourceLogsOrphans: from.isSharded && !isAtLeast(from, 5, 3),
    sourceResizes: isAtLeast(from, 6),
    sourceBucketFormat: newestBucketFormat(from),
  };
  const sink = { nextThread, scope, limits, ...ofSource, maxHeldBytes: 2 * limits.changeBytes };
  return {
    ...reporting,
    options,
    limits,
    source: createSource(from, { ...options, batchSize, nextThread }, log),
    destination: createDestination(to, { ...options, ...sink }, log),
  };
}

/** What a run between these two should know beforehand. */
export function warnOfSides(settings: Settings, from: Deployment, to: Deployment, log: Log): void {
  const { consistent, changes, turn } = settings;
  const hostsOf = (side: 'source' | 'destination') => parseAddress(side, settings[side].uri).hosts.join(',');
  log.info(`from ${hostsOf('source')} to ${hostsOf('destination')}`);
  const named = parseAddress('source', settings.source.uri).pathname.slice(1);
  if (!['', 'admin', '$external'].includes(named) && settings.include.length === 0 && !turn) {
    log.warn(
      `the database in the source's connection string is no filter: every database is mirrored. For that one alone, add --include ${named}; if it only says where the user is defined, write /?authSource=${named}.`,
    );
  }
  if (readsStream(from, { changes, cover: routeOf(settings, settings.renames, turn).cover })) {
    if (!changes && !from.isSharded)
      log.info("reading a change stream, since the source's user may not read the oplog");
    if (!isAtLeast(from, 6)) {
      log.warn(
        'before 6.0 a change stream leaves out changes to indexes, options and views, so those are not followed: make none, or run mirror verify --repair before the cutover. Each updated document is read again, which is slower.',
      );
    }
  }
  if (from.isSharded && from.connection.client.readPreference.mode !== 'primary')
    log.warn(
      "the source's read preference is not used: a shard's secondary can lose a moving chunk under a long read.",
    );
  if (from.isSecondary) {
    log.warn(
      'the source is a direct connection to a secondary: lag and "caught up" count from what that member has, not from the primary.',
    );
  }
  if (consistent && !isAtLeast(from, 5)) {
    log.warn('with a 4.4 source, --consistent does not hold during the replay that follows a kill or a failure.');
  }
  const [major = 0, minor = 0] = (from.compatibility ?? from.version).split('.').map(Number);
  if (!isAtLeast({ version: to.compatibility ?? to.version }, major, minor)) {
    log.warn(
      `the destination (${describeVersion(to)}) is older than the source (${describeVersion(from)}): a newer feature that the source starts to use stops the run. Upgrade the destination, or raise its feature compatibility version.`,
    );
  }
}
