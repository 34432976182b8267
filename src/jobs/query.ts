import { items } from '../bson/reader.js';
import { build, type Fields, fromEntries } from '../bson/writer.js';
import type { Query } from './contracts.js';
import type { Times } from './file/values.js';
import type { Stage } from './job.js';

export const condition = (path: string, test: Fields) => fromEntries([[path, test]]);
export const allOf = (...filters: (Buffer | undefined)[]) =>
  build({ $and: [{}, ...filters.filter((one) => one !== undefined)] });

/** Without `since`, it is all that the stage could ever read. */
export function queryOf({ filter, aggregation, incremental }: Stage, times: Times): Query {
  if (aggregation) return { pipeline: items(aggregation.fill(times).bytes) };
  const given = filter?.fill(times).bytes;
  const path = filter?.hasSince ? undefined : incremental?.field;
  if (path !== undefined && times.since) return { filter: allOf(given, condition(path, { $gte: times.since })) };
  return { filter: given && given.length > 5 ? given : undefined };
}
