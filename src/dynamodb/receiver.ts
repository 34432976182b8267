import type { WriteRequest } from '@aws-sdk/client-dynamodb';
import pLimit from 'p-limit';
import type { Identity } from '../bookmark/format.js';
import { MB } from '../common/units.js';
import { settle } from '../engine/concurrency.js';
import type { Blocker } from '../engine/contracts.js';
import type { Refusal } from '../jobs/contracts.js';
import { type Failure, lasting } from '../jobs/failure.js';
import type { Receiver, RowWrite } from '../jobs/stores/contracts.js';
import { isNamed, unfitReasonOf } from './failures.js';
import type { Service } from './service.js';
import { KEYS_PER_GET, Table } from './table.js';
import { toDocument, toKeyDocument } from './to-document.js';
import { itemBytes, orUnfit, type Sets, type Shape, toItem, toKey, Unfit } from './to-item.js';

const REQUESTS_AT_ONCE = 16;
const WRITES_PER_BATCH = 25;
const WRITES_PER_TRANSACTION = 100;
/** A transaction's limit. A batch may have 16 MB, but as JSON, which is larger. */
const BYTES_PER_REQUEST = 4 * MB;

interface Group {
  readonly index: number;
  readonly requests: readonly WriteRequest[];
  readonly bytes: number;
}

type Refuse = (index: number, message: string) => void;

export class DynamoReceiver implements Receiver {
  readonly identity: Identity;
  readonly rules: string[] | undefined;
  private readonly table: Table;
  private readonly sets: Sets;
  private readonly unmet: Set<string>;
  private readonly inTurn = pLimit(REQUESTS_AT_ONCE);
  /** For `stored`, which cannot wait for it. */
  private shape: Shape | undefined;

  constructor(
    private readonly service: Service,
    name: string,
    sets: ReadonlySet<string>,
  ) {
    this.identity = { name: service.name };
    this.rules = sets.size > 0 ? [...sets].sort() : undefined;
    this.table = new Table(service, name);
    this.unmet = new Set(sets);
    this.sets = { has: (path) => this.unmet.delete(path) || sets.has(path) };
  }

  unmetSets(): string[] {
    return [...this.unmet];
  }

  describe(): Promise<string | undefined> {
    return this.table.incarnation();
  }

  async blockers(): Promise<Blocker[]> {
    this.shape = await this.table.describe();
    return this.shape ? [] : [this.table.missing];
  }

  async open(): Promise<void> {
    this.shape = await this.table.require();
  }

  async write(groups: readonly (readonly RowWrite[])[]): Promise<Map<number, Refusal>> {
    const shape = await this.table.require();
    const refusals = new Map<number, Refusal>();
    const refuse: Refuse = (index, message) => refusals.set(index, { message, isConflict: false });
    const singles: Group[] = [];
    const tasks: (() => Promise<void>)[] = [];
    for (const [index, writes] of groups.entries()) {
      const group = orUnfit(() => this.groupOf(index, writes, shape));
      if (group instanceof Unfit) refuse(index, group.message);
      else if (group.requests.length > 1) tasks.push(() => this.transact(group, refuse));
      else if (group.requests.length === 1) singles.push(group);
    }
    for (const batch of batchesOf(singles)) tasks.push(() => this.writeBatch(batch, refuse));
    await this.all(tasks);
    return refusals;
  }

  async find(documents: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    this.shape = await this.table.require();
    const { key } = this.shape;
    const tasks = Array.from({ length: Math.ceil(documents.length / KEYS_PER_GET) }, (_, chunk) => async () => {
      const items = await this.table.get(documents.slice(chunk * KEYS_PER_GET, (chunk + 1) * KEYS_PER_GET));
      return items.map((item) => item && toDocument(item, key));
    });
    return (await this.all(tasks)).flat();
  }

  stored(document: Buffer): Buffer | Failure {
    const { shape } = this;
    if (!shape) throw new Error(`${this.table.name} has not been described yet`);
    const item = orUnfit(() => toItem(document, shape, this.sets));
    return item instanceof Unfit ? lasting('write', item.message) : toDocument(item, shape.key);
  }

