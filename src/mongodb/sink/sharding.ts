/** Shards the destination's collections, and spreads the empty ones over its shards. */
import pLimit from 'p-limit';
import type { Collection } from '../../bookmark/format.js';
import type { Fields } from '../../bson/writer.js';
import { MirrorError, TransientError } from '../../common/errors.js';
import { pause } from '../../engine/concurrency.js';
import { databaseOf } from '../../namespaces/namespace.js';
import { listChunks, listShards, readShardKey, readShardKeys } from '../cluster.js';
import { isAtLeast } from '../deployment.js';
import { Code, hasCode, PassingError, ServerError } from '../errors.js';
import { isEmpty } from '../listing.js';
import { render } from '../render.js';
import { isHashedFirst, isPrefix, isSameKey } from '../shard-key.js';
import type { Indexes } from './indexes.js';
import { indexKey } from './key-index.js';
import type { SinkOptions, Target } from './target.js';

/** The key that a collection gets, unless it has been sharded beforehand. */
export function wantedKey({ shardKeys }: SinkOptions, { source, kind, shardKey }: Collection): Buffer | undefined {
  return kind === 'timeseries' || kind === 'capped' ? undefined : (shardKeys.get(source) ?? shardKey);
}

/** A new attempt learns of a key that someone has given the destination's collection meanwhile. */
export async function requireKnownKey(
  { deployment }: Target,
  { destination, destinationKey }: Collection,
): Promise<void> {
  const key = await readShardKey(deployment, destination);
  if (key && !isSameKey(key, destinationKey))
    throw new TransientError(`the destination: ${destination} has a new shard key, ${render(key)}`);
}

/** The check at the start cannot know of a collection that the source shards later. */
const explainRefusal = (destination: string) => (error: unknown) => {
  if (!hasCode(error, Code.Unauthorized)) throw error;
  throw new MirrorError(
    `the destination's user may not shard ${destination}.`,
    'On the destination, grant it the role clusterManager on admin, then run the same line again.',
  );
};

const MOVE = { tries: 10, pauseMS: 500 };

export class Sharding {
  private readonly inTurn = pLimit(1);

  constructor(
    private readonly target: Target,
    private readonly indexes: Indexes,
  ) {}

  /** Someone may have sharded a collection, or the command line may have changed, since the last attempt. */
  async review(collections: Iterable<Collection>): Promise<void> {
    const { deployment, options } = this.target;
    if (!deployment.isSharded) return;
    const keys = await readShardKeys(deployment);
    for (const collection of collections) {
      if (!collection.destinationId) continue;
      collection.destinationKey = keys.get(collection.destination);
      if (options.shardKeys.has(collection.source))
        await this.indexes.whileIdle(collection, () => this.settle(collection));
    }
  }

  /** Learns how the collection of its name is sharded, and shards it if it should be and is not. Call while no build runs. */
  async settle(collection: Collection): Promise<void> {
    const { target } = this;
    const { deployment, options, log } = target;
    if (!deployment.isSharded) return;
    const { destination, source, kind } = collection;
    const [present, wanted] = [await readShardKey(deployment, destination), wantedKey(options, collection)];
    collection.destinationKey = present;
    if (present && wanted && !isSameKey(wanted, present)) {
      const why = options.shardKeys.has(source)
        ? `--shardKey gives ${render(wanted)}: --drop --forceDump starts again under that`
        : `the source has ${render(wanted)}`;
      log.warn(`${destination} keeps its shard key ${render(present)}, where ${why}.`);
    }
    if (!wanted || (present && !isSameKey(wanted, present))) return;
    if (!present) {
      const explain = explainRefusal(destination);
      if (!isAtLeast(deployment, 6))
        await target.change('admin', { enableSharding: databaseOf(destination) }).catch(explain);
      await indexKey(target, collection, wanted);
      await this.change({ shardCollection: destination, key: wanted, collation: { locale: 'simple' } }).catch(explain);
      collection.destinationKey = wanted;
    }
    // The server spreads a hashed key by itself.
    if (!isHashedFirst(wanted) && (await isEmpty(deployment, destination, kind))) await this.spread(collection, wanted);
  }

  /** The source has sharded it by that key, or refined its key to that. Call while no build runs. */
  async follow(collection: Collection, key: Buffer): Promise<void> {
    const { target } = this;
    const { shardKey: old, destinationKey, source, destination } = collection;
    // The copy may be newer than this change.
    if (old && isPrefix(key, old)) return this.settle(collection);
    if (old && isPrefix(old, key) && isSameKey(old, destinationKey) && !target.options.shardKeys.has(source)) {
      await indexKey(target, collection, key);
      await this.change({ refineCollectionShardKey: destination, key }).catch(explainRefusal(destination));
    }
    collection.shardKey = key;
    await this.settle(collection);
  }

  /** Call before it is dropped or replaced. */
  warnOfLostKey(collection: Collection): void {
    const { destination, destinationKey: key } = collection;
    if (!key || isSameKey(key, wantedKey(this.target.options, collection))) return;
    this.target.log.warn(
      `${destination} is dropped, and its own shard key ${render(key)} with it: only --shardKey gives that to a collection which takes its name.`,
    );
  }

  private async spread(collection: Collection, key: Buffer): Promise<void> {
    const { deployment, host, log } = this.target;
    const { destination } = collection;
    const [[first, second], shards] = await Promise.all([
      listChunks(deployment, destination, 2),
      listShards(deployment),
    ]);
    if (!first || second || shards.length < 2) return;
    const owners = [first.shard, ...shards.filter((shard) => shard !== first.shard)];
    const cuts = await host.spread(collection, key, shards.length);
    try {
      for (const { from } of cuts) await this.change({ split: destination, middle: from });
      const chunks = await listChunks(deployment, destination, cuts.length + 1);
      for (const [index, { part }] of cuts.entries()) {
        const { from, to } = chunks[index + 1] ?? {};
        if (part > 0) await this.move({ moveChunk: destination, bounds: [from ?? null, to ?? null], to: owners[part] });
      }
    } catch (error) {
      if (!(error instanceof ServerError || error instanceof PassingError)) throw error;
      log.warn(`${destination} is not spread over all shards, which is left to the balancer: ${error.message}`);
    }
  }

  /** A shard takes part in one move at a time, and the balancer makes its own. */
  private move(command: Fields): Promise<void> {
    return this.inTurn(async () => {
      for (let tries = 1; ; tries++) {
        try {
          return await this.change(command);
        } catch (error) {
          if (!(error instanceof PassingError) || tries === MOVE.tries) throw error;
          await pause(MOVE.pauseMS);
        }
      }
    });
  }

  private async change(command: Fields): Promise<void> {
    const { deployment, session } = this.target;
    await deployment.connection.command('admin', command, { session, socketTimeoutMS: 0 });
  }
}
