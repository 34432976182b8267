/** The bodies that the routes take, and what each asks of `Control`. */

import * as z from 'zod';
import { BLOCKING_MODES, CLUSTERS, INDEX_MODES } from '../bookmark/states.js';
import type { StartRequest } from '../control/contracts.js';
import { Renames } from '../namespaces/renames.js';
import { formatShardKey } from '../namespaces/shard-keys.js';
import { DATABASE, FILTER, patternsOf } from './filters.js';
import { RequestError } from './replies.js';

const SHOWN_PROBLEMS = 5;

export const EMPTY = z.strictObject({});

export const COMMIT = z.strictObject({
  blockWrites: z.boolean().optional(),
  timeoutSeconds: z.number().positive().max(86_400).optional(),
});

export const REVERSE = z.strictObject({ force: z.boolean().optional() });

export const LIMITS = z.strictObject({
  maxDocsPerSecond: z.int().min(1).max(1e9).nullish(),
  maxBytesPerSecond: z.int().min(1).nullish(),
  loadLevel: z.int().min(1).max(4).nullish(),
});

const REMAPPED = z.strictObject({ database: DATABASE });

const KEY_FIELD = z.record(z.string(), z.literal([1, 'hashed']));
const SHARDING_ENTRY = z.strictObject({
  database: DATABASE,
  collection: z.string().min(1),
  shardCollection: z.strictObject({ key: z.array(KEY_FIELD).min(1) }),
});

const START = z.strictObject({
  source: z.enum(CLUSTERS),
  destination: z.enum(CLUSTERS),
  reversible: z.boolean().optional(),
  enableUserWriteBlocking: z.literal([true, false, ...BLOCKING_MODES]).optional(),
  buildIndexes: z.enum(INDEX_MODES).optional(),
  verification: z
    .union([z.boolean(), z.strictObject({ enabled: z.boolean().optional() })], 'expected a boolean or {"enabled": …}')
    .optional(),
  // Other data on the destination is always tolerated.
  preExistingDestinationData: z.boolean().optional(),
  skipDiskSpaceCheck: z.boolean().optional(),
  includeNamespaces: z.array(FILTER).optional(),
  excludeNamespaces: z.array(FILTER).optional(),
  namespaceRemap: z.array(z.strictObject({ from: REMAPPED, to: REMAPPED })).optional(),
  sharding: z
    .strictObject({
      // A shard key always gets the index that it needs.
      createSupportingIndexes: z.boolean().optional(),
      shardingEntries: z.array(SHARDING_ENTRY).optional(),
    })
    .optional(),
});

export function startRequestOf(body: unknown): StartRequest {
  const start = validated(START, body);
  const { source, enableUserWriteBlocking: blocking, verification, namespaceRemap } = start;
  if (source === start.destination) {
    throw new RequestError(400, `source and destination are both ${source}.`, 'Give one cluster0, the other cluster1.');
  }
  const renames = namespaceRemap?.map(({ from, to }) => `${from.database}=${to.database}`) ?? [];
  new Renames(renames);
  const shardKeys = start.sharding?.shardingEntries?.map(({ database, collection, shardCollection }) =>
    formatShardKey(
      `${database}.${collection}`,
      shardCollection.key.flatMap((field) => Object.entries(field)),
    ),
  );
  return {
    source,
    ...patternsOf(start.includeNamespaces, start.excludeNamespaces),
    renames: renames.length > 0 ? renames : undefined,
    shardKeys: shardKeys?.length ? shardKeys : undefined,
    blocking: blocking === true ? 'sourceAndDestination' : blocking === false ? 'none' : blocking,
    indexes: start.buildIndexes,
    verify: typeof verification === 'object' ? verification.enabled : verification,
    reversible: start.reversible,
    skipDiskSpaceCheck: start.skipDiskSpaceCheck,
  };
}

export function validated<Body>(schema: z.ZodType<Body>, body: unknown): Body {
  const result = schema.safeParse(body);
  if (result.success) return result.data;
  const problems = result.error.issues.flatMap(describe).slice(0, SHOWN_PROBLEMS);
  const fields = schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
  throw new RequestError(
    400,
    `${problems.join('; ')}.`,
    fields.length > 0 ? `Correct the body. This call takes ${fields.join(', ')}.` : 'Send { } or no body.',
  );
}

/** Never a value, nor a key that is no plain word: either may be a misplaced secret. */
function describe(issue: z.core.$ZodIssue): string[] {
  const path = z.core.toDotPath(issue.path);
  if (issue.code !== 'unrecognized_keys') {
    return [`${path || 'the body'}: ${issue.message.replace(/^Invalid (input|option): /, '')}`];
  }
  const place = path ? ` in ${path}` : '';
  return issue.keys.map((key) => `unknown field${/^[\w-]{1,50}$/.test(key) ? ` "${key}"` : ''}${place}`);
}
