/** `trackingCollection`: for each source document, `{_id: {job, source: its key}, version, homes: [its keys on the destination]}`. */
import { refuseNewer, VERSIONS } from '../../bookmark/versions.js';
import { documentAt, items, numberAt } from '../../bson/reader.js';
import { build, type Fields } from '../../bson/writer.js';
import { MB } from '../../common/units.js';
import type { Claim, Ledger } from '../../jobs/contracts.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import { queryAll } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import { ServerError } from '../errors.js';
import { removal, replacement } from '../sink/statements.js';
import { MAJORITY } from '../sink/target.js';
import { type Bulk, durably, type Statement } from './bulk.js';
import { chunksOf } from './chunks.js';

const NEWER = { version: { $gt: VERSIONS.tracking } };

export class MongoLedger implements Ledger {
  constructor(
    private readonly deployment: Deployment,
    private readonly bulk: Bulk,
    private readonly namespace: string,
    /** Several jobs may share the collection. */
    private readonly job: string,
  ) {}

  async open(): Promise<void> {
    const indexes = [
      { key: { homes: 1 }, name: 'homes_1' },
      // It stays empty, and spares each start a scan.
      { key: { version: 1 }, name: 'version_1', partialFilterExpression: { version: { $gt: 1 } } },
    ];
    await this.command({ createIndexes: nameOf(this.namespace), indexes });
  }

  async checkVersion(): Promise<void> {
    const { deployment, namespace } = this;
    if (!deployment.privileges.allow('find', namespace)) return;
    const find = { find: nameOf(namespace), filter: { ...NEWER, '_id.job': this.job }, limit: 1 };
    const [entry] = await queryAll(deployment.connection, databaseOf(namespace), find);
    refuseNewer('tracking', entry && numberAt(entry, 'version'), `the tracking collection ${namespace}`);
  }

  claimsOf(keys: readonly Buffer[]): Promise<Claim[]> {
    return this.find(keys, (some) => ({ _id: { $in: some.map((source) => ({ job: this.job, source })) } }));
  }

  claimsOn(homes: readonly Buffer[]): Promise<Claim[]> {
    return this.find(homes, (some) => ({ homes: { $in: some }, '_id.job': this.job }));
  }

  async put(claims: readonly Claim[]): Promise<void> {
    const statements = claims.map(({ key, homes }): Statement => {
      const entry = build({ _id: { job: this.job, source: key }, version: VERSIONS.tracking, homes });
      return homes.length > 0
        ? { verb: 'update', bytes: replacement(entry, true) }
        : { verb: 'delete', bytes: removal(entry) };
    });
    const [refusal] = await this.bulk.send(this.namespace, statements);
    if (refusal) throw new ServerError('destination', `a write to ${this.namespace}`, refusal.code, refusal.message);
  }

  async clear(): Promise<void> {
    await this.command({ delete: nameOf(this.namespace), deletes: [{ q: { '_id.job': this.job }, limit: 0 }] });
  }

  private command(command: Fields): Promise<Buffer> {
    return this.deployment.connection.command(
      databaseOf(this.namespace),
      { ...command, writeConcern: MAJORITY },
      { socketTimeoutMS: 0 },
    );
  }

  private async find(keys: readonly Buffer[], filterOf: (some: Buffer[]) => Fields): Promise<Claim[]> {
    const entries: Buffer[][] = [];
    for (const some of chunksOf(keys, ({ length }) => length + this.job.length, 4 * MB, 5000)) {
      const command = {
        find: nameOf(this.namespace),
        filter: filterOf(some),
        batchSize: some.length + 1,
        ...(await durably(this.deployment)),
      };
      entries.push(await queryAll(this.deployment.connection, databaseOf(this.namespace), command));
    }
    return entries.flat().map((entry) => ({
      key: documentAt(documentAt(entry, '_id') ?? entry, 'source') ?? entry,
      homes: items(documentAt(entry, 'homes')),
    }));
  }
}
