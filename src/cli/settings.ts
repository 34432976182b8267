/** Flags, environment and config file become one validated `Settings`. */
import { MIN_MEMORY } from '../engine/limits.js';
import type { Settings } from '../mirror.js';
import { formatSize, MB } from '../units.js';
import { usageError } from './arguments.js';
import { FLAGS, type FlagName, flagOf, isFlagName, type Values } from './flags.js';

/** Flags win over the environment, which wins over the file. */
export async function gather(flags: Values, environment: NodeJS.ProcessEnv): Promise<Values> {
  const file = flags.config ? await (await import('./config-file.js')).readConfig(flags.config, environment) : {};
  const inherited = Object.keys(FLAGS)
    .filter(isFlagName)
    .flatMap((name) => {
      const value = environment[flagOf(name).environment ?? ''];
      return value ? [[name, value]] : [];
    });
  return { ...file, ...(Object.fromEntries(inherited) as Values), ...flags };
}

export function settingsOf(values: Values): Settings {
  const { source, dest, startAt, stopAt, maxMemory = 300 * MB } = values;
  if (!source || !dest) {
    const missing = [!source && '--source', !dest && '--dest'].filter(Boolean).join(' and ');
    throw usageError(
      `${missing} must be given.`,
      'For instance: mirror --source mongodb://old:27017 --dest mongodb://new:27017. See mirror --help.',
    );
  }
  const exclusive = (a: FlagName, b: FlagName, reason: string) => {
    if (![a, b].some((name) => values[name] === undefined || values[name] === false)) {
      throw usageError(`--${a} and --${b} cannot be used together.`, reason);
    }
  };
  exclusive('startAt', 'window', 'Each says where to start: give one.');
  for (const tail of ['tailOnly', 'startAt', 'window'] as const) {
    exclusive(tail, 'drop', 'A tail copies nothing, so what was dropped would stay missing.');
  }
  if (startAt !== undefined && stopAt !== undefined && stopAt < startAt)
    throw usageError('--stopAt is before --startAt.', 'Swap or correct them.');
  if (maxMemory < MIN_MEMORY)
    throw usageError(`--maxMemory must be at least ${formatSize(MIN_MEMORY)}.`, 'Node itself needs most of that.');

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
    include: values.include ?? [],
    exclude: values.exclude ?? [],
    renames: values.rename ?? [],
    once: values.once ?? false,
    drop: values.drop ?? false,
    forceDump: values.forceDump ?? false,
    users: values.users ?? false,
    indexes: !values.noIndexRestore,
    consistent: values.consistent ?? false,
    tailOnly: values.tailOnly || startAt !== undefined || values.window !== undefined,
    startAt,
    windowMS: values.window,
    stopAt,
    parallel: values.numParallelCollections ?? 2 ** ((values.loadLevel ?? 3) - 1),
    rangeBytes: values.rangeSize ?? 64 * MB,
    maxMemory,
    maxDocsPerSecond: values.maxDocsPerSecond,
    maxBytesPerSecond: values.maxBytesPerSecond,
    spoolPath: values.oplogPath,
    retryForMS: values.retryFor ?? 30 * 60_000,
    stallTimeoutMS: values.stallTimeout ?? 60_000,
  };
}
