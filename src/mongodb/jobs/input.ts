/** A collection, a view or a time series as a job reads it. */
import { hash } from 'node:crypto';
import { identityOf, idOf, keyOf } from '../../bson/key.js';
import { asNumber, documentAt, field, fields, flagAt, numberAt, stringAt, Type } from '../../bson/reader.js';
import { compact, split } from '../../bson/sequence.js';
import { build, type Fields, fromEntries, timestamp, type Writable } from '../../bson/writer.js';
import { ExitCode, MirrorError } from '../../common/errors.js';
import { MB } from '../../common/units.js';
import type { CollectionSpec } from '../../engine/changes.js';
import type { Blocker, CopyBatch, ReadRequest, Size, Source, Stored } from '../../engine/contracts.js';
import type { Position } from '../../engine/position.js';
import type { Input, Query } from '../../jobs/contracts.js';
import type { Outline } from '../../jobs/stores/contracts.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import { recycle } from '../buffers.js';
import { clusterBlockers } from '../cluster.js';
import type { CommandOptions } from '../connection.js';
import { Cursor, queryAll, queryBatches } from '../cursor.js';
import type { Deployment } from '../deployment.js';
import { noneIfRefused, ServerError } from '../errors.js';
import { idFilters } from '../id-filters.js';
import { findCollection } from '../listing.js';
import { isScanned } from '../source/ranges.js';
import { chunksOf } from './chunks.js';

/** A filter that an index serves is sorted by the server, and not laid over a scan, up to this share of the collection. */
const SELECTIVE_SHARE = 0.1;
const SELECTIVE_DOCUMENTS = 1000;
const MATCHED_BYTES = 4 * MB;

export class MongoInput implements Input {
  private readonly database: string;
  private readonly name: string;
  private readonly reading: CommandOptions;
  /** A view and a time series have no documents of their own to scan. */
  private isDerived = false;

  constructor(
    private readonly deployment: Deployment,
    private readonly namespace: string,
    private readonly source: Source,
  ) {
    [this.database, this.name] = [databaseOf(namespace), nameOf(namespace)];
    // Whatever a query does first may take as long as all of it.
    const readPreference = deployment.isSharded ? undefined : deployment.connection.client.readPreference;
    this.reading = { readPreference, socketTimeoutMS: 0 };
  }

  async describe(): Promise<CollectionSpec | undefined> {
    const { namespace } = this;
    const found = await findCollection(this.deployment, namespace);
    if (!found) return undefined;
    this.isDerived = found.kind === 'view' || found.kind === 'timeseries';
    const id = found.kind === 'view' ? hash('sha256', namespace).slice(0, 32) : found.id;
    const spec = this.isDerived ? undefined : await this.source.describe(id, namespace);
    // The order of a capped collection is nothing to a job.
    const kind = found.kind === 'clustered' ? found.kind : 'plain';
    return {
      id,
      namespace,
      kind,
      options: Buffer.from(found.options),
      indexes: spec?.indexes ?? [],
      shardKey: spec?.shardKey,
    };
  }

  async outline(): Promise<Outline> {
    const indexes = ((await this.describe())?.indexes ?? []).map((index) => {
      const key = fields(documentAt(index, 'key') ?? index);
      const isPlain =
        key.every(([path, order]) => asNumber(order) !== undefined && !path.includes('$**')) &&
        !field(index, 'partialFilterExpression');
      return {
        name: stringAt(index, 'name') ?? '',
        paths: isPlain ? key.map(([path]) => path) : [],
        isUnique: flagAt(index, 'unique'),
      };
    });
    return { key: ['_id'], sets: [], indexes };
  }

