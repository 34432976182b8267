/** Finds each place of a job its connector, and loads that only then. */
import type { Log } from '../engine/contracts.js';
import type { Stores } from '../jobs/contracts.js';
import type { StoreName } from '../jobs/file/table-keys.js';
import { type Job, type JobSettings, type Place, type Stage, storedNameOf } from '../jobs/job.js';
import type { Connector, ConnectorContext, Hints } from '../jobs/stores/contracts.js';
import { FeedInput } from '../jobs/stores/input.js';
import { KeyForms } from '../jobs/stores/key-forms.js';
import { ReceiverTable } from '../jobs/stores/table.js';
import { mongoStores } from '../mongodb/jobs/stores.js';

const CONNECTORS: Record<StoreName, () => Promise<Connector>> = {
  dynamodb: async () => (await import('../dynamodb/connector.js')).dynamodb,
  spanner: async () => (await import('../spanner/connector.js')).spanner,
  mysql: async () => (await import('../mysql/connector.js')).mysql,
};

const hintsOf = async ({ table }: Place): Promise<Hints> =>
  (table && (await (await CONNECTORS[table.store]()).hintsOf?.(table.keys))) ?? {};

/** None before `mirror schema` has written the mapping. One that cannot be read is the receiver's to report. */
const knownSets = ({ destination }: Stage) =>
  hintsOf(destination).then(
    ({ sets }) => sets,
    () => undefined,
  );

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
      const { uri, table } = stage.source;
      const sets =
        stage.destination.table?.keys.sets ?? (table?.store === 'dynamodb' ? await knownSets(stage) : undefined);
      const feed =
        table && (await (await CONNECTORS[table.store]()).feed?.({ uri, keys: { ...table.keys, sets } }, context));
      if (!feed) return mongo.input(stage, limits);
      opened.push(feed);
      return new FeedInput(feed, storedNameOf(stage.source), limits.parallel);
    },
    async table(stage, limits) {
      const { uri, namespace, table } = stage.destination;
      const { sets, tables, ignored = [] } = await hintsOf(stage.source);
      if (ignored.length > 0 && stage.conflicts === 'overwrite')
        log.warn(
          `the mapping ignores ${ignored.join(', ')}, so each document that this job writes to ${namespace} loses that. conflictResolution: merge keeps it.`,
        );
      // A tracking collection stores the source's name.
      const source = { ...stage.source, namespace: storedNameOf(stage.source) };
      if (!table) return mongo.table({ ...stage, source }, limits);
      // A transform may send a row to any table.
      const keys = { sets, tables: stage.module || stage.fields ? undefined : tables, ...table.keys };
      const receiver = await (await CONNECTORS[table.store]()).receiver({ uri, keys, shard: stage.shard?.id }, context);
      opened.push(receiver);
      return new ReceiverTable(
        receiver,
        stage.destination,
        new KeyForms(receiver, namespace, !stage.source.table, log),
      );
    },
    letters: (place) => mongo.letters(place),
    async close() {
      await Promise.allSettled(opened.map((one) => one.close()));
    },
  };
}
