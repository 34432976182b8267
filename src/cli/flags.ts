/** Every flag, once: the help, the parser and the config file are all made from this table. */
import { parsePosition, positionAt } from '../engine/position.js';
import { parseDuration, parseSize } from '../units.js';

export interface Kind<Parsed> {
  /** Missing for a switch. */
  readonly placeholder?: string;
  /** Completes "… must be". */
  readonly expected: string;
  readonly isList?: boolean;
  parse(text: string): Parsed | undefined;
}

export interface Flag<Parsed = unknown> extends Kind<Parsed> {
  readonly group: string;
  readonly help: string;
  readonly short?: string;
  readonly environment?: string;
}

const text = (placeholder: string): Kind<string> => ({
  placeholder,
  expected: 'some text',
  parse: (value) => value || undefined,
});
const list = (placeholder: string) => ({ ...text(placeholder), isList: true as const });
const toggle: Kind<boolean> = {
  expected: 'true or false',
  parse: (value) => (/^(true|yes|on)$/i.test(value) ? true : /^(false|no|off)$/i.test(value) ? false : undefined),
};
const whole = (least: number, most: number): Kind<number> => ({
  placeholder: 'n',
  expected: `a whole number from ${least} to ${most}`,
  parse: (value) =>
    /^\d+(\.0+)?$/.test(value) && Number(value) >= least && Number(value) <= most ? Number(value) : undefined,
});
const oneOf = <Choice extends string>(...choices: Choice[]): Kind<Choice> => ({
  placeholder: choices.join('|'),
  expected: `one of ${choices.join(', ')}`,
  parse: (value) => choices.find((choice) => choice === value.toLowerCase()),
});
const duration: Kind<number> = {
  placeholder: 'duration',
  expected: 'a duration such as 90s, 30m or 2h',
  parse: parseDuration,
};
/** For a timer, which cannot be set to nothing or to more than 24 days. */
const interval: Kind<number> = {
  ...duration,
  expected: 'a duration from 10ms to 24h',
  parse: (value) => [parseDuration(value) ?? 0].find((time) => time >= 10 && time <= 86_400_000),
};
const size: Kind<number> = {
  placeholder: 'size',
  expected: 'a size such as 500KB or 64MB',
  parse: (value) => parseSize(value) || undefined,
};
const time: Kind<bigint> = {
  placeholder: 'time',
  expected: 'an ISO time with its zone, such as 2026-03-02T14:10:00Z, or seconds:increment',
  parse(value) {
    const isIso = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|UTC|[+-]\d\d:?\d\d)$/i.test(value);
    const seconds = isIso ? Math.floor(Date.parse(value.replace(/ ?UTC$/i, 'Z')) / 1000) : Number.NaN;
    return seconds >= 0 && seconds < 2 ** 32 ? positionAt(seconds) : parsePosition(value);
  },
};

const group = <Flags extends Record<string, Omit<Flag, 'group'>>>(name: string, flags: Flags) =>
  Object.fromEntries(Object.entries(flags).map(([key, flag]) => [key, { ...flag, group: name }])) as {
    [Name in keyof Flags]: Flags[Name] & { group: string };
  };