  async blockers(query: Query, isFollowed: boolean): Promise<Blocker[]> {
    const { deployment, namespace } = this;
    const { privileges } = deployment;
    if (!privileges.allow('find', namespace) || !privileges.allow('listCollections', `${this.database}.`)) {
      const cause = `the source's user (${privileges.users.join(', ')}) may not read ${namespace}.`;
      return [{ cause, remedy: `On the source, grant it the role read on ${this.database}.` }];
    }
    await this.describe();
    if (isFollowed && (!deployment.isReplicated || this.isDerived)) {
      const cause = `${namespace} is ${this.isDerived ? 'a view or a time series' : 'on a standalone server'}, whose changes a realtime job cannot follow.`;
      return [{ cause, remedy: `Use a schedule${this.isDerived ? '' : ', or make it a one-member replica set'}.` }];
    }
    const blockers = isFollowed ? await this.source.blockers() : clusterBlockers(deployment);
    return [...blockers, ...(await this.tryQuery(query, isFollowed))];
  }

  mayRepeat({ pipeline }: Query): boolean {
    return pipeline !== undefined || this.isDerived;
  }

  async start(isFollowed: boolean): Promise<Position> {
    return isFollowed ? (await this.source.catalog()).position : this.source.now();
  }

  async clock(): Promise<number> {
    const time = field(await this.deployment.connection.command('admin', { isMaster: 1 }), 'localTime');
    if (!time) throw new Error('the source does not tell its time');
    return Number(time.bytes.readBigInt64LE(0));
  }

  async outermost(path: string, filter: Buffer, end: 'highest' | 'lowest'): Promise<Buffer | undefined> {
    const by = (value: number) => fromEntries([[path, value]]);
    const command = {
      find: this.name,
      filter,
      sort: by(end === 'highest' ? -1 : 1),
      projection: by(1),
      limit: 1,
      ...this.after(await this.source.now()),
    };
    return (await queryAll(this.deployment.connection, this.database, command, this.reading))[0];
  }

  async *current(keys: readonly Buffer[], { filter, pipeline }: Query): AsyncGenerator<Buffer[]> {
    for (const ids of idFilters(keys)) {
      const command = pipeline
        ? this.aggregation([...pipeline, { $match: ids }], keys.length + 1)
        : { find: this.name, filter: filter ? { $and: [ids, filter] } : ids, batchSize: keys.length + 1 };
      yield* queryBatches(
        this.deployment.connection,
        this.database,
        { ...command, ...this.after(await this.source.now()) },
        this.reading,
      );
    }
  }

  /** On the collection, so under its collation. `$facet` gives one document even of none; `$documents` needs 5.1. */
  async matching(documents: readonly Buffer[], filter: Buffer): Promise<Set<string>> {
    const found = new Set<string>();
    for (const chunk of chunksOf(documents, (document) => document.length, MATCHED_BYTES)) {
      const pipeline: Fields[] = [
        { $match: { _id: { $in: [] } } },
        { $facet: { none: [{ $limit: 1 }] } },
        { $project: { all: { $literal: chunk } } },
        { $unwind: '$all' },
        { $replaceRoot: { newRoot: '$all' } },
        { $match: filter },
        { $project: { _id: 1 } },
      ];
      const keys = await queryAll(
        this.deployment.connection,
        this.database,
        this.aggregation(pipeline, chunk.length + 1),
      );
      for (const key of keys) found.add(identityOf(key));
    }
    return found;
  }

  sourceOf(query: Query): Source {
    const { source } = this;
    const { filter } = query;
    const isQueried = async (collection: Stored) =>
      query.pipeline !== undefined ||
      this.isDerived ||
      isScanned(collection) ||
      (await selective(collection)) !== undefined;
    let counted: Size | undefined | null = null;
    const selective = async (collection: Stored) => {
      if (counted === null)
        counted =
          filter && !this.isDerived ? await this.countIfSelective(filter, await source.measure(collection)) : undefined;
      return counted;
    };
    return {
      ...source,
      describe: async (id, namespace) => {
        const spec = await source.describe(id, namespace);
        return spec?.kind === 'capped' ? { ...spec, kind: 'plain' } : spec;
      },
      shardKeyOf: async (collection) => (this.isDerived ? undefined : source.shardKeyOf(collection)),
      measure: async (collection) => (await selective(collection)) ?? source.measure(collection),
      split: async (collection, ...rest) =>
        (await isQueried(collection)) ? [{ queried: true }] : source.split(collection, ...rest),
      read: (collection, range, request) =>
        range.queried
          ? this.results(query, range.next, request)
          : source.read(collection, range, { ...request, filter }),
    };
  }

