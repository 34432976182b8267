// Each brings the CLI to the states of some samples, on empty servers and in an empty folder.
import { DynamoDB } from '@aws-sdk/client-dynamodb';
import { apiOf } from '../support/api.js';
import { uriOf } from '../support/dynamodb.js';
import { listenMinistack } from '../support/dynamodb-servers.js';
import { partlyCopied } from '../support/held-copy.js';
import { startSpanner } from '../support/spanner-emulator.js';
import { waitUntil } from '../support/wait.js';
import { changeShop, damageStore, ITEMS, LINE, liveJob, nightlyJob, ODD, openShop, orders } from './world.js';

const SLOWLY = ['--maxDocsPerSecond', 5, '-j', 1];
const IN_RANGES = ['--rangeSize', '20KB'];

async function migration({ source, start, list, read, readBookmark, keep }) {
  await openShop(source);
  const copy = start(LINE, SLOWLY, IN_RANGES, '--oplogPath', 'spool');
  const { id } = await partlyCopied(readBookmark);
  await changeShop(source);
  const [segment] = await waitUntil('the spool has the last change', async () => {
    const names = await list(`spool/${id}`);
    return (await read(`spool/${id}/${names[0]}`)).includes('applyOps') && names;
  });
  await copy.kill('SIGTERM');
  await keep('mid-copy.bookmark');
  await keep(`spool/${segment}`, `spool/${id}/${segment}`);

  const tail = start(LINE);
  await tail.caughtUp();
  await waitUntil('the tail is saved', async () => {
    const { spool, collections } = await readBookmark();
    return !spool && collections.every(({ pendingIndexes }) => pendingIndexes.length === 0);
  });
  await tail.kill();
  await keep('tailing.bookmark');

  const api = await apiOf(start(LINE, '--port', 0, '--maxDocsPerSecond', 1000));
  await api.until(({ canCommit }) => canCommit);
  await succeed(api.post('limits', { maxDocsPerSecond: 500 }));
  await succeed(api.post('commit'));
  await api.until(({ state }) => state === 'COMMITTED');
  await source.collection('shop.orders').insertOne({ _id: 'late', n: 'late' });
  await waitUntil('the late write is saved', async () => (await readBookmark()).control.commit.lateWrites);
  await keep('committed.bookmark');
}

async function reverse({ source, start, keep }) {
  await openShop(source);
  const api = await apiOf(start('serve', '--port', 0));
  const sides = { source: 'cluster0', destination: 'cluster1' };
  await succeed(api.post('start', { ...sides, reversible: true, enableUserWriteBlocking: true }));
  await api.until(({ canCommit }) => canCommit);
  await succeed(api.post('commit'));
  await api.until(({ state }) => state === 'COMMITTED');
  await succeed(api.post('reverse'));
  await api.until(({ canCommit }) => canCommit);
  await keep('reversed.bookmark');
}

async function succeed(call) {
  const reply = await call;
  if (!reply.success) throw new Error(JSON.stringify(reply));
}

async function inMongodb({ source, dest, start, keepCollection }) {
  await openShop(source);
  await start(LINE, '--once', '--bookmarkFile', dest.uri.replace('/?', '/ops.mirror?')).exit(0);
  await keepCollection('bookmark.collection.jsonl', 'ops.mirror');
}

async function segments({ source, start, readBookmark, keep }) {
  await openShop(source);
  const run = start(LINE, SLOWLY, IN_RANGES, '--bookmarkFile', 'mirror.bookmark', '--segment', 0, '--totalSegments', 2);
  await partlyCopied(readBookmark);
  await run.kill();
  await keep('segments.bookmark');
}

async function verification({ source, dest, start, list, readBookmark, keep }) {
  await openShop(source);
  await source.collection('shop.orders').insertOne(ODD);
  await start(LINE, '--once').exit(0);
  await damageStore(dest);
  await start('verify', '--maxLag', '0s', '--mismatchesFile', 'found.jsonl').exit(5);
  await keep('mismatches.jsonl', 'found.jsonl');

  const run = start('verify', '--maxLag', '0s', '--showValues', SLOWLY);
  const name = await waitUntil('part of it is verified', async () => {
    const found = (await list()).find((one) => /verify-\w+$/.test(one));
    return (await readBookmark(found)).entries.some(({ examples }) => examples.length >= 2) && found;
  });
  await run.kill();
  await keep(`verify/${name}`, name);
  await keep('verify/mirror.bookmark');
}

