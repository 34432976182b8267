import type { _Record } from '@aws-sdk/client-dynamodb-streams';
import type { Identity } from '../bookmark/format.js';
import { identityOf } from '../bson/key.js';
import { build } from '../bson/writer.js';
import { ExitCode, MirrorError, TransientError } from '../common/errors.js';
import { NEVER } from '../engine/concurrency.js';
import type { Blocker, Size } from '../engine/contracts.js';
import type { TableKeys } from '../jobs/file/table-keys.js';
import type { ConnectorContext, Feed, FeedBatch, FeedChange, FeedPage, Outline } from '../jobs/stores/contracts.js';
import { Export } from './export/export.js';
import type { Manifest } from './export/manifest.js';
import { type Item, type Key, topFieldName } from './item.js';
import { type Items, Scan } from './scan.js';
import type { Service } from './service.js';
import { SetPaths } from './set-paths.js';
import { formatCursor, historyLost, OVERLAP_MS, parseCursor, RETENTION_MS } from './stream/cursor.js';
import { firstCheckpoints } from './stream/lineage.js';
import { listShards } from './stream/listing.js';
import { Stream } from './stream/stream.js';
import { type Description, KEYS_PER_GET, Table } from './table.js';
import { toDocument, toKeyDocument } from './to-document.js';

const SAMPLE_ITEMS = 100;
const VIEWS = new Set(['NEW_IMAGE', 'NEW_AND_OLD_IMAGES']);
const ENABLE =
  'Enable a stream with the view type NEW_IMAGE or NEW_AND_OLD_IMAGES, or run the job with mode: one_time.';
const EXPORT_AGAIN = 'Make a native export while the stream is enabled, or leave export out to scan the table.';

export class DynamoFeed implements Feed {
  readonly identity: Identity;
  private readonly table: Table;
  private readonly export: Export | undefined;
  private readonly items: Items;
  /** Present if the table is gone. The service is then never asked. */
  private readonly givenKey: Key | undefined;
  private readonly sets: SetPaths;
  private exportSize: Size | undefined;

  constructor(
    private readonly service: Service,
    keys: TableKeys,
    private readonly context: ConnectorContext,
  ) {
    this.identity = { name: service.name };
    this.table = new Table(service, keys.table ?? '', keys.maxReadCapacity);
    this.sets = new SetPaths(keys.sets ?? [], context.log);
    this.givenKey = keys.key?.map((name) => ({ name }));
    this.export = keys.export ? new Export(keys.export, () => this.key(), context.segment) : undefined;
    this.items = this.export ?? new Scan(this.table, context.segment);
  }

  async describe(): Promise<string | undefined> {
    return this.export ? (await this.export.manifest()).id : this.table.incarnation();
  }

  async blockers(isFollowed: boolean): Promise<Blocker[]> {
    const manifest = await this.export?.manifest();
    if (this.givenKey) {
      const cause = 'a realtime job follows the stream of a table, and this export has key in place of table.';
      return isFollowed ? [{ cause, remedy: 'Give table, or use mode: one_time.', exitCode: ExitCode.usage }] : [];
    }
    const description = await this.table.describe();
    const { missing } = this.table;
    if (!description)
      return [manifest ? { ...missing, remedy: 'If it is gone, give key in place of table.' } : missing];
    if (isFollowed) return this.streamBlockers(description, manifest);
    if ((manifest?.tableName ?? this.table.name) === this.table.name) return [];
    const cause = `the export is of another table, ${manifest?.tableName}.`;
    return [{ cause, remedy: 'Correct table or export; or give key in place of table.' }];
  }

  async measure(): Promise<Size> {
    if (this.export) {
      this.exportSize ??= await this.measureExport(this.export);
      return this.exportSize;
    }
    const { documents, bytes } = (await this.table.require()).size;
    const shares = this.context.segment?.total ?? 1;
    return { documents: Math.ceil(documents / shares), bytes: Math.ceil(bytes / shares) };
  }

  async outline(): Promise<Outline> {
    const key = await this.key();
    const pathsOf = (attributes: Key) => attributes.map(({ name }) => topFieldName(name, key));
    const indexes = this.givenKey ? [] : (await this.table.require()).indexes;
    return {
      key: pathsOf(key),
      sets: this.sets.all,
      indexes: indexes.map((index) => ({ name: index.name, paths: pathsOf(index.key), isUnique: false })),
    };
  }

  async clock(): Promise<number> {
    // An answer sets the clock.
    await this.key();
    return this.service.now();
  }

  async start(isFollowed: boolean): Promise<Buffer> {
    if (!isFollowed) return build({});
    const { service, table } = this;
    const arn = (await table.describe())?.stream?.arn;
    if (!arn) throw new MirrorError(`${table.name} has no stream.`, ENABLE, ExitCode.refused);
    const listing = await listShards(service, arn);
    if (listing.status !== 'ENABLED')
      throw new TransientError(`the stream of ${table.name}, which is ${listing.status}`);
    const reach = (await this.export?.manifest())?.time ?? listing.at;
    const oldest = Math.max(listing.createdAt ?? listing.at, listing.at - RETENTION_MS);
    if (this.export && reach < oldest) {
      const [exported, begins] = [reach, oldest].map((time) => new Date(time).toISOString());
      const cause = `the export is from ${exported}, and the stream of ${table.name} reaches back only to ${begins}.`;
      throw new MirrorError(cause, EXPORT_AGAIN, ExitCode.refused);
    }
    return formatCursor({ arn, reach, since: reach - OVERLAP_MS, shards: firstCheckpoints(listing, !this.export) });
  }