  private async countIfSelective(filter: Buffer, whole: Size): Promise<Size | undefined> {
    const ask = (command: Fields) =>
      this.deployment.connection.command(this.database, command, this.reading).then((reply) => [reply], noneIfRefused);
    const [plan] = await ask({ explain: { find: this.name, filter }, verbosity: 'queryPlanner' });
    if (!plan || documentAt(plan, 'queryPlanner')?.includes('COLLSCAN') || filter.includes('$where\0'))
      return undefined;
    // A text search cannot be laid over another index.
    const limit = filter.includes('$text\0')
      ? undefined
      : Math.ceil(Math.max(whole.documents * SELECTIVE_SHARE, SELECTIVE_DOCUMENTS));
    const [reply] = await ask({ count: this.name, query: filter, limit });
    const documents = reply && numberAt(reply, 'n');
    if (documents === undefined || documents === limit) return undefined;
    return { documents, bytes: (documents * whole.bytes) / (whole.documents || 1) };
  }

  /** Sorted by `_id`, so that they can be resumed. `$expr` compares across types, as the sort does. */
  private async *results(
    { filter = build({}), pipeline }: Query,
    next: Buffer | undefined,
    request: ReadRequest,
  ): AsyncGenerator<CopyBatch> {
    const { size, signal, after } = request;
    const rest = next ? [{ $match: { $expr: { $gte: ['$_id', { $literal: idOf(next) }] } } }] : [];
    const stages = [...(pipeline ?? [{ $match: filter }]), ...rest, { $sort: { _id: 1 } }];
    let documentBytes = size.documents > 0 ? size.bytes / size.documents : 1024;
    const command = { ...this.aggregation(stages, request.batchSize(documentBytes)), ...this.after(after) };
    const cursor = new Cursor(this.deployment.connection, this.database, command, { ...this.reading, signal });
    try {
      while (cursor.isOpen) {
        const array = await cursor.next({ batchSize: request.batchSize(documentBytes) });
        const documents = compact(array);
        if (documents.count === 0) continue;
        for (const document of split(documents.bytes)) this.requireId(document);
        documentBytes = documents.bytes.length / documents.count;
        yield { ...documents, next: keyOf(documents.last), release: () => recycle(array) };
      }
    } finally {
      cursor.close();
    }
  }

  private requireId(document: Buffer): void {
    const type = field(document, '_id')?.type;
    if (type !== undefined && type !== Type.array && type !== Type.regex) return;
    throw new MirrorError(
      `a result of the query on ${this.namespace} has ${type === undefined ? 'no _id' : 'an _id that no document can have'}, and a job resumes and retries by that.`,
      'Keep the _id in the aggregation, or set one that is the same in every run.',
    );
  }

  private async tryQuery({ filter, pipeline }: Query, isFollowed: boolean): Promise<Blocker[]> {
    const command = pipeline ? this.aggregation(pipeline, 0) : { find: this.name, filter, batchSize: 0 };
    const cursor = new Cursor(this.deployment.connection, this.database, command, this.reading);
    let limitation = '';
    try {
      await cursor.next().finally(() => cursor.close());
      limitation = ' in realtime';
      if (isFollowed && filter) await this.matching([build({ _id: 0 })], filter);
      return [];
    } catch (error) {
      if (!(error instanceof ServerError)) throw error;
      const cause = `the source refuses the job's ${pipeline ? 'aggregation' : 'filter'} on ${this.namespace}${limitation}: ${error.reason}`;
      return [{ cause, remedy: 'Correct it in the job file. Nothing was written.', exitCode: ExitCode.usage }];
    }
  }

  private aggregation(pipeline: readonly Writable[], batchSize: number): Fields {
    return { aggregate: this.name, pipeline, allowDiskUse: true, cursor: { batchSize } };
  }

  private after(position: Position): Fields {
    const afterClusterTime = position ? timestamp(position) : undefined;
    return this.deployment.isReplicated ? { readConcern: { level: 'majority', afterClusterTime } } : {};
  }
}
