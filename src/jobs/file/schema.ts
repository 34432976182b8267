/** The shape of a job file. schema/job.schema.json is made from it. */
import * as z from 'zod';
import { parseDuration, parseSize } from '../../common/units.js';
import { tableDestination, tableSource } from './table-keys.js';

const text = z.string().min(1);
const whole = (least: number, most: number) => {
  const error = `a whole number from ${least} to ${most}`;
  return z.int({ error }).min(least, { error }).max(most, { error });
};
const parsed = (error: string, parse: (text: string) => number | undefined) =>
  z.union([z.string(), z.number()], { error }).refine((value) => parse(String(value)) !== undefined, { error });
const span = parsed('a duration such as 90s, 30m or 2h', parseDuration);
/** A timer cannot be set to more than 24 days. */
const timer = parsed('a duration from 1ms to 24 days, such as 90s', (value) =>
  [parseDuration(value) ?? 0].find((time) => time >= 1 && time <= 24 * 86_400_000),
);
const size = parsed('a size such as 512MB or 2GB', parseSize);
const path = z.string().regex(/^[^.$\0][^.\0]*(\.[^.$\0][^.\0]*)*$/, { error: 'a field name or a dotted path' });
const object = z.record(z.string(), z.unknown());
const pipeline = z.array(object);
const database = z.string().regex(/^[^/\\. "$\0]{1,63}$/, { error: 'a database name, without dots or spaces' });
const collection = z.string().regex(/^(?!system\.)[^$\0.][^$\0]*$/, { error: "a collection's name" });
const withoutEffect = <Type extends z.ZodType>(type: Type) => type.optional().describe('Accepted, and has no effect.');

const place = { connection: text.describe('A name from connections, or a connection string.'), database, collection };

const source = z.strictObject({
  ...place,
  filter: object.optional().describe('A query, in Extended JSON. It may hold {{now-30d}} and {{last_sync_time}}.'),
  aggregation: pipeline.optional().describe('Instead of a filter. Each result needs an _id.'),
  changeStream: z
    .strictObject({
      pipeline: pipeline.optional().describe('$match stages that choose the changes to follow.'),
      fullDocument: withoutEffect(text),
    })
    .optional(),
});

export const IN_MONGODB = { source, destination: z.strictObject(place) };
const anyPlace = { error: 'a map of keys and values' };
const anySource = z.union([source, tableSource], anyPlace);
const anyDestination = z.union([IN_MONGODB.destination, tableDestination], anyPlace);

const fields = z.strictObject({
  drop: z.array(path).optional(),
  mask: z.array(path).optional().describe('Replaced by a keyed hash, so that equal values stay equal.'),
  maskKey: text.optional().describe('The secret of that hash. MIRROR_MASK_KEY by default.'),
  rename: z.record(path, path).optional().describe('Old name: new name.'),
  set: z.record(path, z.unknown()).optional().describe('Name: value, in Extended JSON.'),
});

/** A stage has these, and takes what it leaves out from the top level. */
const rules = {
  filter: source.shape.filter,
  initialCopy: z
    .boolean()
    .optional()
    .describe('In realtime, false follows changes from the first start on, and copies nothing.'),
  incrementalSync: z.boolean().optional().describe('Read only what has changed since the last run.'),
  incrementalField: path.optional().describe('A field that rises with each change of its document.'),
  overlap: span.optional().describe('How far before the mark each run starts, for late commits. 60s by default.'),
  fields: fields.optional().describe('Edits without code. They come before the module.'),
  transformation: text.optional().describe("The path of a module, from the job file's folder; or a script's text."),
  params: z.unknown().optional().describe("Given to the module's init."),
  targetVersion: whole(0, 1e9).optional().describe("The version that the module's migrations bring each document to."),
  versionField: text.optional().describe('version by default.'),
  conflictResolution: z.enum(['overwrite', 'skip', 'merge', 'custom']).optional().describe('overwrite by default.'),
  mergeStrategy: z.enum(['shallow', 'deep']).optional().describe('shallow by default.'),
  duplicateDetection: z
    .strictObject({
      method: z.enum(['_id', 'custom_field', 'composite_key']),
      field: path.optional(),
      fields: z.array(path).min(1).optional(),
      caseInsensitive: z.boolean().optional(),
    })
    .optional()
    .describe('How a document finds the one that it conflicts with. By _id by default.'),
  trackingCollection: collection
    .optional()
    .describe("In the destination's database: records which documents each source document became."),
  verify: z
    .strictObject({
      ignore: z.array(path).optional().describe('Fields that differ from run to run.'),
      extras: z.enum(['count', 'ignore']).optional().describe('Whether other documents in the destination are wrong.'),
    })
    .optional(),
};

const reference = z
  .union([text, z.strictObject(place)], { error: 'a name, or connection, database and collection' })
  .describe("An earlier stage's name, a collection beside the last stage's output, or a place in full.");
const stageName = { name: text.max(200), description: z.string().optional() };
const syncStage = z.strictObject({
  ...stageName,
  type: z.literal('sync').optional(),
  source: anySource,
  destination: anyDestination,
  ...rules,
});
const aggregationStage = z.strictObject({
  ...stageName,
  type: z.literal('aggregation'),
  input: reference,
  pipeline,
  output: reference,
});

export const DAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'] as const;
const timezone = text.optional().describe('Such as Europe/Berlin. UTC by default.');
const schedule = z.strictObject({
  cron: text.optional(),
  frequency: z.enum(['hourly', 'daily', 'weekly', 'monthly']).optional(),
  minute: whole(0, 59).optional(),
  hour: whole(0, 23).optional(),
  time: z
    .string()
    .regex(/^([01]?\d|2[0-3]):[0-5]\d$/, { error: 'a time such as "02:30"' })
    .optional(),
  dayOfWeek: z.union([whole(0, 7), z.enum(DAYS)], { error: 'a day such as monday, or 0 to 7' }).optional(),
  dayOfMonth: whole(1, 28).optional(),
  timezone,
});

const errorHandling = z.strictObject({
  onDocumentError: z.enum(['abort', 'skip_and_log']).optional().describe('abort by default.'),
  maxErrorsBeforeAbort: whole(0, 100_000).optional(),
  retryFailedDocuments: z.boolean().optional().describe('false is the same as retryAttempts: 0.'),
  retryAttempts: whole(0, 100).optional().describe('Tries after the first. 3 by default.'),
  retryBackoff: z.enum(['exponential', 'linear', 'fixed']).optional(),
  retryDelay: timer.optional().describe('Before the first retry. 200ms by default.'),
  transformTimeout: timer.optional().describe('For one document. 5s by default.'),
  deadLetterQueue: z
    .strictObject({ enabled: z.boolean().optional(), path: text.optional(), ...z.object(place).partial().shape })
    .optional()
    .describe('A path, or a connection, a database and a collection.'),
});

const performance = {
  batchSize: whole(1, 1_000_000).optional().describe('At most this many documents in a batch.'),
  maxConcurrency: whole(1, 128).optional().describe('Batches written at once. 4 by default.'),
  parallel: z.boolean().optional().describe('false is the same as maxConcurrency: 1.'),
  bufferSize: withoutEffect(z.union([z.number(), z.string()])),
};

export const jobFile = z
  .strictObject({
    $schema: z.string().optional(),
    name: text.max(200).optional().describe("The file's name by default."),
    description: z.string().optional(),
    connections: z.record(z.string(), text).optional().describe('Name: connection string.'),
    mode: z.enum(['one_time', 'scheduled', 'realtime']).optional(),
    schedule: z.union([text, schedule], { error: 'a cron line, or a frequency with its time' }).optional(),
    timezone,
    source: anySource.optional(),
    destination: anyDestination.optional(),
    stages: z
      .array(z.discriminatedUnion('type', [syncStage, aggregationStage], { error: 'sync or aggregation' }))
      .min(1)
      .max(100)
      .optional()
      .describe('Instead of source and destination: steps that run in order.'),
    ...rules,
    errorHandling: errorHandling.optional(),
    ...performance,
    performance: z
      .strictObject({
        ...performance,
        bulkWriteOrdered: withoutEffect(z.boolean()),
        useCompression: z.boolean().optional(),
      })
      .optional(),
    limits: z
      .strictObject({
        maxDocumentsPerRun: whole(1, 1e15).optional(),
        maxExecutionTime: timer.optional(),
        maxMemoryUsage: size.optional(),
        throttle: z
          .strictObject({
            enabled: z.boolean().optional(),
            maxDocsPerSecond: whole(1, 1e9).optional(),
            maxBytesPerSecond: size.optional(),
          })
          .optional(),
      })
      .optional(),
    network: z
      .strictObject({
        compression: z.union([z.boolean(), text]).optional().describe('Compresses with zlib.'),
        connectionPoolSize: whole(1, 10_000).optional(),
        socketTimeout: z.union([whole(1, 2e9), timer], { error: 'a duration such as 90s, or milliseconds' }).optional(),
      })
      .optional(),
    latencyTarget: withoutEffect(z.union([z.number(), z.string()])),
    bidirectional: z.literal(false, { error: 'false, since a job writes one way only' }).optional(),
  })
  .meta({ title: 'mirror job' });

export type JobFile = z.output<typeof jobFile>;
export type Rules = Pick<JobFile, keyof typeof rules>;
export const RULE_KEYS = Object.keys(rules) as (keyof Rules)[];
export type PlaceKeys = z.output<z.ZodObject<typeof place>>;
export type SourceKeys = z.output<typeof source>;

export const jsonSchema = () => z.toJSONSchema(jobFile, { io: 'input', target: 'draft-7' });
