/** Spanner as a job's source. */
import { setMaxListeners } from 'node:events';
import { identityOf, idOf } from '../../bson/key.js';
import { ExitCode } from '../../common/errors.js';
import type { Blocker, Size } from '../../engine/contracts.js';
import type { TableKeys } from '../../jobs/file/table-keys.js';
import type { ConnectorContext, Feed, FeedBatch, FeedPage, Outline } from '../../jobs/stores/contracts.js';
import type { Client } from '../client.js';
import { documentsIn, inBatches } from './batches.js';
import { checkKeys } from './keys.js';
import { millisecondsOf, momentOf } from './moment.js';
import { gathered, pagesOf } from './pages.js';
import { inCommitOrder, type Step } from './partitions.js';
import { queryReader } from './query.js';
import type { Reader } from './reader.js';
import { readPartition } from './records.js';
import { MissingTableError, type Shape, shapesOf } from './shapes.js';
import { type Cursor, packed, unpacked } from './snapshot.js';
import { ChangeStream, type Watched } from './stream.js';
import { tableReader } from './table-parts.js';

const KEYS_A_READ = 500;
/** The emulator's change records lose a key's fractions of a second, and its infinities. */
const ROUNDED_BY_EMULATOR = ['TIMESTAMP', 'FLOAT32', 'FLOAT64'];

const watchedOf = (shapes: readonly Shape[]): Watched =>
  new Map(
    shapes
      .flatMap(({ levels }) => levels)
      .map(({ table, columns }) => [
        table.name,
        columns.filter((column) => !table.key.includes(column) && !column.isGenerated).map(({ name }) => name),
      ]),
  );

export class SpannerFeed implements Feed {
  readonly identity;
  private readonly stream: ChangeStream;
  private known: Promise<Reader> | undefined;

  constructor(
    private readonly client: Client,
    private readonly keys: TableKeys,
    context: ConnectorContext,
  ) {
    checkKeys(keys, context);
    this.identity = client.identity;
    this.stream = new ChangeStream(client, keys.stream, context.log);
  }

  /** Spanner has no id for a table, so one that is made anew with the same key passes for the old. */
  async describe(): Promise<string | undefined> {
    try {
      const { shapes, outline } = await this.reader();
      const tables = shapes.map(({ table }) => [table.name, table.key.map(({ name, type }) => [name, type.scalar])]);
      return JSON.stringify([this.client.name, tables, outline.key]);
    } catch (error) {
      if (error instanceof MissingTableError) return undefined;
      throw error;
    }
  }

  async blockers(isFollowed: boolean): Promise<Blocker[]> {
    if (isFollowed && this.keys.query)
      return [
        {
          cause: 'the result of a query cannot be followed.',
          remedy: 'Remove mode: realtime, or read a table.',
          exitCode: ExitCode.usage,
        },
      ];
    const { shapes } = await this.reader();
    if (!isFollowed) return [];
    const rounded = (this.client.address.emulator ? shapes : []).flatMap(({ table }) =>
      table.key
        .filter(({ type }) => ROUNDED_BY_EMULATOR.includes(type.scalar))
        .map(({ name, type }) => ({
          cause: `the key of ${table.name} has the ${type.scalar} ${name}, which the emulator's change records do not keep exactly.`,
          remedy: 'On the emulator, copy that table without mode: realtime.',
        })),
    );
    return [...rounded, ...(await this.stream.blockers(watchedOf(shapes)))];
  }

  /** Spanner knows no table's size short of a scan. */
  async measure(): Promise<Size> {
    return { documents: 0, bytes: 0 };
  }

  async outline(): Promise<Outline> {
    return (await this.reader()).outline;
  }

  async clock(): Promise<number> {
    return millisecondsOf(momentOf(await this.client.now()));
  }

  async start(isFollowed: boolean): Promise<Buffer> {
    const { shapes } = await this.reader();
    if (isFollowed) await this.stream.ensure(watchedOf(shapes));
    return packed({ at: await this.client.now(), isFollowed } satisfies Cursor);
  }

  async split(count: number, start: Buffer): Promise<Buffer[]> {
    return (await (await this.reader()).split(count, unpacked(start))).map(packed);
  }

  async *read(
    part: Buffer,
    next: Buffer | undefined,
    count: () => number,
    signal: AbortSignal,
  ): AsyncGenerator<FeedBatch> {
    yield* (await this.reader()).read(unpacked(part), next, count, signal);
  }

  async *current(keys: readonly Buffer[]): AsyncGenerator<readonly Buffer[]> {
    const [reader, at] = [await this.reader(), await this.client.now()];
    for (let from = 0; from < keys.length; from += KEYS_A_READ) {
      const some = keys.slice(from, from + KEYS_A_READ);
      // An `_id` of another type can stand for the same key, and is still not that row's.
      const wanted = new Set(some.map(identityOf));
      for await (const batch of inBatches(reader.find(some.map(idOf), at), () => KEYS_A_READ))
        yield documentsIn(batch).filter((document) => wanted.delete(identityOf(document)));
    }
  }

  async *changes(cursor: Buffer, stop: AbortSignal): AsyncGenerator<FeedPage> {
    const { client, stream } = this;
    let from = momentOf(unpacked<Cursor>(cursor).at);
    const name = await stream.requireHistory(from);
    const ending = new AbortController();
    const signal = AbortSignal.any([stop, ending.signal]);
    setMaxListeners(0, signal);
    const seen = new Set<string>();
    try {
      const steps = inCommitOrder((token, start) => readPartition(client, name, token, start, signal), from);
      for await (const step of gathered(steps)) {
        signal.throwIfAborted();
        if (hasNewColumn(step, seen)) this.known = undefined;
        yield* this.pages(step, signal);
        from = step.before;
      }
    } catch (error) {
      stop.throwIfAborted();
      throw stream.sorted(error, from);
    } finally {
      ending.abort();
    }
  }

  async requireHistory(cursor: Buffer): Promise<void> {
    await this.stream.requireHistory(momentOf(unpacked<Cursor>(cursor).at));
  }

  close(): Promise<void> {
    return this.client.close();
  }

  private async *pages(step: Step, signal: AbortSignal): AsyncGenerator<FeedPage> {
    const { shapes } = await this.reader();
    const renewed = async () => {
      this.known = undefined;
      return (await this.reader()).shapes;
    };
    yield* pagesOf({ client: this.client, shapes, renewed, signal }, step);
  }

  private reader(): Promise<Reader> {
    this.known ??= this.open().catch((error) => {
      this.known = undefined;
      throw error;
    });
    return this.known;
  }

  private async open(): Promise<Reader> {
    const { client, keys } = this;
    if (keys.query) return queryReader(client, keys.query, keys.key ?? []);
    const { shapes, outline } = await shapesOf(client, keys);
    return tableReader(client, shapes, outline);
  }
}

/** Whether a record names a column that none has named before, which may have been added since the schema was read. */
function hasNewColumn({ transactions }: Step, seen: Set<string>): boolean {
  const before = seen.size;
  for (const { records } of transactions)
    for (const { table, columns } of records) for (const column of columns) seen.add(`${table} ${column}`);
  return seen.size > before;
}
