import { devNull } from 'node:os';
import { DynamoDB } from '@aws-sdk/client-dynamodb';
import { afterAll, beforeAll } from 'vitest';
import { listenDynalite, listenMinistack } from './dynamodb-servers.js';
import { waitUntil } from './wait.js';

const REGION = 'us-east-1';

// The CLI's runs inherit these, so neither they nor the tests look for real credentials.
for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
Object.assign(process.env, {
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'test',
  AWS_CONFIG_FILE: devNull,
  AWS_SHARED_CREDENTIALS_FILE: devNull,
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});

export const uriOf = (endpoint) => `dynamodb://${REGION}?endpoint=${endpoint}`;

/** Items are in the service's own notation: `{ id: { N: '1' } }`. */
class Table {
  constructor(server, name, key) {
    this.client = server.client;
    this.name = name;
    this.key = key;
    /** A job's `source` or `destination`. */
    this.place = { connection: server.uri, table: name };
  }

  async put(...items) {
    const requests = items.flat().map((Item) => ({ PutRequest: { Item } }));
    while (requests.length > 0) {
      const { UnprocessedItems } = await this.client.batchWriteItem({
        RequestItems: { [this.name]: requests.splice(0, 25) },
      });
      requests.push(...(UnprocessedItems?.[this.name] ?? []));
    }
  }

  delete(Key) {
    return this.client.deleteItem({ TableName: this.name, Key });
  }

  async describe() {
    return (await this.client.describeTable({ TableName: this.name })).Table;
  }

  /** In the order of their keys. */
  async items() {
    const items = [];
    let ExclusiveStartKey;
    do {
      const page = await this.client.scan({ TableName: this.name, ConsistentRead: true, ExclusiveStartKey });
      items.push(...page.Items);
      ExclusiveStartKey = page.LastEvaluatedKey;
    } while (ExclusiveStartKey);
    const compare = (a, b) => (a.N ? a.N - b.N : Buffer.compare(Buffer.from(a.S ?? a.B), Buffer.from(b.S ?? b.B)));
    return items.sort((a, b) => this.key.reduce((order, name) => order || compare(a[name], b[name]), 0));
  }
}

const schemaOf = (key) =>
  Object.keys(key).map((AttributeName, index) => ({ AttributeName, KeyType: index === 0 ? 'HASH' : 'RANGE' }));

class Server {
  #hasStreams;
  #listening;
  #tables = 0;

  constructor(hasStreams) {
    this.#hasStreams = hasStreams;
  }

  async start() {
    this.#listening = await (this.#hasStreams ? listenMinistack() : listenDynalite());
    this.endpoint = this.#listening.endpoint;
    this.uri = uriOf(this.endpoint);
    this.client = new DynamoDB({ region: REGION, endpoint: this.endpoint });
    return this;
  }

  /** An empty table. `key` and each of `indexes` are like `{ hash: 'S', range: 'N' }`; `stream` is a view type, or false. */
  async table(key = { id: 'N' }, { name, indexes = {}, stream = this.#hasStreams && 'NEW_IMAGE' } = {}) {
    const table = new Table(this, name ?? `items${++this.#tables}`, Object.keys(key));
    const secondary = Object.entries(indexes).map(([IndexName, one]) => ({
      IndexName,
      KeySchema: schemaOf(one),
      Projection: { ProjectionType: 'ALL' },
    }));
    await this.client.createTable({
      TableName: table.name,
      BillingMode: 'PAY_PER_REQUEST',
      KeySchema: schemaOf(key),
      AttributeDefinitions: Object.entries(Object.assign({}, key, ...Object.values(indexes))).map(
        ([AttributeName, AttributeType]) => ({ AttributeName, AttributeType }),
      ),
      GlobalSecondaryIndexes: secondary.length > 0 ? secondary : undefined,
      StreamSpecification: stream ? { StreamEnabled: true, StreamViewType: stream } : undefined,
    });
    await waitUntil('the table is active', async () => (await table.describe()).TableStatus === 'ACTIVE');
    return table;
  }

  async stop() {
    this.client?.destroy();
    await this.#listening?.stop();
  }
}

/**
 * dynalite for the length of the test file; or, with `streams`, ministack, which also has transactions.
 *
 *     const dynamo = useDynamo({ streams: true });
 *     test('an item arrives', async ({ job }) => {
 *       const table = await dynamo.table({ id: 'N' });
 *       await table.put({ id: { N: '1' } });
 *       await job.write({ source: table.place });
 */
export function useDynamo({ streams = false } = {}) {
  const server = new Server(streams);
  beforeAll(async () => {
    await server.start();
  });
  afterAll(() => server.stop());
  return server;
}

export const numberedItems = (count, more = () => ({})) =>
  Array.from({ length: count }, (_, id) => ({ id: { N: String(id) }, ...more(id) }));
