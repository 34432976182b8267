/** Reads options by the table of flags. */
import { usageError } from '../common/errors.js';
import { nearest } from '../common/nearest.js';
import { type FlagName, flagOf, isFlagName, type Values } from '../settings/flags.js';

const COMMON = [
  ...['bookmarkFile', 'changes', 'numParallelCollections', 'maxDocsPerSecond', 'maxBytesPerSecond'],
  ...['maxMemory', 'retryFor', 'stallTimeout', 'progressInterval'],
] as const;
const SIDES = [
  ...['source', 'dest', 'include', 'exclude', 'rename', 'percent', 'dropExtras', 'noIndexRestore'],
  ...['ignoreFieldOrder', 'mismatchesFile', 'rangeSize', 'threads', 'loadLevel'],
  ...['username', 'password', 'authenticationDatabase'],
  ...['destinationUsername', 'destinationPassword', 'destinationAuthenticationDatabase'],
] as const;
const RUN = ['once', 'drop', 'forceDump'] as const;
const VERDICT = ['showValues', 'settleTimeout'] as const;
const MIRROR = [
  ...['resync', 'verify', 'users', 'consistent', 'shardKey', 'tailOnly', 'startAt', 'window', 'stopAt'],
  ...['readOrder', 'maxSecondaryLag', 'oplogPath', 'skipDiskSpaceCheck'],
] as const;

export const FLAGS_OF = {
  'mirror()': [...COMMON, ...SIDES, ...RUN, ...MIRROR],
  'verify()': [...COMMON, ...SIDES, ...VERDICT, 'repair', 'restart', 'maxLag'],
  'verify({ job })': [...COMMON, ...VERDICT],
  'runJob()': [...COMMON, ...RUN, 'rangeSize'],
} as const satisfies Record<string, readonly FlagName[]>;

const HOOKS: Record<string, { expected: string; accepts(value: unknown): boolean }> = {
  signal: { expected: 'an AbortSignal', accepts: (value) => value instanceof AbortSignal },
  onProgress: { expected: 'a function', accepts: (value) => typeof value === 'function' },
  onLog: { expected: 'a function', accepts: (value) => typeof value === 'function' },
};

const MANUAL = 'docs/library.md lists the options.';

export function parseOptions(caller: keyof typeof FLAGS_OF, options: unknown): Values {
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw usageError(`the options of ${caller} must be an object.`, MANUAL);
  const own: readonly string[] = FLAGS_OF[caller];
  const values: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined) continue;
    const hook = Object.hasOwn(HOOKS, name) ? HOOKS[name] : undefined;
    if (hook) {
      if (!hook.accepts(value)) throw wrongOption(name, hook.expected);
    } else if (isFlagName(name) && own.includes(name)) values[name] = parseOption(name, value);
    else throw strayOption(caller, name, [...own, ...Object.keys(HOOKS)]);
  }
  const missing = ['source', 'dest'].filter((name) => own.includes(name) && !(name in values));
  if (missing.length > 0)
    throw usageError(`${caller} needs ${missing.join(' and ')}.`, 'Give a connection string for each side.');
  return values;
}

/** No message quotes a value, which may be a secret. */
const wrongOption = (name: string, expected: string) => usageError(`the option ${name} must be ${expected}.`, MANUAL);

function strayOption(caller: string, name: string, known: readonly string[]) {
  const meant = name === 'destination' ? known.find((one) => one === 'dest') : nearest(name, known);
  const shown = /^[\w-]{1,50}$/.test(name) ? name : 'of that name';
  return usageError(
    `${caller} has no option ${shown}.`,
    meant && !isFlagName(name) ? `Did you mean ${meant}?` : MANUAL,
  );
}

function parseOption(name: FlagName, value: unknown): unknown {
  const { isList, placeholder, expected, parse } = flagOf(name);
  const parseOne = (one: unknown) => {
    const text = textOf(one, placeholder);
    const parsed = text === undefined ? undefined : parse(text);
    if (parsed !== undefined) return parsed;
    if (isList) throw wrongOption(name, 'a text or a list of texts');
    throw wrongOption(name, placeholder === 'duration' ? `${expected}, as a text with its unit` : expected);
  };
  if (!isList) return parseOne(value);
  const items = Array.isArray(value) ? Array.from(value) : [value];
  // A list that was computed and came out empty must not select, and perhaps drop, everything.
  if (name === 'include' && items.length === 0)
    throw usageError('the option include is an empty list.', 'Leave it out to select everything.');
  return items.map(parseOne);
}

/** A duration takes no number: the flags would read seconds where JavaScript means milliseconds. */
function textOf(value: unknown, placeholder: string | undefined): string | undefined {
  if (placeholder === undefined) return typeof value === 'boolean' ? String(value) : undefined;
  if (typeof value === 'number') return ['n', 'p', 'size'].includes(placeholder) ? String(value) : undefined;
  if (value instanceof Date) return placeholder === 'time' ? (value.toJSON() ?? undefined) : undefined;
  return typeof value === 'string' ? value : undefined;
}
