/** The values of flags become one validated `Settings`. */
import { availableParallelism } from 'node:os';
import { usageError } from '../common/errors.js';
import { formatSize, MB } from '../common/units.js';
import { defaultThreads, leastMemory, parallelOf } from '../engine/limits.js';
import { DEFAULT_SECONDARY_LAG_MS } from '../engine/secondary-lag.js';
import { parseQueue } from '../queue/address.js';
import type { Settings } from '../wiring/sides.js';
import { type CommandName, FOREIGN_FLAGS } from './command-list.js';
import type { FlagName, Values } from './flags.js';
import { segmentOf } from './segment-flags.js';

export function settingsOf(command: CommandName, values: Values & { id?: string }): Settings {
  const { source, dest, startAt, stopAt, maxMemory = 300 * MB } = values;
  if (!source || !dest) {
    const missing = [!source && '--source', !dest && '--dest'].filter(Boolean).join(' and ');
    throw usageError(
      `${missing} must be given.`,
      'For instance: mirror --source mongodb://old:27017 --dest mongodb://new:27017. See mirror --help.',
    );
  }
  for (const [name, owner] of Object.entries(FOREIGN_FLAGS)) {
    if (!values[name as FlagName]) continue;
    throw usageError(
      `--${name} belongs to ${owner}.`,
      name === 'force' ? 'To start again, use --forceDump.' : 'Leave it out.',
    );
  }
  const exclusive = (a: FlagName, b: FlagName, reason: string) => {
    if (![a, b].some((name) => values[name] === undefined || values[name] === false)) {
      throw usageError(`--${a} and --${b} cannot be used together.`, reason);
    }
  };
  exclusive('startAt', 'window', 'Each says where to start: give one.');
  exclusive('verify', 'stopAt', 'The source moves on from there, so the two could not be compared.');
  if (values.repair && command !== 'verify' && command !== 'repair')
    throw usageError(
      '--repair belongs to mirror verify.',
      'Write mirror verify --repair …; it works beside a running mirror.',
    );
  if (values.dryRun && (values.repair || command === 'repair'))
    throw usageError(
      '--dryRun cannot be used with a repair.',
      'mirror verify without --repair shows what would be mended.',
    );
  for (const tail of ['tailOnly', 'startAt', 'window'] as const) {
    exclusive(tail, 'drop', 'A tail copies nothing, so what was dropped would stay missing.');
    exclusive(tail, 'resync', 'A resync compares all documents and starts from now, and a tail does neither.');
  }
  if (startAt !== undefined && stopAt !== undefined && stopAt < startAt)
    throw usageError('--stopAt is before --startAt.', 'Swap or correct them.');
  const serve = command === 'serve';
  const hasApi = serve || values.port !== undefined;
  const blocking = values.enableUserWriteBlocking;
  const blocks = values.blockWrites || (blocking ?? 'none') !== 'none';
  if ((blocks || serve) && (values.once || stopAt !== undefined)) {
    throw usageError(
      `${serve ? 'mirror serve' : 'write blocking'} cannot be used with --once or --stopAt.`,
      'Such a run ends by itself, without a commit. Leave one of the two out.',
    );
  }
  if (blocks && !hasApi && command === 'run')
    throw usageError('write blocking needs --port.', 'It belongs to mirror commit, which talks to that port.');
  const load = { parallel: values.numParallelCollections, loadLevel: values.loadLevel };
  const threads = values.threads ?? defaultThreads(availableParallelism(), parallelOf(load), maxMemory);
  if (maxMemory < leastMemory(threads)) {
    throw usageError(
      `--maxMemory must be at least ${formatSize(leastMemory(threads))}${threads > 0 ? ` for --threads ${threads}` : ''}.`,
      threads > 0
        ? 'Raise it, or use fewer threads.'
        : 'Node itself needs most of that. A size without a unit is in bytes.',
    );
  }

  return {
    source: {
      uri: source,
      username: values.username,
      password: values.password,
      authenticationDatabase: values.authenticationDatabase,
    },
    destination: {
      uri: dest,
      username: values.destinationUsername,
      password: values.destinationPassword,
      authenticationDatabase: values.destinationAuthenticationDatabase,
    },
    bookmark: values.bookmarkFile ?? 'mirror.bookmark',
    isBookmarkGiven: values.bookmarkFile !== undefined,
    include: values.include ?? [],
    exclude: values.exclude ?? [],
    renames: values.rename ?? [],
    shardKeys: values.shardKey ?? [],
    changes: values.changes,
    processId: values.id,
    once: values.once ?? false,
    // A resync keeps what the destination has, even in a line that was written for a first copy.
    drop: (values.drop ?? false) && !values.resync,
    forceDump: values.forceDump ?? false,
    resync: values.resync ?? false,
    dropExtras: values.dropExtras ?? false,
    skipDiskSpaceCheck: values.skipDiskSpaceCheck ?? false,
    percent: values.percent === 100 ? undefined : values.percent,
    verify: values.verify ?? serve,
    repair: values.repair ?? false,
    restart: values.restart ?? false,
    mismatchesFile: values.mismatchesFile,
    ignoreFieldOrder: values.ignoreFieldOrder ?? false,
    showValues: values.showValues ?? false,
    maxLagMS: values.maxLag ?? 10_000,
    settleMS: values.settleTimeout ?? 60_000,
    users: values.users ?? false,
    indexes: !values.noIndexRestore,
    indexesFirst: false,
    hashedIndexes: true,
    consistent: values.consistent ?? false,
    tailOnly: values.tailOnly || startAt !== undefined || values.window !== undefined,
    startAt,
    windowMS: values.window,
    stopAt,
    serve,
    hasApi,
    blocking,
    blockWrites: values.blockWrites ?? false,
    commitTimeoutMS: values.commitTimeout ?? 5 * 60_000,
    ...load,
    threads,
    readOrder: values.readOrder ?? 'auto',
    maxSecondaryLagMS: values.maxSecondaryLag ?? DEFAULT_SECONDARY_LAG_MS,
    rangeBytes: values.rangeSize ?? 64 * MB,
    maxMemory,
    maxDocsPerSecond: values.maxDocsPerSecond,
    maxBytesPerSecond: values.maxBytesPerSecond,
    spoolPath: values.oplogPath,
    retryForMS: values.retryFor ?? 30 * 60_000,
    stallTimeoutMS: values.stallTimeout ?? 60_000,
    queue: values.queue === undefined ? undefined : parseQueue(values.queue),
    segment: segmentOf(command, values, process.env),
    workerTimeoutMS: values.workerTimeout ?? 30_000,
  };
}
