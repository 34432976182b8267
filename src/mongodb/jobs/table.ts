/** A collection as a job writes it. */
import { documentAt, fields, flagAt, numberAt, stringAt, type Value } from '../../bson/reader.js';
import { build, fromEntries } from '../../bson/writer.js';
import { MB } from '../../common/units.js';
import type { Blocker } from '../../engine/contracts.js';
import type { Table, Write } from '../../jobs/contracts.js';
import type { Match } from '../../jobs/job.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import { clusterBlockers, readShardKey } from '../cluster.js';
import { queryAll, queryBatches } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import { Code, ignoring } from '../errors.js';
import { findCollection, type Listed, listIndexes } from '../listing.js';
import { KeyFields } from '../shard-key.js';
import { clear } from '../sink/clear.js';
import { probeFeatures } from '../sink/features.js';
import { watchSecondaries } from '../sink/secondaries.js';
import { MAJORITY } from '../sink/target.js';
import { Bulk, durably } from './bulk.js';
import { chunksOf } from './chunks.js';
import { MongoLedger } from './ledger.js';
import { TableWrites } from './table-writes.js';

const WITHOUT_CASE = build({ locale: 'en', strength: 2 });
/** The server plans each branch of an `$or` on its own. */
const LOOK_UP = { bytes: 4 * MB, keys: 5000, compositeKeys: 200 };

export class MongoTable implements Table {
  readonly side: Table['side'];
  readonly ledger: MongoLedger | undefined;
  private readonly bulk: Bulk;
  private found: Listed | undefined;
  private shardKey: KeyFields | undefined;
  private writes: TableWrites | undefined;

  constructor(
    private readonly deployment: Deployment,
    private readonly namespace: string,

    tracking: { namespace: string; owner: string } | undefined,
  ) {
    const { identity, instance, connection } = deployment;
    this.side = {
      identity,
      instance,
      stall: () => connection.stall(),
      secondaries: watchSecondaries(connection.client),
    };
    this.bulk = new Bulk(deployment);
    this.ledger = tracking && new MongoLedger(deployment, this.bulk, tracking.namespace, tracking.owner);
  }

  get hasUniqueIds(): boolean {
    return !this.shardKey || this.shardKey.paths.length === 0;
  }

  async describe(): Promise<string | undefined> {
    const [found, key] = await Promise.all([
      findCollection(this.deployment, this.namespace),
      readShardKey(this.deployment, this.namespace),
    ]);
    [this.found, this.shardKey] = [found, key && new KeyFields(key)];
    return found?.kind === 'view' ? undefined : found?.id;
  }

  async blockers(mayDrop: boolean): Promise<Blocker[]> {
    const { deployment, namespace } = this;
    const { privileges } = deployment;
    const actions = ['find', 'insert', 'update', 'remove', ...(mayDrop ? ['dropCollection'] : [])];
    if (
      !actions.every((action) => privileges.allow(action, namespace)) ||
      !privileges.allow('listCollections', `${databaseOf(namespace)}.`)
    ) {
      const cause = `the destination's user (${privileges.users.join(', ')}) may not write ${namespace}.`;
      return [{ cause, remedy: `On the destination, grant it the role readWrite on ${databaseOf(namespace)}.` }];
    }
    await this.describe();
    const kind = { view: 'a view', timeseries: 'a time series, in which a repeated write would add a document' }[
      this.found?.kind as string
    ];
    const unfit = kind
      ? [{ cause: `${namespace} on the destination is ${kind}.`, remedy: 'Give the job a plain collection.' }]
      : [];
    return [...clusterBlockers(deployment), ...unfit];
  }

