/** Every flag, once: the help, the reference, the parser and the config file are all made from this table. */
import { BLOCKING_MODES } from '../bookmark/states.js';
import { usageError } from '../common/errors.js';
import { nearest } from '../common/nearest.js';
import { parseDuration, parseSize } from '../common/units.js';
import { parsePosition, positionAt } from '../engine/position.js';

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

export const text = (placeholder: string): Kind<string> => ({
  placeholder,
  expected: 'some text',
  parse: (value) => value || undefined,
});
export const list = (placeholder: string) => ({ ...text(placeholder), isList: true as const });
export const toggle: Kind<boolean> = {
  expected: 'true or false',
  parse: (value) => (/^(true|yes|on)$/i.test(value) ? true : /^(false|no|off)$/i.test(value) ? false : undefined),
};
export const whole = (least: number, most: number): Kind<number> => ({
  placeholder: 'n',
  expected: `a whole number from ${least} to ${most}`,
  parse: (value) =>
    /^\d+(\.0+)?$/.test(value) && Number(value) >= least && Number(value) <= most ? Number(value) : undefined,
});
export const oneOf = <Choice extends string>(...choices: Choice[]): Kind<Choice> => ({
  placeholder: choices.join('|'),
  expected: `one of ${choices.join(', ')}`,
  parse: (value) => choices.find((choice) => choice.toLowerCase() === value.toLowerCase()),
});
const level = oneOf('trace', 'debug', 'info', 'warn', 'error');
const duration: Kind<number> = {
  placeholder: 'duration',
  expected: 'a duration such as 90s, 30m or 2h',
  parse: parseDuration,
};
/** Where seconds taken for hours would skip changes. */
const durationWithUnit: Kind<number> = {
  ...duration,
  expected: 'a duration with its unit, such as 90s, 30m or 2h',
  parse: (value) => (/[a-z]/i.test(value) ? parseDuration(value) : undefined),
};
/** For a timer, which cannot be set to nothing or to more than 24 days. */
const interval: Kind<number> = {
  ...duration,
  expected: 'a duration from 10ms to 24h',
  parse: (value) => [parseDuration(value) ?? 0].find((time) => time >= 10 && time <= 86_400_000),
};
const share: Kind<number> = {
  placeholder: 'p',
  expected: 'a percentage above 0 and up to 100',
  parse: (value) => [/^\d*\.?\d+%?$/.test(value) ? Number.parseFloat(value) : 0].find((p) => p > 0 && p <= 100),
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

/** mongosync's. */
export const DEFAULT_PORT = 27182;

export const FLAGS = {
  ...group('Run', {
    source: {
      ...text('uri'),
      help: 'where to read, or what to unblock: a connection string, host:port or set/host1,host2',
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
    resync: { ...toggle, help: 'after a gap or a lost bookmark: start anew, writing only what differs' },
    changes: { ...oneOf('oplog', 'stream'), help: 'default: the oplog if it can be read, else a change stream' },
    dryRun: { ...toggle, help: 'the same as mirror check' },
    skipDiskSpaceCheck: { ...toggle, help: "start even if the copy seems too large for the destination's disk" },
    config: { ...text('file'), help: 'a YAML or JSON file whose keys are these flags' },
  }),
  ...group('What to mirror', {
    include: { ...list('pattern'), help: 'db, db.collection, * wildcards or /regex/; repeatable' },
    exclude: { ...list('pattern'), help: 'the same, applied after the includes' },
    rename: { ...list('old=new'), help: 'give a database or a collection another name; repeatable' },
    shardKey: {
      ...list('db.coll={k: 1}'),
      help: "shard it by this key on the destination, not by the source's; repeatable",
    },
    percent: { ...share, help: 'only this repeatable sample of the documents' },
    users: { ...toggle, help: 'also users, with their passwords, and roles' },
    noIndexRestore: { ...toggle, help: "build none of the source's indexes" },
    consistent: { ...toggle, help: 'once caught up, show readers only states that the source had' },
  }),
  ...group('Verifying and repairing', {
    verify: { ...toggle, help: 'on a run: keep verifying in the background; with --once, exit 5 on a difference' },
    repair: { ...toggle, help: 'on mirror verify: mend what it finds, and confirm that' },
    mismatchesFile: { ...text('file'), help: 'where verify lists every finding, and repair reads them' },
    dropExtras: { ...toggle, help: 'let a repair or a resync drop collections that only the destination has' },
    ignoreFieldOrder: { ...toggle, help: 'count documents as equal whose fields are only in another order' },
    showValues: { ...toggle, help: 'show the values that differ, not only their paths and types' },
    restart: { ...toggle, help: 'do not resume an interrupted verify' },
    maxLag: { ...duration, help: 'while no mirror runs: how far behind another tool may be (default 10s)' },
    settleTimeout: { ...duration, help: 'how long to wait for a mirror that makes no progress (default 60s)' },
  }),
  ...group('Jobs', {
    count: {
      ...whole(1, 100_000),
      help: 'documents for preview (default 5) or schema (1000), or runs for history (20)',
    },
    apply: { ...toggle, help: 'on mirror schema: create the tables' },
    mode: { ...oneOf('migrate', 'live'), help: "for ddb-to-spanner's replication_config.json (default migrate)" },
  }),
  ...group('Control and cutover', {
    port: {
      ...whole(0, 65535),
      help: 'where a run serves its dashboard, HTTP API and /metrics, and other commands find it; 0 takes a free port',
    },
    bind: { ...text('address'), help: 'default 127.0.0.1; any but loopback needs --token' },
    token: { ...text('secret'), help: 'what calls to the API must carry', environment: 'MIRROR_TOKEN' },
    blockWrites: { ...toggle, help: 'on a run or on mirror commit: block writes on the source at the commit' },
    noBlockWrites: { ...toggle, help: 'on mirror commit: do not, whatever the run was started with' },
    enableUserWriteBlocking: {
      ...oneOf(...BLOCKING_MODES),
      placeholder: 'mode',
      help: 'none, destinationOnly (until the commit) or sourceAndDestination',
    },
    commitTimeout: { ...interval, help: 'give a commit up, and unblock the source, after this long (default 5m)' },
    clear: { ...toggle, help: 'on mirror limit: lift the limits that are not given' },
    force: { ...toggle, help: 'on mirror reverse: even though the old source was written after the commit' },
  }),
  ...group('Where to start and stop', {
    tailOnly: { ...toggle, help: 'copy nothing; only apply changes' },
    startAt: { ...time, help: 'tail from this time (ISO, or seconds:increment)' },
    window: { ...durationWithUnit, help: 'tail from this long ago' },
    stopAt: { ...time, help: 'end exactly at this time' },
  }),
  ...group('Load and faults', {
    numParallelCollections: { ...whole(1, 128), short: 'j', help: 'collections and ranges copied at once (default 4)' },
    rangeSize: { ...size, help: 'split larger collections into ranges of this size (default 64MB)' },
    readOrder: {
      ...oneOf('auto', 'id', 'natural'),
      help: "natural suits random _ids in data beyond the source's cache (default auto)",
    },
    threads: { ...whole(0, 64), help: 'worker threads for the copy (default: by cores and memory)' },
    loadLevel: { ...whole(1, 4), help: '1 to 4: at most 1, 2, 4 or 8 writes at once' },
    maxDocsPerSecond: { ...whole(1, 1e9), help: 'write at most this many documents or changes a second' },
    maxBytesPerSecond: { ...size, help: 'write at most this much a second' },
    maxMemory: { ...size, help: 'use at most this much memory (default 300MB)' },
    maxSecondaryLag: {
      ...duration,
      help: 'wait while a secondary of the destination is further behind (default 10s; 0 never)',
    },
    oplogPath: { ...text('folder'), help: 'spool the oplog here during the copy' },
    retryFor: { ...duration, help: 'how long to keep retrying a failing side (default 30m)' },
    stallTimeout: { ...interval, help: 'abandon and retry a request unanswered for this long (default 60s)' },
  }),
  ...group('Many machines', {
    queue: {
      ...text('url'),
      help: 'redis://host:port, through which mirror worker takes ranges of a copy or a verify',
      environment: 'MIRROR_QUEUE',
    },
    workerTimeout: { ...interval, help: 'take a range from a worker that is silent for this long (default 30s)' },
    segment: { ...whole(0, 999), help: 'with no queue: copy this share, from 0 (default JOB_COMPLETION_INDEX)' },
    totalSegments: { ...whole(1, 1000), help: 'how many processes share the copy, all with one --bookmarkFile' },
  }),
  ...group('Logins, instead of in the connection strings', {
    username: { ...text('name'), help: 'the user on the source' },
    password: { ...text('password'), help: "that user's password, with no percent-encoding" },
    authenticationDatabase: { ...text('db'), help: 'where that user is defined' },
    destinationUsername: { ...text('name'), help: 'the user on the destination' },
    destinationPassword: { ...text('password'), help: "that user's password" },
    destinationAuthenticationDatabase: { ...text('db'), help: 'where that user is defined' },
  }),
  ...group('Output', {
    quiet: { ...toggle, help: 'print nothing but an error' },
    json: { ...toggle, help: 'print the summary as JSON on stdout' },
    logFormat: { ...oneOf('text', 'json'), help: 'default text' },
    logPath: { ...text('file'), help: 'also append the log to this file' },
    verbosity: {
      ...level,
      // mongosync has two levels above error.
      parse: (value: string) => level.parse(value.replace(/^(fatal|panic)$/i, 'error')),
      placeholder: 'level',
      help: 'trace, debug, info (default), warn or error',
    },
    progressInterval: { ...interval, help: 'time between progress lines (default 5s)' },
  }),
};

export type FlagName = keyof typeof FLAGS;
export type Parsed<Of> = Of extends Kind<infer One> ? (Of extends { isList: true } ? One[] : One) : never;
export type Values = { [Name in FlagName]?: Parsed<(typeof FLAGS)[Name]> };

export const isFlagName = (name: string): name is FlagName => Object.hasOwn(FLAGS, name);
export const flagOf = (name: FlagName): Flag => FLAGS[name];

export const camelCase = (name: string) =>
  name.replace(/(?<=\w)-([a-z])/g, (_, letter: string) => letter.toUpperCase());

/** The flag whose name is nearest to that one, if any is near. */
export function nearestFlag(name: string, among = Object.keys(FLAGS)): string | undefined {
  const isAlike = (flag: string) => name.length > 2 && (flag.startsWith(name) || name.startsWith(flag));
  return nearest(name, among) ?? Object.keys(FLAGS).find(isAlike);
}

export const FLAGS_REMEDY = 'mirror help flags lists the flags.';

/** `where` names the flag or the line of a file. The text itself is never shown if it could be a secret. */
export function parseValue(flag: Kind<unknown>, texts: readonly string[], where: string): unknown {
  const values = texts.map((text) => {
    const value = flag.parse(text);
    if (value !== undefined) return value;
    throw usageError(
      text === '' ? `${where} is empty.` : `${where} must be ${flag.expected}, not "${text}".`,
      FLAGS_REMEDY,
    );
  });
  return flag.isList ? values : values.at(-1);
}
