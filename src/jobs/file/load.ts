/** Makes a `Job` of a file or an object, and refuses keys that contradict each other. */
import { basename, dirname, extname, resolve } from 'node:path';
import { usageError } from '../../common/errors.js';
import { formatSize, parseDuration, parseSize } from '../../common/units.js';
import { leastMemory } from '../../engine/limits.js';
import { type ErrorRules, isSamePlace, type Job, type JobSettings } from '../job.js';
import { placeOf, type Reading } from './places.js';
import { type KeyPath, readJobFile, readJobObject, type Where } from './read.js';
import { scheduleOf } from './schedule-keys.js';
import type { JobFile } from './schema.js';
import { stagesOf } from './stages.js';

/** The queue is read into memory. */
export const MAX_DEAD_LETTERS = 100_000;

const durationOf = (value: string | number | undefined) => (value === undefined ? value : parseDuration(`${value}`));
const sizeOf = (value: string | number | undefined) => (value === undefined ? value : parseSize(`${value}`));

/** A job's own files lie beside it, so that they are found from any folder. */
export const stemOf = (path: string, { segment }: Pick<JobSettings, 'segment'>) =>
  resolve(dirname(path), basename(path, extname(path))) +
  (segment ? `.segment-${segment.index}-of-${segment.total}` : '');

export async function loadJob(path: string, environment: NodeJS.ProcessEnv, settings: JobSettings = {}): Promise<Job> {
  const { file, where } = await readJobFile(path, environment, settings.replicationMode);
  const job = jobOf({ name: basename(stemOf(path, {})), ...file }, where, stemOf(path, settings), environment);
  if (
    settings.segment &&
    (job.mode === 'realtime' || job.stages.some(({ source }) => source.table?.store !== 'dynamodb'))
  ) {
    throw usageError(
      '--segment shares a scan of DynamoDB, and this job reads another store or follows changes.',
      'Leave --segment and --totalSegments out. One process also reads a table in parallel.',
    );
  }
  return job;
}

/** Its files lie in the current folder, under its name. */
export function jobFromObject(content: unknown, environment: NodeJS.ProcessEnv): Job {
  const { file, where } = readJobObject(content);
  if (!file.name) throw usageError('a job that is no file needs a name.', 'Give it one: its bookmark is called by it.');
  return jobOf(file, where, resolve(encodeURIComponent(file.name).replace(/^\./, '%2E')), environment);
}