  async open(): Promise<string> {
    const { deployment, namespace } = this;
    if (!(await this.describe())) {
      const command = { create: nameOf(namespace), writeConcern: MAJORITY };
      await deployment.connection.command(databaseOf(namespace), command).catch(ignoring(Code.NamespaceExists));
      await this.describe();
    }
    const { found, shardKey } = this;
    if (!found || found.kind === 'view') throw new Error(`${namespace} could not be created`);
    const features = await probeFeatures(deployment, { destination: namespace, kind: 'plain' });
    const takesTransactions = deployment.isReplicated && found.kind !== 'capped';
    this.writes = new TableWrites(this.bulk, { namespace, id: found.id, features, shardKey, takesTransactions });
    await this.ledger?.open();
    return found.id;
  }

  drop(): Promise<void> {
    return clear(this.deployment, this.namespace);
  }

  async hasIndexFor(match: Match): Promise<boolean> {
    const wanted = describeCollation(this.collationOf(match));
    const idIndex = build({ key: { _id: 1 }, collation: this.found && documentAt(this.found.options, 'collation') });
    return [idIndex, ...((await listIndexes(this.deployment, this.namespace, 'plain')) ?? [])].some((index) => {
      const [[first = ''] = []] = fields(documentAt(index, 'key') ?? index);
      return (
        match.paths.includes(first) &&
        !flagAt(index, 'hidden') &&
        describeCollation(documentAt(index, 'collation')) === wanted
      );
    });
  }

  collatorOf(match: Match): Intl.Collator | undefined {
    const collation = this.collationOf(match);
    if (!collation) return undefined;
    const strength = numberAt(collation, 'strength') ?? 3;
    const hasCase = strength >= 3 || flagAt(collation, 'caseLevel');
    return new Intl.Collator((stringAt(collation, 'locale') ?? 'en').replace(/[_@].*/, ''), {
      sensitivity: strength === 1 ? (hasCase ? 'case' : 'base') : hasCase ? 'variant' : 'accent',
      numeric: flagAt(collation, 'numericOrdering'),
      ignorePunctuation: stringAt(collation, 'alternate') === 'shifted' && strength < 4,
    });
  }

  begin(earlier: readonly string[]): Promise<string[]> {
    return this.bulk.begin(earlier, this.namespace);
  }

  async find({ paths, ignoresCase }: Match, keys: readonly (readonly Value[])[]): Promise<Buffer[]> {
    const [path = '', other] = paths;
    const sizeOf = (key: readonly Value[]) => key.reduce((sum, { bytes }) => sum + bytes.length, 0);
    const found: Buffer[][] = [];
    for (const chunk of chunksOf(keys, sizeOf, LOOK_UP.bytes, other ? LOOK_UP.compositeKeys : LOOK_UP.keys)) {
      const filter = other
        ? { $or: chunk.map((key) => fromEntries(paths.map((one, index) => [one, { $eq: key[index] }]))) }
        : fromEntries([[path, { $in: chunk.flat() }]]);
      const command = {
        find: nameOf(this.namespace),
        filter,
        collation: ignoresCase ? WITHOUT_CASE : undefined,
        batchSize: chunk.length + 1,
      };
      // A document that is found to be right is not written again, so it must be one that cannot be rolled back.
      found.push(
        await queryAll(this.deployment.connection, databaseOf(this.namespace), {
          ...command,
          ...(await durably(this.deployment)),
        }),
      );
    }
    return found.flat();
  }

  write(groups: readonly (readonly Write[])[]) {
    if (!this.writes) throw new Error(`${this.namespace} was written before it was opened`);
    return this.writes.write(groups);
  }

  keys(): AsyncIterable<Buffer[]> {
    const command = { find: nameOf(this.namespace), projection: { _id: 1 } };
    return queryBatches(this.deployment.connection, databaseOf(this.namespace), command);
  }

  private collationOf({ ignoresCase }: Match): Buffer | undefined {
    return ignoresCase ? WITHOUT_CASE : this.found && documentAt(this.found.options, 'collation');
  }
}

function describeCollation(collation: Buffer | undefined): string {
  return collation ? `${stringAt(collation, 'locale')} ${numberAt(collation, 'strength')}` : '';
}
