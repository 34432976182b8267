/** Where a stream has been read to. Only sequence numbers say where to go on: a record's time is approximate. */
import { documentAt, flagAt, items, numberAt, stringAt } from '../../bson/reader.js';
import { build } from '../../bson/writer.js';
import { ExitCode, MirrorError } from '../../common/errors.js';

const MINUTE_MS = 60_000;
/** The service's 24 hours, less room for its approximate times. */
export const RETENTION_MS = (24 * 60 - 5) * MINUTE_MS;
/** Records from this long before the start are replayed too, which is harmless, since their times may be too early. */
export const OVERLAP_MS = 2 * MINUTE_MS;

export interface Checkpoint {
  readonly id: string;
  readonly parent?: string | undefined;
  /** The sequence number of the last record that was read. */
  after?: string | undefined;
  /** That record's time, or else one before the shard began. */
  at?: number | undefined;
  isDone?: boolean;
  /** Every record so far, in it and in its ancestors, was from before `since`, and was passed over. */
  isEarly: boolean;
  /** It was closed at the start, so its early records may be trimmed at any moment. */
  readonly isOld?: boolean;
}

export interface Cursor {
  readonly arn: string;
  /** The copy has all that happened before this time. */
  readonly since: number;
  reach: number;
  readonly shards: Map<string, Checkpoint>;
}

export const formatCursor = ({ arn, since, reach, shards }: Cursor): Buffer =>
  build({
    arn,
    since,
    reach,
    shards: [...shards.values()].map(({ id, parent, after, at, isDone, isEarly, isOld }) => ({
      id,
      parent,
      ...(isDone ? { isDone } : { after, at, isOld: isOld || undefined }),
      isEarly: isEarly || undefined,
    })),
  });

export function parseCursor(bytes: Buffer): Cursor {
  const [arn, since, reach] = [stringAt(bytes, 'arn'), numberAt(bytes, 'since'), numberAt(bytes, 'reach')];
  if (arn === undefined || since === undefined || reach === undefined)
    throw historyLost('the bookmark has no position in a stream of DynamoDB');
  const shards = items(documentAt(bytes, 'shards')).map(
    (shard): Checkpoint => ({
      id: stringAt(shard, 'id') ?? '',
      parent: stringAt(shard, 'parent'),
      after: stringAt(shard, 'after'),
      at: numberAt(shard, 'at'),
      isDone: flagAt(shard, 'isDone'),
      isEarly: flagAt(shard, 'isEarly'),
      isOld: flagAt(shard, 'isOld'),
    }),
  );
  return { arn, since, reach, shards: new Map(shards.map((shard) => [shard.id, shard])) };
}

export const historyLost = (cause: string) =>
  new MirrorError(`${cause}.`, 'Run the job with --forceDump, which copies everything again.', ExitCode.historyLost);