function jobOf(file: JobFile, where: Where, stem: string, environment: NodeJS.ProcessEnv): Job {
  const { performance, limits, network } = file;
  const notices: string[] = [];
  const notice = (path: KeyPath, reason: string) => notices.push(`${where(path)} has no effect: ${reason}.`);
  const mode = file.mode ?? (file.schedule === undefined ? 'one_time' : 'scheduled');
  const name = file.name ?? basename(stem);
  const reading: Reading = { file, where, notice, mode, name, folder: dirname(stem), environment };
  if (file.latencyTarget !== undefined) notice(['latencyTarget'], 'each change is written as soon as it is read');
  if (file.bufferSize !== undefined) notice(['bufferSize'], 'limits.maxMemoryUsage sizes the buffers');
  if (performance?.bufferSize !== undefined)
    notice(['performance', 'bufferSize'], 'limits.maxMemoryUsage sizes the buffers');
  if (performance?.bulkWriteOrdered) notice(['performance', 'bulkWriteOrdered'], 'each document is written on its own');

  const throttle = limits?.throttle?.enabled === false ? undefined : limits?.throttle;
  const maxMemory = sizeOf(limits?.maxMemoryUsage);
  if (maxMemory !== undefined && maxMemory < leastMemory(1)) {
    throw usageError(
      `${where(['limits', 'maxMemoryUsage'])} must be at least ${formatSize(leastMemory(1))}.`,
      'Node itself needs most of that.',
    );
  }
  const { compression = performance?.useCompression, connectionPoolSize, socketTimeout } = network ?? {};
  if (typeof compression === 'string' && !['zlib', 'none'].includes(compression))
    notices.push(`${where(['network', 'compression'])}: zlib is used, which needs no further package.`);
  const stages = stagesOf(reading);
  const isConcurrent =
    stages.length > 1 && (mode === 'realtime' || (!file.stages && stages.some(({ shard }) => shard)));
  if (isConcurrent && limits?.maxDocumentsPerRun)
    throw usageError(
      `${where(['limits', 'maxDocumentsPerRun'])} cannot be used with stages or shards that run side by side.`,
      'Use maxExecutionTime.',
    );
  const errors = errorRulesOf(reading, stem);
  const { queue } = errors;
  if (
    typeof queue !== 'string' &&
    stages.some(({ source, destination }) => isSamePlace(source, queue) || isSamePlace(destination, queue))
  )
    throw usageError(
      `${where(['errorHandling', 'deadLetterQueue'])} is a collection that the job reads or writes.`,
      'Give it one of its own.',
    );
  return {
    name,
    stem,
    mode,
    schedule: scheduleOf(reading),
    stages,
    isConcurrent,
    errors,
    load: {
      batchSize: performance?.batchSize ?? file.batchSize,
      parallel:
        (performance?.parallel ?? file.parallel) === false ? 1 : (performance?.maxConcurrency ?? file.maxConcurrency),
      maxMemory,
      maxDocsPerSecond: throttle?.maxDocsPerSecond,
      maxBytesPerSecond: sizeOf(throttle?.maxBytesPerSecond) || undefined,
      stallTimeoutMS: typeof socketTimeout === 'number' ? socketTimeout : durationOf(socketTimeout),
    },
    maxDocuments: limits?.maxDocumentsPerRun,
    maxTimeMS: durationOf(limits?.maxExecutionTime),
    network: [
      ...(compression && compression !== 'none' ? [['compressors', 'zlib'] as const] : []),
      ...(connectionPoolSize ? [['maxPoolSize', String(connectionPoolSize)] as const] : []),
    ],
    notices,
  };
}

function errorRulesOf(reading: Reading, stem: string): ErrorRules {
  const { errorHandling: keys = {} } = reading.file;
  const aborts = keys.onDocumentError !== 'skip_and_log';
  for (const key of ['maxErrorsBeforeAbort', 'deadLetterQueue'] as const) {
    if (aborts && keys[key] !== undefined)
      reading.notice(['errorHandling', key], 'without onDocumentError: skip_and_log, the first error ends the run');
  }
  return {
    aborts,
    maxErrors: keys.maxErrorsBeforeAbort ?? MAX_DEAD_LETTERS,
    retries: keys.retryFailedDocuments === false ? 0 : (keys.retryAttempts ?? 3),
    backoff: keys.retryBackoff ?? 'exponential',
    delayMS: durationOf(keys.retryDelay) ?? 200,
    timeoutMS: durationOf(keys.transformTimeout) ?? 5000,
    queue: queueOf(reading) ?? `${stem}.dead-letters.jsonl`,
  };
}

function queueOf(reading: Reading): ErrorRules['queue'] | undefined {
  const { file, where, folder, notice } = reading;
  const at = ['errorHandling', 'deadLetterQueue'];
  const { enabled, path, connection, database, collection } = file.errorHandling?.deadLetterQueue ?? {};
  if (enabled === false) notice([...at, 'enabled'], 'a document that is passed over is always recorded');
  if ((connection ?? database ?? collection) === undefined) return path && resolve(folder, path);
  const beside = file.destination && 'collection' in file.destination ? file.destination : undefined;
  const place = { ...beside, ...(connection && { connection }), ...(database && { database }) };
  if (path || !place.connection || !place.database || !collection)
    throw usageError(
      `${where(at)} must have a path, or else a connection, a database and a collection.`,
      'Correct it.',
    );
  return placeOf(reading, { connection: place.connection, database: place.database, collection }, at);
}
