import { pause } from '../../engine/concurrency.js';
import { isNamed } from '../failures.js';
import type { Service } from '../service.js';
import { historyLost } from './cursor.js';

/** The service allows ten calls a second. */
const PAGE_INTERVAL_MS = 100;

export interface Shard {
  readonly id: string;
  readonly parent: string | undefined;
  readonly isClosed: boolean;
}

export interface Listing {
  /** It has the shards that there were by this time. */
  readonly at: number;
  readonly status: string | undefined;
  readonly createdAt: number | undefined;
  readonly shards: ReadonlyMap<string, Shard>;
}

export async function listShards(service: Service, arn: string, signal?: AbortSignal): Promise<Listing> {
  const at = service.now();
  const shards = new Map<string, Shard>();
  for (let last: string | undefined; ; await pause(PAGE_INTERVAL_MS, signal)) {
    const input = { StreamArn: arn, ExclusiveStartShardId: last };
    const { StreamDescription: stream } = await service
      .call('DescribeStream', (options) => service.streams.describeStream(input, options), signal)
      .catch((error: unknown) => {
        throw isNamed(error, 'ResourceNotFoundException') ? historyLost(`the stream ${arn} no longer exists`) : error;
      });
    for (const { ShardId: id = '', ParentShardId: parent, SequenceNumberRange: range } of stream?.Shards ?? [])
      shards.set(id, { id, parent: parent || undefined, isClosed: Boolean(range?.EndingSequenceNumber) });
    last = stream?.LastEvaluatedShardId;
    if (!last)
      return { at, shards, status: stream?.StreamStatus, createdAt: stream?.CreationRequestDateTime?.getTime() };
  }
}
