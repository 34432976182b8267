/** Splits a collection into ranges of `_id`, and reads them. */
import type { Collection, Range } from '../../bookmark/format.js';
import { idOf, keyOf } from '../../bson/key.js';
import { documentAt, field, numberAt, Type, Value } from '../../bson/reader.js';
import { compact, type Sequence } from '../../bson/sequence.js';
import type { Fields } from '../../bson/writer.js';
import type { ReadRequest, Size } from '../../engine/contracts.js';
import { queryAll } from '../cursor.js';
import { type Deployment, storageOf } from '../deployment.js';
import { noneIfRefused } from '../errors.js';
import { findCollection } from '../listing.js';
import type { Finder } from './finder.js';
import type { History } from './history.js';

const SAMPLES_PER_RANGE = 20;
const MAX_KEY = new Value(Type.maxKey, Buffer.alloc(0));

export class Ranges {
  constructor(
    private readonly deployment: Deployment,
    private readonly history: History,
    private readonly finder: Finder,
  ) {}

  /** An estimate, and zero for a collection that has since lost its name. */
  async measure(collection: Collection): Promise<Size> {
    const [stats] = await this.aggregate(collection, [
      { $collStats: { storageStats: {} } },
      { $project: { 'storageStats.size': 1, 'storageStats.count': 1, 'storageStats.timeseries.bucketCount': 1 } },
    ]);
    const storage = stats && documentAt(stats, 'storageStats');
    if (!storage) return { documents: 0, bytes: 0 };
    const buckets = numberAt(documentAt(storage, 'timeseries') ?? storage, 'bucketCount');
    return { documents: buckets ?? numberAt(storage, 'count') ?? 0, bytes: numberAt(storage, 'size') ?? 0 };
  }

  /** The first and last range are open, and each ends where the next begins, so no write can fall between them. */
  async split(collection: Collection, size: Size, parts: number): Promise<Range[]> {
    if (parts < 2 || isScanned(collection)) return [{}];
    const samples = parts * SAMPLES_PER_RANGE;
    // From 5% of a collection, $sample sorts all of it instead of picking at random: let it sort keys alone.
    const narrowing = samples > size.documents / 25 ? [{ $project: { _id: 1 } }] : [];
    const sampled = await this.aggregate(collection, [
      ...narrowing,
      { $sample: { size: samples } },
      { $group: { _id: '$_id' } },
      { $sort: { _id: 1 } },
    ]);
    // Another collection under that name could have sorted them by another collation.
    const found = await findCollection(this.deployment, collection.source);
    if (!found || found.kind === 'view' || found.id !== collection.id) return [{}];

    const keys = sampled.filter((key) => ![Type.minKey, Type.maxKey].some((type) => type === idOf(key).type));
    const step = Math.max(Math.ceil(keys.length / parts), 1);
    const bounds = keys.filter((_, index) => index > 0 && index % step === 0).map(keyOf);
    return [undefined, ...bounds].map((from, index) => ({ from, to: bounds[index] }));
  }

  async *read(collection: Collection, range: Range, request: ReadRequest): AsyncGenerator<Sequence> {
    let { documentBytes } = request;
    const more = () => ({ batchSize: request.batchSize(documentBytes) });
    for (const query of queriesFor(collection, range)) {
      const find = { ...query, ...more(), readConcern: this.history.readConcern(request.after) };
      for await (const batch of this.finder.find(collection, find, more, request.signal)) {
        const documents = compact(batch);
        if (documents.count === 0) continue;
        documentBytes = documents.bytes.length / documents.count;
        yield documents;
        if (!isScanned(collection) && idOf(documents.last).type === Type.maxKey) return;
      }
    }
  }

  /** Only for hints, so a refusal, as when the name has since gone or become a view's, gives nothing. */
  private async aggregate({ source, kind }: Collection, pipeline: Fields[]): Promise<Buffer[]> {
    const { database, name, fields } = storageOf(this.deployment, source, kind);
    const command = { aggregate: name, pipeline, cursor: {}, ...fields };
    const results = queryAll(this.deployment.connection, database, command, this.history.reading);
    return await results.catch(noneIfRefused);
  }
}

/** Read whole, in natural order: a capped collection to keep that order, a collated cluster for want of usable bounds. */
function isScanned({ kind, options }: Collection): boolean {
  return (
    kind === 'capped' || (kind === 'clustered' && options !== undefined && field(options, 'collation') !== undefined)
  );
}

/** A resumed range begins with its last durable document again, since index bounds cannot leave it out. */
function queriesFor(collection: Collection, { from, to, next }: Range): Fields[] {
  if (isScanned(collection)) return [{ hint: { $natural: 1 } }];
  const min = next ?? from;
  if (collection.kind === 'timeseries') {
    // Buckets are stored in the order of their ObjectIds, and 5.0 takes no index bounds on them.
    const filter = min || to ? { _id: { $gte: min && idOf(min), $lt: to && idOf(to) } } : undefined;
    return [{ filter, hint: { $natural: 1 } }];
  }
  // $gte matches one BSON type only, so mixed _ids would be skipped; index bounds cross types.
  const bounded = { min, max: to, hint: { _id: 1 } };
  if (!min || to) return [bounded];
  // With a min and no max, the server stops just short of MaxKey.
  const last = { filter: { _id: MAX_KEY } };
  return idOf(min).type === Type.maxKey ? [last] : [bounded, last];
}