export const FLAGS = {
  ...group('Run', {
    source: {
      ...text('uri'),
      help: 'where to read: a connection string, host:port or set/host1,host2',
      environment: 'MIRROR_SOURCE',
    },
    dest: { ...text('uri'), help: 'where to write', environment: 'MIRROR_DEST' },
    once: { ...toggle, help: 'copy or resume, catch up, finish the indexes, and exit' },
    bookmarkFile: {
      ...text('file'),
      help: 'where progress is kept: a file (default mirror.bookmark) or mongodb://…/db.collection',
    },
    drop: { ...toggle, help: 'on a fresh start, drop the selected collections on the destination first' },
    forceDump: { ...toggle, help: 'ignore the bookmark and start again' },
    config: { ...text('file'), help: 'a YAML or JSON file whose keys are these flags' },
  }),
  ...group('What to mirror', {
    include: { ...list('pattern'), help: 'db, db.collection, * wildcards or /regex/; repeatable' },
    exclude: { ...list('pattern'), help: 'the same, applied after the includes' },
    rename: { ...list('old=new'), help: 'give a database or a collection another name; repeatable' },
    users: { ...toggle, help: 'also users, with their passwords, and roles' },
    noIndexRestore: { ...toggle, help: "build none of the source's indexes" },
    consistent: { ...toggle, help: 'once caught up, show readers only states that the source had' },
  }),
  ...group('Where to start and stop', {
    tailOnly: { ...toggle, help: 'copy nothing; only apply changes' },
    startAt: { ...time, help: 'tail from this time (ISO, or seconds:increment)' },
    window: { ...duration, help: 'tail from this long ago' },
    stopAt: { ...time, help: 'end exactly at this time' },
  }),
  ...group('Load and faults', {
    numParallelCollections: { ...whole(1, 128), short: 'j', help: 'collections and ranges copied at once (default 4)' },
    rangeSize: { ...size, help: 'split larger collections into ranges of this size (default 64MB)' },
    loadLevel: { ...whole(1, 4), help: '1 to 4, a shorthand for -j 1, 2, 4 or 8' },
    maxDocsPerSecond: { ...whole(1, 1e9), help: 'write at most this many documents or changes a second' },
    maxBytesPerSecond: { ...size, help: 'write at most this much a second' },
    maxMemory: { ...size, help: 'size the batches for this much memory (default 300MB)' },
    oplogPath: { ...text('folder'), help: 'spool the oplog here during the copy' },
    retryFor: { ...duration, help: 'how long to keep retrying a failing side (default 30m)' },
    stallTimeout: { ...interval, help: 'abandon and retry a request unanswered for this long (default 60s)' },
  }),
  ...group('Logins, instead of in the connection strings', {
    username: { ...text('name'), help: 'on the source' },
    password: { ...text('password'), help: 'needs no percent-encoding' },
    authenticationDatabase: { ...text('db'), help: 'where that user is defined' },
    destinationUsername: { ...text('name'), help: 'the same three on the destination' },
    destinationPassword: { ...text('password'), help: '' },
    destinationAuthenticationDatabase: { ...text('db'), help: '' },
  }),
  ...group('Output', {
    quiet: { ...toggle, help: 'print nothing but an error' },
    json: { ...toggle, help: 'print the summary as JSON on stdout' },
    logFormat: { ...oneOf('text', 'json'), help: 'default text' },
    logPath: { ...text('file'), help: 'also append the log to this file' },
    verbosity: {
      ...oneOf('trace', 'debug', 'info', 'warn', 'error'),
      placeholder: 'level',
      help: 'trace, debug, info (default), warn or error',
    },
    progressInterval: { ...interval, help: 'time between progress lines (default 5s)' },
  }),
};

export type FlagName = keyof typeof FLAGS;
type Parsed<Of> = Of extends Kind<infer One> ? (Of extends { isList: true } ? One[] : One) : never;
export type Values = { [Name in FlagName]?: Parsed<(typeof FLAGS)[Name]> };

export const isFlagName = (name: string): name is FlagName => Object.hasOwn(FLAGS, name);
export const flagOf = (name: FlagName): Flag => FLAGS[name];

export const camelCase = (name: string) =>
  name.replace(/(?<=\w)-([a-z])/g, (_, letter: string) => letter.toUpperCase());

/** The flag whose name is nearest to that one, if any is near. */
export function nearestFlag(name: string): string | undefined {
  const scored = Object.keys(FLAGS).map((flag) => ({
    flag,
    distance: editDistance(flag.toLowerCase(), name.toLowerCase()),
  }));
  const [best] = scored.sort((a, b) => a.distance - b.distance);
  if (best && best.distance <= Math.max(2, name.length / 3)) return best.flag;
  return Object.keys(FLAGS).find((flag) => name.length > 2 && (flag.startsWith(name) || name.startsWith(flag)));
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}
