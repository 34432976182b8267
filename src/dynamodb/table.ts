/** The reads of a table that both a source and a destination need. All are strongly consistent. */
import type { KeySchemaElement, TableDescription } from '@aws-sdk/client-dynamodb';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { Blocker, Size } from '../engine/contracts.js';
import { Capacity } from './capacity.js';
import { isNamed } from './failures.js';
import { type Item, type Key, keyText } from './item.js';
import type { Service } from './service.js';
import { orUnfit, type Shape, toKey, Unfit } from './to-item.js';

export const KEYS_PER_GET = 100;

export interface Description extends Shape {
  readonly id: string | undefined;
  readonly createdAt: number | undefined;
  readonly size: Size;
  /** Present while it is enabled. */
  readonly stream: { readonly arn: string; readonly view: string | undefined } | undefined;
}

export interface ScanRequest {
  readonly segment?: { readonly index: number; readonly total: number };
  readonly after?: Item | undefined;
  readonly count?: () => number;
  /** Only these attributes. */
  readonly only?: Key;
}

export class Table {
  private readonly capacity: Capacity;
  private known: Description | undefined;

  constructor(
    private readonly service: Service,
    readonly name: string,
    maxReadCapacity?: number,
  ) {
    this.capacity = new Capacity(maxReadCapacity);
  }

  get missing(): Blocker {
    return {
      cause: `${this.service.name} has no table ${this.name}.`,
      remedy: "Check the region and the table's name. mirror makes no tables in DynamoDB.",
    };
  }

  async describe(): Promise<Description | undefined> {
    const { service } = this;
    try {
      const { Table: table } = await service.call('DescribeTable', (options) =>
        service.tables.describeTable({ TableName: this.name }, options),
      );
      this.known = table && descriptionOf(table);
      return this.known;
    } catch (error) {
      if (isNamed(error, 'ResourceNotFoundException')) return undefined;
      throw error;
    }
  }

  /** Changes if the table is made anew. */
  async incarnation(): Promise<string | undefined> {
    const description = await this.describe();
    return description && `${this.name} ${description.id} ${description.createdAt}`;
  }

  /** The last description, if there was one. */
  async require(): Promise<Description> {
    const description = this.known ?? (await this.describe());
    if (!description) throw new MirrorError(this.missing.cause, this.missing.remedy, ExitCode.refused);
    return description;
  }

  /** The last page has no `last`. */
  async *scan(request: ScanRequest, signal?: AbortSignal): AsyncGenerator<{ items: Item[]; last: Item | undefined }> {
    const { service, capacity } = this;
    const { segment, only, count = () => 10_000 } = request;
    const names = only && Object.fromEntries(only.map(({ name }, index) => [`#k${index}`, name]));
    let last = request.after;
    do {
      const input = {
        TableName: this.name,
        ConsistentRead: true,
        ReturnConsumedCapacity: 'TOTAL' as const,
        Limit: capacity.itemsAtOnce(count()),
        ExclusiveStartKey: last,
        Segment: segment?.index,
        TotalSegments: segment?.total,
        ProjectionExpression: names && Object.keys(names).join(),
        ExpressionAttributeNames: names,
      };
      const settle = await capacity.reserve(input.Limit, signal);
      const page = await service.call('Scan', (options) => service.tables.scan(input, options), signal);
      const { Items: items = [] } = page;
      settle(page.ConsumedCapacity?.CapacityUnits, items.length);
      last = page.LastEvaluatedKey;
      yield { items, last };
    } while (last);
  }

  /** For each of at most `KEYS_PER_GET` documents, the item under its `_id`. */
  async get(documents: readonly Buffer[]): Promise<(Item | undefined)[]> {
    const { service, capacity, name } = this;
    const { key } = await this.require();
    const keys = documents.map((document) => orUnfit(() => toKey(document, key)));
    const found = new Map<string, Item>();
    // The service rejects a request that has a key twice.
    const open = [...new Map(keys.flatMap((one) => (one instanceof Unfit ? [] : [[keyText(one, key), one]]))).values()];
    let wait = service.backOff('BatchGetItem');
    while (open.length > 0) {
      const Keys = open.splice(0, capacity.itemsAtOnce(KEYS_PER_GET));
      const settle = await capacity.reserve(Keys.length);
      const { Responses, UnprocessedKeys, ConsumedCapacity } = await service.call('BatchGetItem', (options) =>
        service.tables.batchGetItem(
          { RequestItems: { [name]: { Keys, ConsistentRead: true } }, ReturnConsumedCapacity: 'TOTAL' },
          options,
        ),
      );
      const left = Object.values(UnprocessedKeys ?? {}).flatMap((request) => request.Keys ?? []);
      settle(ConsumedCapacity?.[0]?.CapacityUnits, Keys.length - left.length);
      for (const item of Object.values(Responses ?? {}).flat()) found.set(keyText(item, key), item);
      open.push(...left);
      if (left.length < Keys.length) wait = service.backOff('BatchGetItem');
      if (left.length > 0) await wait('keys were left unprocessed');
    }
    return keys.map((one) => (one instanceof Unfit ? undefined : found.get(keyText(one, key))));
  }
}

function descriptionOf(table: TableDescription): Description {
  const types = new Map(table.AttributeDefinitions?.map((one) => [one.AttributeName, one.AttributeType]));
  const keyOf = (schema: readonly KeySchemaElement[] = []): Key =>
    schema
      .toSorted((a, b) => Number(a.KeyType === 'RANGE') - Number(b.KeyType === 'RANGE'))
      .map(({ AttributeName: name = '' }) => ({ name, type: types.get(name) }));
  const { LatestStreamArn: arn, StreamSpecification: stream } = table;
  return {
    id: table.TableId,
    createdAt: table.CreationDateTime?.getTime(),
    key: keyOf(table.KeySchema),
    indexes: [...(table.GlobalSecondaryIndexes ?? []), ...(table.LocalSecondaryIndexes ?? [])].map((index) => ({
      name: index.IndexName ?? '',
      key: keyOf(index.KeySchema),
    })),
    size: { documents: table.ItemCount ?? 0, bytes: table.TableSizeBytes ?? 0 },
    stream: arn && stream?.StreamEnabled ? { arn, view: stream.StreamViewType } : undefined,
  };
}
