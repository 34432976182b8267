/** Every command, once, with the flags that matter to it. The help and the reference are made from this table. */
import { FLAGS, type FlagName, flagOf, isFlagName } from './flags.js';

/** These talk to a running mirror, or to one deployment, and so need no pair of sides. */
export const VERBS = ['status', 'pause', 'resume', 'limit', 'commit', 'reverse', 'unblock'] as const;
export type Verb = (typeof VERBS)[number];
export const COMMANDS = ['check', 'verify', 'repair', 'serve', 'worker', ...VERBS] as const;
export type CommandName = (typeof COMMANDS)[number] | 'run';

/** These take a job file. `verify` also works without one. */
export const JOB_COMMANDS = ['run', 'preview', 'verify', 'retry', 'history', 'schema'] as const;
export type JobCommand = (typeof JOB_COMMANDS)[number];

export interface Description {
  readonly line: string;
  readonly does: string;
  /** Besides those for output. */
  readonly flags: readonly FlagName[];
  /** In docs/. */
  readonly page: string;
}

const ALL = Object.keys(FLAGS).filter(isFlagName);
const groupOf = (member: FlagName) => ALL.filter((name) => flagOf(name).group === flagOf(member).group);

export const OUTPUT_FLAGS = groupOf('quiet');
/** Each with the command that it belongs to. A pair of sides has no use for them. */
export const FOREIGN_FLAGS = {
  count: 'mirror preview, history or schema JOB',
  apply: 'mirror schema JOB',
  mode: 'mirror run replication_config.json',
  clear: 'mirror limit',
  force: 'mirror reverse',
} satisfies Partial<Record<FlagName, string>>;

const LOGINS = groupOf('username');
const NOT_OF_A_RUN = [...OUTPUT_FLAGS, ...Object.keys(FOREIGN_FLAGS), 'repair', 'restart', 'maxLag', 'noBlockWrites'];
const RUN = ALL.filter((name) => !NOT_OF_A_RUN.includes(name));
const COMPARING: FlagName[] = [
  'source',
  'dest',
  'bookmarkFile',
  'config',
  'include',
  'exclude',
  'rename',
  'percent',
  'noIndexRestore',
  ...groupOf('verify').filter((name) => name !== 'verify'),
  'numParallelCollections',
  'maxMemory',
  'queue',
  ...LOGINS,
];
const API: FlagName[] = ['port', 'bind', 'token', 'bookmarkFile', 'config'];
const SIDES = '--source URI --dest URI';

const verb = (name: Verb, does: string, ...flags: FlagName[]): Description => ({
  line: `mirror ${name}`,
  does,
  flags: [...flags, ...API],
  page: 'cutover.md',
});

export const DESCRIPTIONS: Record<CommandName, Description> = {
  run: {
    line: `mirror ${SIDES}`,
    does: 'Copies, then follows until it is stopped. The same line resumes.',
    flags: RUN,
    page: 'usage.md',
  },
  check: {
    line: `mirror check ${SIDES}`,
    does: "Names every blocker of that line, and shows its plan. Takes a run's flags, and writes nothing.",
    flags: RUN,
    page: 'verify.md',
  },
  verify: {
    line: `mirror verify ${SIDES}`,
    does: 'Compares the two sides, also while a mirror runs.',
    flags: COMPARING,
    page: 'verify.md',
  },
  repair: {
    line: `mirror repair ${SIDES} --mismatchesFile FILE`,
    does: 'Mends what an earlier verify listed.',
    flags: COMPARING,
    page: 'verify.md',
  },
  serve: {
    line: `mirror serve ${SIDES}`,
    does: 'Waits for POST /api/v1/start, as mongosync does.',
    flags: RUN.filter((name) => name !== 'once' && name !== 'stopAt'),
    page: 'http-api.md',
  },
  worker: {
    line: `mirror worker ${SIDES} --queue URL`,
    does: 'Takes ranges from a run or a verify with that --queue.',
    flags: ['source', 'dest', 'queue', 'config', 'numParallelCollections', 'threads', 'maxMemory', ...LOGINS],
    page: 'scaling.md',
  },
  status: verb('status', 'Shows how far a mirror or a job is: through its port, or from its bookmark.'),
  pause: verb('pause', 'Holds a mirror that was started with --port.'),
  resume: verb('resume', 'Lets a paused mirror go on.'),
  limit: verb(
    'limit',
    "Changes a running mirror's limits.",
    'maxDocsPerSecond',
    'maxBytesPerSecond',
    'loadLevel',
    'clear',
  ),
  commit: verb(
    'commit',
    'Drains the last writes, and says when the destination can be written.',
    'blockWrites',
    'noBlockWrites',
    'commitTimeout',
  ),
  reverse: verb('reverse', 'After a commit, mirrors the other way, without a copy.', 'force'),
  unblock: {
    line: 'mirror unblock --source URI',
    does: 'Lifts a write block that a run left on that deployment.',
    flags: ['source', 'bookmarkFile', 'config', 'username', 'password', 'authenticationDatabase'],
    page: 'cutover.md',
  },
};

const OF_ANY_JOB: FlagName[] = ['config', 'bookmarkFile', 'retryFor', 'stallTimeout', 'maxMemory', 'mode'];
const SEGMENT: FlagName[] = ['segment', 'totalSegments'];
const LOAD: FlagName[] = ['numParallelCollections', 'maxDocsPerSecond', 'maxBytesPerSecond', 'changes'];

const job = (name: JobCommand, does: string, flags: FlagName[], page = 'jobs.md'): Description => ({
  line: `mirror ${name} JOB`,
  does,
  flags: [...OF_ANY_JOB, ...flags],
  page,
});

/** A job refuses any other flag, which would say what its file says. */
export const JOB_DESCRIPTIONS: Record<JobCommand, Description> = {
  run: job('run', 'Runs a job: a copy that filters, transforms, merges or keeps a schedule.', [
    ...LOAD,
    ...SEGMENT,
    'once',
    'drop',
    'forceDump',
    'rangeSize',
    'port',
    'bind',
    'token',
  ]),
  preview: job('preview', 'Shows a few documents before and after, and writes nothing.', ['count', 'showValues']),
  verify: job('verify', "Compares a job's result with its source, through the filter and the transform.", [
    ...LOAD,
    'showValues',
    'settleTimeout',
  ]),
  retry: job('retry', 'Tries the dead letters again.', [...LOAD, ...SEGMENT]),
  history: job('history', 'Lists past runs.', ['count', ...SEGMENT]),
  schema: job('schema', "Proposes Spanner tables and a mapping for a job's source.", ['count', 'apply'], 'spanner.md'),
};
