/** Splits a collection into ranges of `_id`, and reads them. */
import type { Range } from '../../bookmark/format.js';
import { idOf, keyOf } from '../../bson/key.js';
import { field, Type, Value } from '../../bson/reader.js';
import { compact } from '../../bson/sequence.js';
import type { Fields } from '../../bson/writer.js';
import type { CopyBatch, Log, ReadRequest, Size, Stored } from '../../engine/contracts.js';
import { recycle } from '../buffers.js';
import { queryAll } from '../cursor.js';
import { type Deployment, storageOf } from '../deployment.js';
import type { Server } from '../driver.js';
import { noneIfRefused } from '../errors.js';
import { findCollection, measure } from '../listing.js';
import { type Thread, threadOf } from '../threads/thread.js';
import type { Finder } from './finder.js';
import type { History } from './history.js';
import { NaturalScans, type Part } from './natural-scans.js';

const SAMPLES_PER_RANGE = 20;
const UNKNOWN_DOCUMENT_BYTES = 64 * 1024;
const KEY_BYTES = 64;
const MAX_KEY = new Value(Type.maxKey, Buffer.alloc(0));

export interface RangeOptions {
  readonly rangeBytes: number;
  readonly readOrder: 'auto' | 'id' | 'natural';
  nextThread(): Thread | undefined;
}

export class Ranges {
  private readonly scans: NaturalScans;

  constructor(
    private readonly deployment: Deployment,
    private readonly history: History,
    private readonly finder: Finder,
    private readonly options: RangeOptions,
    log: Log,
  ) {
    this.scans = new NaturalScans(deployment, history, finder, log);
  }

  /** An estimate, and zero for a collection that has since lost its name. */
  measure({ source, kind }: Stored): Promise<Size> {
    return measure(this.deployment, source, kind, this.history.reading);
  }

  /** The first and last range are open, and each ends where the next begins, so no write can fall between them. */
  async split(collection: Stored, size: Size, parts: number, mayScan: boolean): Promise<Range[]> {
    const readOrder =
      collection.kind === 'plain' && mayScan && !this.deployment.isSharded ? this.options.readOrder : 'id';
    if (readOrder === 'natural') return [{ natural: true }];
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
    if (readOrder === 'auto' && (await this.scans.isQuicker(collection, size, bounds))) return [{ natural: true }];
    return [undefined, ...bounds].map((from, index) => ({ from, to: bounds[index] }));
  }

  async *read(collection: Stored, range: Range, request: ReadRequest): AsyncGenerator<CopyBatch> {
    const { size, signal, keysOnly, filter } = request;
    let documentBytes = keysOnly
      ? KEY_BYTES
      : size.documents > 0
        ? size.bytes / size.documents
        : UNKNOWN_DOCUMENT_BYTES;
    const thread = size.bytes > this.options.rangeBytes ? this.options.nextThread() : undefined;
    const after =
      collection.kind === 'capped' ? await this.history.whenFilled(collection.source, request.after) : request.after;
    const more = () => ({ batchSize: request.batchSize(documentBytes) });
    const find = (query: Fields, server?: Server) => {
      const whole = {
        ...query,
        ...(filter && { filter: query.filter ? { $and: [query.filter, filter] } : filter }),
        projection: keysOnly ? { _id: 1 } : undefined,
        ...more(),
        readConcern: this.history.readConcern(after),
      };
      return this.finder.find(collection, whole, { more, signal, thread, server });
    };
    // A mongos keeps the shards' order only if it is asked for one.
    const isMerged = this.deployment.isSharded && !isScanned(collection);
    const order = isMerged && { sort: { _id: 1 }, ...(collection.kind === 'timeseries' && { hint: undefined }) };
    async function* byKeys(): AsyncGenerator<Part> {
      for (const query of queriesFor(collection, range)) yield* find({ ...query, ...order });
    }
    for await (const { array, next } of range.natural ? this.scans.read(collection, range.next, find) : byKeys()) {
      const documents = thread ? await thread.compact(array) : compact(array);
      if (documents.count === 0) continue;
      documentBytes = documents.bytes.length / documents.count;
      const isEnd = !range.natural && !isScanned(collection) && idOf(documents.last).type === Type.maxKey;
      const release = () => (thread && threadOf(array) ? thread.recycle(array) : recycle(array));
      yield { ...documents, next: next ?? keyOf(documents.last), release };
      if (isEnd) return;
    }
  }

  /** Only for hints, so a refusal, as when the name has since gone or become a view's, gives nothing. */
  private async aggregate({ source, kind }: Stored, pipeline: Fields[]): Promise<Buffer[]> {
    const { database, name, fields } = storageOf(this.deployment, source, kind);
    const command = { aggregate: name, pipeline, cursor: {}, ...fields };
    const results = queryAll(this.deployment.connection, database, command, this.history.reading);
    return await results.catch(noneIfRefused);
  }
}

/** Read whole, in natural order: a capped collection to keep that order, a collated cluster for want of usable bounds. */
export function isScanned({ kind, options }: Stored): boolean {
  return (
    kind === 'capped' || (kind === 'clustered' && options !== undefined && field(options, 'collation') !== undefined)
  );
}

/** A resumed range begins with its last durable document again, since index bounds cannot leave it out. */
function queriesFor(collection: Stored, { from, to, next }: Range): Fields[] {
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
