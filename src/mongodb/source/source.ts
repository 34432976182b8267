import type { CollectionSpec } from '../../engine/changes.js';
import type { Log, Source } from '../../engine/contracts.js';
import { databaseOf } from '../../namespaces/namespace.js';
import { queryAll } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import { isAtLeast } from '../deployment.js';
import { isPatch, patch } from '../patch.js';
import { type Access, readsStream, sourceBlockers, watchedDatabase } from './access.js';
import { decodePage } from './oplog-decoder.js';
import { OplogHistory } from './oplog-history.js';
import type { RangeOptions } from './ranges.js';
import { createReader } from './reader.js';
import { spreadOf } from './spread.js';
import { StreamHistory } from './stream-history.js';

export interface SourceOptions extends RangeOptions, Access {
  /** How many changes of that mean size to ask for at once. */
  batchSize(entryBytes: number): number;
}

/** A replica set or a sharded cluster; or a standalone server, which can only be copied. */
export function createSource(deployment: Deployment, options: SourceOptions, log: Log): Source {
  const { connection } = deployment;
  const isStream = readsStream(deployment, options);
  const history = isStream ? new StreamHistory(deployment, watchedDatabase(options)) : new OplogHistory(deployment);
  const reader = createReader(deployment, history, options.selection, options, log);
  const isOld = isStream && !isAtLeast(deployment, 6);
  const whyNot = ({ kind, namespace }: CollectionSpec) => {
    if (isOld && kind === 'timeseries') return 'before 6.0 a change stream leaves out time series';
    const isUnseen = isStream && databaseOf(namespace) === 'admin';
    return isUnseen ? 'a change stream leaves out the database admin' : undefined;
  };
  const judged = (spec: CollectionSpec) => ({ ...spec, unsupported: spec.unsupported ?? whyNot(spec) });
  return {
    ...reader,
    async catalog(isPartial) {
      const catalog = await reader.catalog(isPartial);
      return { ...catalog, collections: catalog.collections.map(judged) };
    },
    describe: (id, namespace) => reader.describe(id, namespace).then((spec) => spec && judged(spec)),
    identity: deployment.identity,
    instance: deployment.instance,
    isLive: deployment.isReplicated,
    hasGaps: isStream,
    stall: () => connection.stall(),
    blockers: () => sourceBlockers(deployment, options),
    shardKeyOf: async ({ id, source }) =>
      deployment.isSharded ? (await reader.describe(id, source))?.shardKey : undefined,
    window: () => history.window(),
    positionBefore: (position) => history.positionBefore(position),
    requireHistory: (position) => history.requireHistory(position),
    log: (after, signal) => history.log(options, after, signal),
    decode: decodePage,
    patch: (document, update) => (isPatch(update) ? patch(document, [update]) : undefined),
    spread: (collection, key, shards) => spreadOf(deployment, collection, key, shards),
    accounts: (type, after, name) =>
      queryAll(connection, 'admin', {
        find: `system.${type}s`,
        filter: { _id: name },
        readConcern: history.readConcern(after),
      }),
  };
}
