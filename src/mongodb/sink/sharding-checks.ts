/** What stands in the way of sharding the destination's collections. */
import type { Collection } from '../../bookmark/format.js';
import { formatList } from '../../common/units.js';
import type { Blocker, Log } from '../../engine/contracts.js';
import { clusterBlockers, readShardKeys } from '../cluster.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import { render } from '../render.js';
import { allowsUnique, isSameKey } from '../shard-key.js';
import { collatorOf } from './collators.js';
import { isCarried, isUnique, nameOfIndex } from './index-spec.js';
import { wantedKey } from './sharding.js';
import type { SinkOptions } from './target.js';

/** With `drop`, how a collection is sharded now does not count. */
export async function shardingBlockers(
  deployment: Deployment,
  options: SinkOptions,
  collections: readonly Collection[],
  drop: boolean,
  log: Log,
): Promise<Blocker[]> {
  const blockers = [...clusterBlockers(deployment), ...ofTheLine(deployment, options)];
  if (!deployment.isSharded || collections.length === 0) return blockers;
  // The role clusterManager reads the shard keys too, so nothing else would tell.
  if (!deployment.privileges.allow('inprog') && clusterBlockers(deployment).length === 0) {
    log.warn(
      "a write that hangs on one of the destination's shards past a restart could land late: its user lacks the role clusterMonitor, which shows such writes.",
    );
  }
  const keys = drop ? new Map<string, Buffer>() : await readShardKeys(deployment);
  const forbidden: string[] = [];
  for (const collection of collections) {
    const { source, destination, kind, shardKey } = collection;
    const [present, wanted] = [keys.get(destination), wantedKey(options, collection)];
    blockers.push(...ofCollection(deployment, options, collection, present));
    if (wanted && !present && !deployment.privileges.allow('enableSharding', destination)) forbidden.push(destination);
    if (kind === 'timeseries' && shardKey)
      log.warn(`the time series ${source} is mirrored unsharded: shard ${destination} after the cutover.`);
  }
  if (forbidden.length === 0) return blockers;
  const cause = `the destination's user (${deployment.privileges.users.join(', ')}) may not shard ${formatList(forbidden)}.`;
  return [...blockers, { cause, remedy: 'On the destination, grant it the role clusterManager on admin.' }];
}

function* ofTheLine({ isSharded }: Deployment, options: SinkOptions): Generator<Blocker> {
  if (!isSharded && options.shardKeys.size > 0) {
    yield {
      cause: 'a shard key is given, and the destination is not a sharded cluster.',
      remedy: 'Give the address of a mongos as the destination, or leave --shardKey (sharding in the API) out.',
    };
  }
  if (options.consistent && (isSharded || options.sourceIsSharded)) {
    yield {
      cause: `--consistent cannot be kept with a sharded ${isSharded ? 'destination' : 'source'}.`,
      remedy: 'Leave it out. The destination is still exact whenever it has caught up.',
    };
  }
}

function* ofCollection(
  deployment: Deployment,
  options: SinkOptions,
  collection: Collection,
  present: Buffer | undefined,
): Generator<Blocker> {
  const { source, destination, kind, pendingIndexes } = collection;
  const given = options.shardKeys.get(source);
  if ((given ?? present) && (kind === 'capped' || kind === 'timeseries')) {
    yield {
      cause: `${source} is a ${kind === 'capped' ? 'capped collection, which cannot be sharded' : 'time series, which mirror writes only unsharded'}.`,
      remedy: present ? `Drop ${destination} on the destination.` : 'Leave its --shardKey out.',
    };
  }
  if (given && present && !isSameKey(given, present)) {
    yield {
      cause: `${destination} is sharded by ${render(present)} on the destination, and --shardKey gives ${render(given)}.`,
      remedy: 'Leave that --shardKey out, or add --drop.',
    };
  }
  const key = present ?? wantedKey(options, collection);
  for (const index of pendingIndexes) {
    if (!key || !isUnique(index) || !isCarried(index, options)) continue;
    // Before 7.0 a server builds it, and enforces it no better than the source did under the same key.
    const isCollated = collatorOf(index) && (isAtLeast(deployment, 7) || !isSameKey(key, collection.shardKey));
    if (!isCollated && allowsUnique(index, key)) continue;
    const why = isCollated ? 'it has a collation' : "it does not begin with the key's fields";
    yield {
      cause: `the unique index ${nameOfIndex(index)} of ${source} cannot be built under the shard key ${render(key)}: ${why}.`,
      remedy:
        'Choose another key, or drop that index on the source; or add --noIndexRestore and build the others yourself.',
    };
  }
}
