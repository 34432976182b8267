/** A run's connections to MongoDB: one for each connection string and side. */

import { MB } from '../../common/units.js';
import type { Log } from '../../engine/contracts.js';
import type { Limits } from '../../engine/limits.js';
import type { Stores } from '../../jobs/contracts.js';
import type { Job, JobSettings, Stage } from '../../jobs/job.js';
import { routeBetween } from '../../namespaces/route.js';
import { connect } from '../connect.js';
import type { Connection } from '../connection.js';
import { type Deployment, examine } from '../deployment.js';
import { createSource } from '../source/source.js';
import { MongoInput } from './input.js';
import { letterCollection } from './letters.js';
import { MongoTable } from './table.js';

/** What a mirror's listing warns of, such as search indexes, a job does not carry anyway. */
const SILENT: Log = { debug() {}, info() {}, warn() {} };

export function mongoStores(job: Job, settings: JobSettings): Stores {
  const connections = new Map<string, Promise<Connection>>();
  const stallTimeoutMS = settings.stallTimeoutMS ?? job.load.stallTimeoutMS ?? 60_000;

  async function reach(side: 'source' | 'destination', uri: string): Promise<Deployment> {
    const connection = connections.get(side + uri) ?? connect(side, { uri, options: job.network }, stallTimeoutMS);
    connections.set(side + uri, connection);
    return examine(await connection);
  }

  const optionsOf = ({ source, destination }: Stage, limits: Limits) => ({
    ...routeBetween(source.namespace, destination.namespace),
    rangeBytes: settings.rangeBytes ?? 64 * MB,
    readOrder: 'auto' as const,
    nextThread: () => undefined,
    users: false,
    changes: settings.changes,
    batchSize: (entryBytes: number) => limits.toRead(limits.changeBytes, entryBytes),
  });

  return {
    async input(stage, limits) {
      const deployment = await reach('source', stage.source.uri);
      const { drop = [], mask = [] } = stage.fields ?? {};
      deployment.connection.hidesValues ||= drop.length + mask.length > 0;
      return new MongoInput(
        deployment,
        stage.source.namespace,
        createSource(deployment, optionsOf(stage, limits), SILENT),
      );
    },
    async table(stage) {
      const { uri, namespace } = stage.destination;
      const deployment = await reach('destination', uri);
      const tracking =
        stage.tracking === undefined
          ? undefined
          : { namespace: stage.tracking, owner: `${stage.source.namespace} -> ${namespace}` };
      return new MongoTable(deployment, namespace, tracking);
    },
    letters: async ({ uri, namespace }) => letterCollection(await reach('destination', uri), namespace, job.name),
    async close() {
      await Promise.allSettled([...connections.values()].map(async (connection) => (await connection).close()));
    },
  };
}
