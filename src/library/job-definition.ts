/** A job file as an object. Written out, so that its users need no zod; agreement.ts holds it to the schema. */

export type Optional<Keys> = { readonly [Name in keyof Keys]?: Keys[Name] | undefined };

/** Extended JSON, or the values themselves. */
type Document = Readonly<Record<string, unknown>>;
/** Such as `90s`; a number is seconds. */
type Duration = string | number;
/** Such as `512MB`; a number is bytes. */
type Size = string | number;

interface Place {
  /** A name from `connections`, or a connection string. */
  readonly connection: string;
  readonly database: string;
  readonly collection: string;
}

type Source = Place &
  Optional<{
    /** A query. It may hold `{{now-30d}}` and `{{last_sync_time}}`. */
    filter: Document;
    /** Instead of a filter. Each result needs an `_id`. */
    aggregation: readonly Document[];
    changeStream: Optional<{ pipeline: readonly Document[]; fullDocument: string }>;
  }>;

/** In DynamoDB or Spanner. */
type TableSource = { readonly connection: string } & Optional<{
  table: string;
  export: string;
  maxReadCapacity: number;
  key: readonly string[];
  tables: readonly string[];
  query: string;
  columns: readonly string[];
  index: string;
  mapping: string;
  stream: string;
}>;

/** In DynamoDB, Spanner or MySQL. */
type TableDestination = Optional<{
  connection: string;
  table: string;
  mapping: string;
  sets: readonly string[];
  shards: Readonly<Record<string, string>>;
  shardColumn: string;
}>;

/** A stage takes those that it leaves out from the top level. */
interface Rules {
  filter: Document;
  initialCopy: boolean;
  incrementalSync: boolean;
  incrementalField: string;
  overlap: Duration;
  fields: Optional<{
    drop: readonly string[];
    mask: readonly string[];
    maskKey: string;
    rename: Readonly<Record<string, string>>;
    set: Document;
  }>;
  /** The path of a module, from the current folder; or a script's text. */
  transformation: string;
  /** Given to the module's `init`. */
  params: unknown;
  targetVersion: number;
  versionField: string;
  conflictResolution: 'overwrite' | 'skip' | 'merge' | 'custom';
  mergeStrategy: 'shallow' | 'deep';
  duplicateDetection: { readonly method: '_id' | 'custom_field' | 'composite_key' } & Optional<{
    field: string;
    fields: readonly string[];
    caseInsensitive: boolean;
  }>;
  trackingCollection: string;
  verify: Optional<{ ignore: readonly string[]; extras: 'count' | 'ignore' }>;
}

interface SyncStage extends Optional<Rules & { type: 'sync'; description: string }> {
  readonly name: string;
  readonly source: Source | TableSource;
  readonly destination: Place | TableDestination;
}

interface AggregationStage extends Optional<{ description: string }> {
  readonly name: string;
  readonly type: 'aggregation';
  readonly input: string | Place;
  readonly pipeline: readonly Document[];
  readonly output: string | Place;
}

interface Schedule {
  cron: string;
  frequency: 'hourly' | 'daily' | 'weekly' | 'monthly';
  minute: number;
  hour: number;
  time: string;
  dayOfWeek: number | 'sunday' | 'monday' | 'tuesday' | 'wednesday' | 'thursday' | 'friday' | 'saturday';
  dayOfMonth: number;
  timezone: string;
}

interface ErrorHandling {
  onDocumentError: 'abort' | 'skip_and_log';
  maxErrorsBeforeAbort: number;
  retryFailedDocuments: boolean;
  retryAttempts: number;
  retryBackoff: 'exponential' | 'linear' | 'fixed';
  retryDelay: Duration;
  transformTimeout: Duration;
  deadLetterQueue: Optional<Place & { enabled: boolean; path: string }>;
}

interface Performance {
  batchSize: number;
  maxConcurrency: number;
  parallel: boolean;
  bufferSize: Size;
}

interface Keys extends Rules, Performance {
  $schema: string;
  description: string;
  /** Name: connection string. */
  connections: Readonly<Record<string, string>>;
  mode: 'one_time' | 'scheduled' | 'realtime';
  /** A cron line, or a frequency with its time. */
  schedule: string | Optional<Schedule>;
  timezone: string;
  source: Source | TableSource;
  destination: Place | TableDestination;
  /** Instead of `source` and `destination`: steps that run in order. */
  stages: readonly (SyncStage | AggregationStage)[];
  errorHandling: Optional<ErrorHandling>;
  performance: Optional<Performance & { bulkWriteOrdered: boolean; useCompression: boolean }>;
  limits: Optional<{
    maxDocumentsPerRun: number;
    maxExecutionTime: Duration;
    maxMemoryUsage: Size;
    throttle: Optional<{ enabled: boolean; maxDocsPerSecond: number; maxBytesPerSecond: Size }>;
  }>;
  network: Optional<{
    compression: boolean | string;
    connectionPoolSize: number;
    /** A number is milliseconds. */
    socketTimeout: string | number;
  }>;
  latencyTarget: Duration;
  bidirectional: false;
}

export interface JobDefinition extends Optional<Keys> {
  /** Its bookmark, history and dead letters lie in the current folder under this name. */
  readonly name: string;
}