  async *keys(): AsyncGenerator<Buffer[]> {
    const { key } = await this.table.require();
    for await (const { items } of this.table.scan({ only: key })) yield items.map((item) => toKeyDocument(item, key));
  }

  async close(): Promise<void> {
    this.service.close();
  }

  /** After a failure no more are begun, and none is left under way to land on top of the next attempt. */
  private all<Result>(tasks: readonly (() => Promise<Result>)[]): Promise<Result[]> {
    let failed: Promise<Result> | undefined;
    const run = (task: () => Promise<Result>) => {
      const result = failed ?? task();
      return result.catch(() => (failed ??= result));
    };
    return settle(tasks.map((task) => this.inTurn(run, task)));
  }

  private groupOf(index: number, writes: readonly RowWrite[], shape: Shape): Group {
    const requests = writes.flatMap(({ kind, document }): WriteRequest[] => {
      if (kind === 'put') return [{ PutRequest: { Item: toItem(document, shape, this.sets) } }];
      const Key = orUnfit(() => toKey(document, shape.key));
      // No item can be under a key that does not fit.
      return Key instanceof Unfit ? [] : [{ DeleteRequest: { Key } }];
    });
    let bytes = 0;
    for (const { PutRequest, DeleteRequest } of requests)
      bytes += itemBytes(PutRequest?.Item ?? DeleteRequest?.Key ?? {});
    if (requests.length > WRITES_PER_TRANSACTION || bytes > BYTES_PER_REQUEST)
      throw new Unfit(`its ${requests.length} writes are more than one transaction takes: 100 items, and 4 MB`);
    return { index, requests, bytes };
  }

  private async writeBatch(groups: readonly Group[], refuse: Refuse): Promise<void> {
    const { service } = this;
    let open = groups.flatMap(({ requests }) => requests);
    let wait = service.backOff('BatchWriteItem');
    try {
      while (open.length > 0) {
        const { UnprocessedItems } = await service.call('BatchWriteItem', (options) =>
          service.tables.batchWriteItem({ RequestItems: { [this.table.name]: open } }, options),
        );
        const left = Object.values(UnprocessedItems ?? {}).flat();
        if (left.length < open.length) wait = service.backOff('BatchWriteItem');
        if (left.length > 0) await wait('items were left unprocessed');
        open = left;
      }
    } catch (error) {
      const reason = unfitReasonOf(error);
      if (reason === undefined) throw error;
      // The service rejects the whole batch, and does not say for which item.
      for (const group of groups) {
        if (groups.length === 1) refuse(group.index, `DynamoDB rejected it: ${reason}`);
        else await this.writeBatch([group], refuse);
      }
    }
  }

  private async transact({ index, requests }: Group, refuse: Refuse): Promise<void> {
    const { service } = this;
    const TableName = this.table.name;
    const TransactItems = requests.map(({ PutRequest, DeleteRequest }) =>
      PutRequest ? { Put: { TableName, Item: PutRequest.Item } } : { Delete: { TableName, Key: DeleteRequest?.Key } },
    );
    try {
      await service.call('TransactWriteItems', (options) =>
        service.tables.transactWriteItems({ TransactItems }, options),
      );
    } catch (error) {
      const reason = isNamed(error, 'UnknownOperationException')
        ? 'this server has no transactions, which several results of one document need'
        : unfitReasonOf(error);
      if (reason === undefined) throw error;
      refuse(index, `DynamoDB rejected it: ${reason}`);
    }
  }
}

function* batchesOf(groups: readonly Group[]): Generator<Group[]> {
  let [batch, bytes]: [Group[], number] = [[], 0];
  for (const group of groups) {
    if (batch.length === WRITES_PER_BATCH || bytes + group.bytes > BYTES_PER_REQUEST) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(group);
    bytes += group.bytes;
  }
  if (batch.length > 0) yield batch;
}
