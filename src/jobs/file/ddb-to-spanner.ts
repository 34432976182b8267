/** ddb-to-spanner's `replication_config.json`, as a job. */
import * as z from 'zod';
import type { JobFile } from './schema.js';

const name = z.string().regex(/^[\w.:-]+$/, { error: 'a name of letters, digits, dots, dashes and underscores' });
const whole = (least: number, most: number) => {
  const error = `a whole number from ${least} to ${most}`;
  return z.int({ error }).min(least, { error }).max(most, { error }).optional();
};

export const replicationConfig = z.strictObject({
  databasePairs: z
    .array(
      z.strictObject({
        source: z.strictObject({ region: name, tableName: name }),
        target: z.strictObject({ projectId: name, instanceId: name, databaseId: name, tableName: name }),
      }),
    )
    .min(1)
    .max(100),
  batchSize: whole(1, 1_000_000),
  /** The bookmark is saved every second, whatever this says. */
  checkpointFrequency: whole(0, 1e9),
  maxRetries: whole(0, 100),
  retryDelayMs: whole(0, 3_600_000),
});

export function jobFileOf(config: z.output<typeof replicationConfig>, mode: 'migrate' | 'live'): JobFile {
  const { databasePairs, batchSize = 1000, maxRetries = 3, retryDelayMs = 1000 } = config;
  return {
    mode: mode === 'live' ? 'realtime' : 'one_time',
    batchSize,
    errorHandling: {
      onDocumentError: 'skip_and_log',
      retryAttempts: maxRetries,
      retryDelay: `${Math.max(retryDelayMs, 1)}ms`,
    },
    stages: databasePairs.map(({ source, target: { projectId, instanceId, databaseId, tableName } }) => ({
      name: `${source.region}/${source.tableName} to ${databaseId}/${tableName}`,
      source: { connection: `dynamodb://${source.region}`, table: source.tableName },
      destination: {
        connection: `spanner://projects/${projectId}/instances/${instanceId}/databases/${databaseId}`,
        table: tableName,
      },
    })),
  };
}
