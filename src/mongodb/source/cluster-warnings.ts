/** What a sharded source has that its mirror will not. */

import pLimit from 'p-limit';
import { asString, documentAt, fields, stringAt } from '../../bson/reader.js';
import { formatList } from '../../common/units.js';
import type { CollectionSpec } from '../../engine/changes.js';
import type { Log } from '../../engine/contracts.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import { readConfig } from '../cluster.js';
import { queryAll } from '../cursor.js';
import { type Deployment, logicalNamespace } from '../deployment.js';
import { noneIfRefused } from '../errors.js';
import { differingOptions } from '../sink/index-spec.js';

export async function warnOfCluster(deployment: Deployment, collections: readonly CollectionSpec[], log: Log) {
  const sharded = collections.filter(({ shardKey }) => shardKey);
  const tags = await readConfig(deployment, 'tags', { projection: { ns: 1 } });
  const names = new Set(tags.map((tag) => logicalNamespace(stringAt(tag, 'ns') ?? '')));
  const zoned = sharded.map(({ namespace }) => namespace).filter((namespace) => names.has(namespace));
  if (zoned.length > 0) {
    log.warn(
      `the zones of ${formatList(zoned)} are not carried over, since they name the source's shards. To keep them, shard those collections on the destination beforehand, with their zones.`,
    );
  }
  const plain = sharded.filter(({ kind }) => kind !== 'timeseries');
  await pLimit(16).map(plain, ({ namespace }) => warnOfUnevenIndexes(deployment, namespace, log));
}

/** `listIndexes` gives those of one shard. */
async function warnOfUnevenIndexes({ connection, privileges }: Deployment, namespace: string, log: Log) {
  if (!privileges.allow('indexStats', namespace)) {
    return log.warn(
      "indexes that differ between the source's shards cannot be told: its user lacks the role clusterMonitor.",
    );
  }
  const pipeline = [
    { $indexStats: {} },
    { $group: { _id: '$name', shards: { $addToSet: '$shard' }, specs: { $push: '$spec' } } },
    { $sort: { _id: 1 } },
  ];
  const command = { aggregate: nameOf(namespace), pipeline, cursor: {} };
  const groups = await queryAll(connection, databaseOf(namespace), command).catch(noneIfRefused);
  const listOf = (group: Buffer, name: string) => fields(documentAt(group, name) ?? group).map(([, value]) => value);
  const all = new Set(groups.flatMap((group) => listOf(group, 'shards').map(asString)));
  for (const group of groups) {
    const [first, ...others] = listOf(group, 'specs').map(({ bytes }) => bytes);
    const isAlike = first && others.every((other) => differingOptions(first, other).length === 0);
    if (isAlike && others.length + 1 === all.size) continue;
    log.warn(
      `the index ${stringAt(group, '_id')} of ${namespace} is not the same on all of the source's shards, or is being built. The destination gets the indexes of one shard: create or drop it through the source's mongos to settle that.`,
    );
  }
}
