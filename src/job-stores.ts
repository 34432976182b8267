/** Finds each place of a job its connector, and loads that only then. */
import type { Log } from './engine/contracts.js';
import type { Stores } from './jobs/contracts.js';
import type { StoreName, TableKeys } from './jobs/file/table-keys.js';
import type { Job, JobSettings, Stage } from './jobs/job.js';
import type { Connector, ConnectorContext } from './jobs/stores/contracts.js';
import { FeedInput } from './jobs/stores/input.js';
import { ReceiverTable } from './jobs/stores/table.js';
import { mongoStores } from './mongodb/jobs/stores.js';

const CONNECTORS: Record<StoreName, () => Promise<Connector>> = {
  dynamodb: async () => (await import('./dynamodb/connector.js')).dynamodb,
  spanner: async () => (await import('./spanner/connector.js')).spanner,
  mysql: async () => (await import('./mysql/connector.js')).mysql,
};

async function hintsOf({ source: { table }, module, fields }: Stage): Promise<TableKeys> {
  const hints = table && (await (await CONNECTORS[table.store]()).hintsOf?.(table.keys));
  // A transform may send a row to any table.
  return { ...hints, ...((module || fields) && { tables: undefined }) };
}

export function storesOf(job: Job, settings: JobSettings, log: Log): Stores {
  const mongo = mongoStores(job, settings);
  const opened: { close(): Promise<void> }[] = [mongo];
  const context: ConnectorContext = {
    log,
    segment: settings.segment,
    stallTimeoutMS: settings.stallTimeoutMS ?? job.load.stallTimeoutMS ?? 60_000,
  };
  return {
    async input(stage, limits) {
      const { uri, namespace, table } = stage.source;
      const feed = table && (await (await CONNECTORS[table.store]()).feed?.({ uri, keys: table.keys }, context));
      if (!feed) return mongo.input(stage, limits);
      opened.push(feed);
      return new FeedInput(feed, namespace, limits.parallel);
    },
    async table(stage, limits) {
      const { uri, namespace, table } = stage.destination;
      if (!table) return mongo.table(stage, limits);
      const keys = { ...(await hintsOf(stage)), ...table.keys };
      const receiver = await (await CONNECTORS[table.store]()).receiver({ uri, keys }, context);
      opened.push(receiver);
      return new ReceiverTable(receiver, namespace);
    },
    letters: (place) => mongo.letters(place),
    async close() {
      await Promise.allSettled(opened.map((one) => one.close()));
    },
  };
}