async function nightly({ source, dest, cli, writeJob, keep }) {
  await source.collection('app.items').insertMany(ITEMS);
  await writeJob('nightly.json', nightlyJob(source, dest, 'abort'));
  await cli('run', 'nightly.json').exit(1);
  await writeJob('nightly.json', nightlyJob(source, dest));
  await cli('run', 'nightly.json').exit(7);
  await cli('retry', 'nightly.json').exit(7);
  for (const file of ['nightly.bookmark', 'nightly.history.jsonl', 'nightly.dead-letters.jsonl'])
    await keep(file, file);
}

async function live({ source, dest, cli, writeJob, readBookmark, keep, keepCollection }) {
  await source.collection('app.items').insertMany(ITEMS);
  await writeJob('live.json', liveJob(source, dest));
  const run = cli('run', 'live.json');
  await run.caughtUp();
  await waitUntil('the copy is saved', async () => {
    const { run, stages } = await readBookmark('live.bookmark');
    return run.written === 2 && !stages[0].pass.bookmark.collections[0].options;
  });
  await run.kill();
  await keep('live.bookmark', 'live.bookmark');
  for (const name of ['items', 'letters', 'tracking'])
    await keepCollection(`live.${name}.collection.jsonl`, `out.${name}`);
}

/** Keeps a bookmark in mid-copy, and one that has followed `change`. */
async function fromTable({ dest, cli, writeJob, readBookmark, keep }, name, source, change) {
  const destination = { connection: dest.uri, database: 'out', collection: name };
  await writeJob(`${name}.json`, { mode: 'realtime', source, destination });
  const copy = cli('run', `${name}.json`, '--maxDocsPerSecond', 5, '-j', 2);
  await partlyCopied(async () => (await readBookmark(`${name}.bookmark`)).stages[0].pass.bookmark);
  await copy.kill('SIGTERM');
  await keep(`${name}-mid-copy.bookmark`, `${name}.bookmark`);
  await change();
  await cli('run', `${name}.json`, '--once').exit(0);
  await keep(`${name}-tailing.bookmark`, `${name}.bookmark`);
}

async function dynamodb(stage) {
  const { endpoint, stop } = await listenMinistack();
  const client = new DynamoDB({ region: 'us-east-1', endpoint });
  const put = ({ _id }) => client.putItem({ TableName: 'items', Item: { id: { N: String(_id) } } });
  try {
    await client.createTable({
      TableName: 'items',
      BillingMode: 'PAY_PER_REQUEST',
      KeySchema: [{ AttributeName: 'id', KeyType: 'HASH' }],
      AttributeDefinitions: [{ AttributeName: 'id', AttributeType: 'N' }],
      StreamSpecification: { StreamEnabled: true, StreamViewType: 'NEW_IMAGE' },
    });
    for (const order of orders()) await put(order);
    await fromTable(stage, 'dynamodb', { connection: uriOf(endpoint), table: 'items' }, () => put({ _id: 100 }));
  } finally {
    client.destroy();
    await stop();
  }
}

async function spanner(stage) {
  const { source, cli, writeJob, keep } = stage;
  const emulator = await startSpanner();
  try {
    const database = await emulator.database({ ddl: ['CREATE TABLE items (id INT64) PRIMARY KEY (id)'] });
    const insertion = ({ _id }) => `INSERT INTO items (id) VALUES (${_id})`;
    await database.dml(orders().map(insertion));
    const table = { connection: database.uri, table: 'items' };
    await fromTable(stage, 'spanner', table, () => database.dml(insertion({ _id: 100 })));

    await source.collection('shop.orders').insertMany([
      { _id: 1, placed: new Date(0), note: null, address: { city: 'Oslo' }, lines: [{ sku: 'a', count: 2 }] },
      { _id: 2, placed: new Date(1), note: 'gift', address: { city: 'Lima' }, lines: [] },
    ]);
    await source.collection('shop.orders').createIndex({ 'address.city': 1 }, { unique: true });
    await writeJob('orders.json', {
      source: { connection: source.uri, database: 'shop', collection: 'orders' },
      destination: { connection: database.uri, mapping: './orders.mapping.yaml' },
    });
    await cli('schema', 'orders.json').exit(0);
    await keep('orders.mapping.yaml', 'orders.mapping.yaml');
  } finally {
    await emulator.stop();
  }
}

export const SCENES = [migration, reverse, inMongodb, segments, verification, nightly, live, dynamodb, spanner];