  split(count: number): Promise<Buffer[]> {
    return this.items.split(count);
  }

  async *read(
    part: Buffer,
    from: Buffer | undefined,
    count: () => number,
    signal: AbortSignal,
  ): AsyncGenerator<FeedBatch> {
    const key = await this.key();
    let last: string[] = [];
    for await (const { items, next } of this.items.read(part, from, count, signal)) {
      const documents = items.map((item) => this.documentOf(item, key));
      // The items of one hash key stand together, so a forgotten range key shows within a batch or at its edge.
      const identities = this.export ? [...last, ...documents.map(identityOf)] : [];
      last = identities.slice(-1);
      if (new Set(identities).size < identities.length)
        throw new MirrorError(
          `several items of the export have the same ${key.map(({ name }) => name).join(' and ')}.`,
          'Give the key of the table that it was made from, with its range key, and run the job with --forceDump.',
        );
      yield { documents, next };
    }
  }

  async *current(keys: readonly Buffer[]): AsyncGenerator<Buffer[]> {
    const key = await this.key();
    if (this.givenKey) return yield* this.search(new Set(keys.map(identityOf)));
    for (let from = 0; from < keys.length; from += KEYS_PER_GET) {
      const items = await this.table.get(keys.slice(from, from + KEYS_PER_GET));
      yield items.flatMap((item) => (item ? [this.documentOf(item, key)] : []));
    }
  }

  async *changes(from: Buffer, signal: AbortSignal): AsyncGenerator<FeedPage> {
    const key = await this.key();
    const stream = new Stream(this.service, parseCursor(from), this.context.log);
    for await (const { records, cursor, reach } of stream.pages(signal))
      yield { changes: records.map((record) => this.changeOf(record, key)), cursor, reach };
  }

  async requireHistory(from: Buffer): Promise<void> {
    const cursor = parseCursor(from);
    if ((await this.table.describe())?.stream?.arn !== cursor.arn)
      throw historyLost(`${this.table.name} has another stream than the job followed, so changes in between are gone`);
    await new Stream(this.service, cursor, this.context.log).requireHistory();
  }

  async close(): Promise<void> {
    this.service.close();
  }

  private async key(): Promise<Key> {
    return this.givenKey ?? (await this.table.require()).key;
  }

  /** A native export's files are compressed, so its first items tell the size of the rest. */
  private async measureExport(files: Export): Promise<Size> {
    const [size, key] = [await files.measure(), await this.key()];
    const sample = size.documents > 0 ? await files.first(SAMPLE_ITEMS) : [];
    const bytes = sample.reduce((total, item) => total + toDocument(item, key).length, 0);
    return bytes > 0 ? { ...size, bytes: Math.round((bytes / sample.length) * size.documents) } : size;
  }

  private streamBlockers({ id, stream }: Description, manifest: Manifest | undefined): Blocker[] {
    const { name } = this.table;
    if (!stream) return [{ cause: `${name} has no stream, which a realtime job follows.`, remedy: ENABLE }];
    if (!VIEWS.has(stream.view ?? ''))
      return [{ cause: `the stream of ${name} has the view type ${stream.view}, without new images.`, remedy: ENABLE }];
    if (!manifest) return [];
    if (manifest.time === undefined)
      return [{ cause: 'the export does not say when it was made, so no stream can follow it.', remedy: EXPORT_AGAIN }];
    const isOwn = id && manifest.tableId ? id === manifest.tableId : (manifest.tableName ?? name) === name;
    return isOwn ? [] : [{ cause: `the export is of another table than the present ${name}.`, remedy: EXPORT_AGAIN }];
  }

  /** An export has no index, so it is read until all are found. */
  private async *search(wanted: Set<string>): AsyncGenerator<Buffer[]> {
    for (const part of wanted.size > 0 ? await this.split(1) : []) {
      for await (const { documents } of this.read(part, undefined, () => 1000, NEVER)) {
        yield documents.filter((document) => wanted.delete(identityOf(document)));
        if (wanted.size === 0) return;
      }
    }
  }

  private changeOf({ eventName, dynamodb: { Keys = {}, NewImage } = {} }: _Record, key: Key): FeedChange {
    if (eventName === 'REMOVE') return { kind: 'delete', document: toKeyDocument(Keys, key) };
    if (!NewImage) throw new MirrorError(`a record in the stream of ${this.table.name} has no new image.`, ENABLE);
    return { kind: eventName === 'INSERT' ? 'insert' : 'replace', document: this.documentOf(NewImage, key) };
  }

  private documentOf(item: Item, key: Key): Buffer {
    return toDocument(item, key, this.sets.note);
  }
}
