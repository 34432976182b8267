/** The flags and config keys of the tools that mirror replaces. docs/coming-from.md describes them for users. */
import { databaseOf } from '../../namespaces/namespace.js';
import {
  type FlagName,
  type Kind,
  list,
  oneOf,
  type Parsed,
  text,
  toggle,
  type Values,
  whole,
} from '../../settings/flags.js';
import { namespacesIn, renamesIn } from './migrate-mongo-cluster.js';

export interface Alias extends Kind<unknown> {
  readonly short?: string;
  /** Its value if it is given without one. */
  readonly preset?: string;
  /** It is another name for that flag. */
  readonly becomes?: FlagName;
  /** Why it has no effect: a notice if nothing is lost by that, else a warning. */
  readonly notice?: string;
  readonly warning?: string;
  /** Why it cannot work. */
  readonly refusal?: { readonly reason: string; readonly remedy: string };
  /** For a key that holds a structure in a file. Gives nothing if that is not as `expected`. */
  textsOf?(structure: unknown): string[] | undefined;
}

/** For a value that nothing reads. */
const anything: Kind<string> = { placeholder: 'value', expected: 'a single value', parse: (value) => value };
const names = (expected: string, isRight: (name: string) => boolean) => ({
  ...list('name'),
  expected,
  parse: (value: string) => (value && isRight(value) ? value : undefined),
});
const mechanism = oneOf(
  'SCRAM-SHA-1',
  'SCRAM-SHA-256',
  'MONGODB-X509',
  'GSSAPI',
  'PLAIN',
  'MONGODB-IAM',
  'MONGODB-AWS',
  'MONGODB-CR',
);

const MONGOMIRROR = {
  host: { ...text('hosts'), becomes: 'source' },
  uri: { ...text('uri'), becomes: 'source' },
  destination: { ...text('hosts'), becomes: 'dest' },
  destinationNoSSL: toggle,
  authenticationMechanism: mechanism,
  destinationAuthenticationMechanism: mechanism,
  awsSessionToken: text('token'),
  gssapiServiceName: text('name'),
  gssapiHostName: text('host'),
  ssl: toggle,
  sslPEMKeyFile: text('file'),
  sslPEMKeyPassword: text('password'),
  sslCAFile: text('file'),
  sslCRLFile: text('file'),
  sslAllowInvalidHostnames: toggle,
  sslAllowInvalidCertificates: toggle,
  tlsInsecure: toggle,
  readPreference: text('preference'),
  compressors: text('names'),
  includeNamespace: { ...names('database.collection', (name) => databaseOf(name) !== name), becomes: 'include' },
  includeDB: { ...names('a database, without a dot', (name) => databaseOf(name) === name), becomes: 'include' },
  oplogBatchSize: whole(1, 1e9),
  httpStatusPort: { ...whole(0, 65535), preset: '8080' },
  collStatsThreshold: { ...anything, warning: 'mirror measures each collection once, to plan its copy' },
  removeAutoIndexId: { ...toggle, notice: 'mirror always leaves autoIndexId out' },
  writeConcern: { ...anything, notice: 'every write waits for a majority' },
  bypassDocumentValidation: { ...toggle, notice: 'documents always arrive as the source has them, valid or not' },
  preserveUUIDs: {
    ...toggle,
    refusal: {
      reason: 'the destination gives each collection a UUID of its own',
      remedy: 'Leave it out. It was for the live migration that Atlas runs.',
    },
  },
} as const satisfies Record<string, Alias>;

const METRICS = 'mirror serves its metrics at /metrics, and writes no file of them';

const MONGOSYNC = {
  cluster0: { ...text('uri'), becomes: 'source' },
  cluster1: { ...text('uri'), becomes: 'dest' },
  id: text('id'),
  disableVerification: toggle,
  acceptDisclaimer: { ...toggle, notice: 'mirror has no disclaimer' },
  disableTelemetry: { ...toggle, notice: 'mirror sends no telemetry' },
  migrationName: { ...anything, notice: 'mirror sends no telemetry to name a migration in' },
  enableCappedCollectionHandling: { ...toggle, notice: 'capped collections are always mirrored' },
  disableMetricsLogging: { ...toggle, notice: METRICS },
  metricsLoggingFilepath: { ...anything, warning: METRICS },
  metricsLogPath: { ...anything, warning: METRICS },
  skipTimeseriesHandling: { ...toggle, warning: 'time series are mirrored unless --exclude names them' },
  createIndexesBatchSize: { ...anything, warning: '--loadLevel limits the index builds' },
  hotDocIDs: {
    ...anything,
    textsOf: () => [''],
    notice: "a busy document's changes are folded into one write per batch",
  },
} as const satisfies Record<string, Alias>;

const OPLOG_TOOL = {
  ns: { ...list('namespace'), becomes: 'include' },
  resumeFile: { ...text('file'), becomes: 'bookmarkFile' },
  seconds: whole(0, 1e9),
  follow: { ...toggle, short: 'f' },
  oplogns: text('namespace'),
  logLevel: { ...oneOf('debug', 'info', 'warning', 'warn', 'error', 'critical'), short: 'l' },
} as const satisfies Record<string, Alias>;

const filter = {
  ...list('pattern'),
  expected: 'a list of {"database": …, "collection": …}',
  textsOf: namespacesIn,
};
const STORE = 'progress is kept in --bookmarkFile, which can also be mongodb://host/db.collection';

const MIGRATE_MONGO_CLUSTER = {
  sourceCluster: { ...text('uri'), becomes: 'source' },
  targetCluster: { ...text('uri'), becomes: 'dest' },
  target: { ...text('uri'), short: 't', becomes: 'dest' },
  dropTarget: { ...toggle, short: 'd', becomes: 'drop' },
  oplogOnly: { ...toggle, becomes: 'tailOnly' },
  blackListFilter: { ...filter, becomes: 'exclude' },
  whiteListFilter: { ...filter, becomes: 'include' },
  renameNamespaces: { ...list('old=new'), expected: 'like {"db.a": "db2.b"}', textsOf: renamesIn, becomes: 'rename' },
  oplogStore: { ...anything, warning: STORE },
  oplog: { ...anything, short: 'o', warning: STORE },
  saveOplogTag: { ...anything, warning: STORE },
  saveFrequency: { ...anything, notice: 'the bookmark is saved about once a second' },
  batchSize: { ...anything, notice: 'batches are sized from --maxMemory' },
} as const satisfies Record<string, Alias>;

const HYDRA = {
  stateDb: { ...text('file'), becomes: 'bookmarkFile' },
} as const satisfies Record<string, Alias>;

export const ALIASES = { ...MONGOMIRROR, ...MONGOSYNC, ...OPLOG_TOOL, ...MIGRATE_MONGO_CLUSTER, ...HYDRA };

export type AliasName = keyof typeof ALIASES;
/** An alias is here under its own name, and also under that of the flag that it becomes. */
export type Given = Values & { [Name in AliasName]?: Parsed<(typeof ALIASES)[Name]> };

export const isAliasName = (name: string): name is AliasName => Object.hasOwn(ALIASES, name);
export const aliasOf = (name: AliasName): Alias => ALIASES[name];
export const aliasesIn = (given: Given) =>
  Object.keys(given)
    .filter(isAliasName)
    .filter((name) => given[name] !== undefined && given[name] !== false);
