// Each sample of version 1, unedited, gives every value that it holds.
import { join } from 'node:path';
import { BSON } from 'mongodb';
import { expect } from 'vitest';
import { parseState } from '../../src/bookmark/format.js';
import { Scan } from '../../src/dynamodb/scan.js';
import { parseCursor } from '../../src/dynamodb/stream/cursor.js';
import { Spool } from '../../src/engine/spool.js';
import { parseLetter } from '../../src/jobs/letters/format.js';
import { engineStateOf, readJobState } from '../../src/jobs/record.js';
import { readMapping } from '../../src/spanner/mapping/read.js';
import { unpacked } from '../../src/spanner/source/snapshot.js';
import { readMismatches } from '../../src/verify/mismatch-file.js';
import { test } from './fixture.js';
import { SAMPLES, textOf } from './samples.js';

const pathOf = (sample) => join(SAMPLES, 'v1', sample);
const at = (seconds, increment) => (BigInt(seconds) << 32n) + BigInt(increment);
const bson = (document) => Buffer.from(BSON.serialize(document));
const key = (_id) => bson({ _id });
const keyed = (field, ...values) => new Map(values.map((value) => [value[field], value]));
/** Sessions are too many to spell out. */
const sessionsIn = (sample, count, holder = (json) => json) => {
  const { sessions } = holder(JSON.parse(textOf(`v1/${sample}`)));
  expect(sessions).toHaveLength(count);
  return sessions;
};

const SOURCE = { name: 'source', id: '6b2d961c859ef0222155f175' };
const DEST = { name: 'dest', id: '6b2d961ca919bd6775436785' };
const SETTLED = { kind: 'plain', pendingIndexes: [], suspendedIndexes: [], expiry: [] };
const ORDERS = {
  ...SETTLED,
  id: '33efaf459ad1481fb73ec021081e8e9a',
  source: 'shop.orders',
  destination: 'store.orders',
  destinationId: '6a56acf33a26442d88758ac5090f430b',
};
const VISITS = {
  ...SETTLED,
  id: '48966f96c2644036b0717244fdd1fc31',
  source: 'shop.visits',
  destination: 'store.visits',
  destinationId: '3adae356629144e5b6117ccb954cbedd',
  expiry: [{ index: 'at_1', seconds: 3600 }],
};
const LARGE = { source: 'shop.large', destination: 'store.large' };
const RANGES = [
  { to: key(15), next: key(3) },
  { from: key(15), to: key(30) },
  { from: key(30), to: key(45) },
  { from: key(45) },
];
const COPYING = {
  options: bson({}),
  copied: { documents: 4, bytes: 4128 },
  pendingIndexes: [bson({ v: 2, key: { n: 1 }, name: 'n_1', unique: true })],
};
const standingAt = (position) => ({ position, consistentAt: position, horizon: position });
const ENGINE = {
  version: 1,
  source: SOURCE,
  destination: DEST,
  renames: [],
  tailOnly: false,
  armed: false,
  sessions: [],
  views: new Map(),
};
const SHOP = {
  ...ENGINE,
  id: '1069f19f5f9c5b35251380380025c470',
  selections: [{ include: ['shop'], exclude: ['shop.cache'] }],
  renames: ['shop=store'],
  ...standingAt(at(1798149664, 2)),
  collections: keyed('id', ORDERS, VISITS),
  views: keyed('source', LARGE),
};

const bookmark = (sample) => parseState(textOf(`v1/${sample}`), sample);

test('a bookmark in mid-copy', () => {
  const ttlIndex = bson({ v: 2, key: { at: 1 }, name: 'at_1', expireAfterSeconds: 3600 });
  expect(bookmark('mid-copy.bookmark')).toEqual({
    ...SHOP,
    ...standingAt(at(1798149661, 83)),
    sessions: sessionsIn('mid-copy.bookmark', 13),
    spool: '/srv/mirror/spool/1069f19f5f9c5b35251380380025c470',
    collections: keyed(
      'id',
      { ...ORDERS, ...COPYING, ranges: RANGES },
      { ...VISITS, destinationId: undefined, options: bson({}), pendingIndexes: [ttlIndex], expiry: [] },
    ),
  });
});

test('a tailing bookmark', () => {
  expect(bookmark('tailing.bookmark')).toEqual({
    ...SHOP,
    horizon: at(1798149666, 0),
    sessions: sessionsIn('tailing.bookmark', 13),
  });
});

test('a committed bookmark', () => {
  const late = at(1798149672, 1);
  expect(bookmark('committed.bookmark')).toEqual({
    ...SHOP,
    armed: true,
    sessions: sessionsIn('committed.bookmark', 13),
    control: {
      state: 'COMMITTED',
      port: 41333,
      blocked: [],
      commit: {
        startedAt: '2026-12-24T22:01:11.680Z',
        blocksSource: false,
        timeoutSeconds: 300,
        end: { watched: late, destination: at(1798149667, 7), foreign: [] },
        committedAt: '2026-12-24T22:01:12.075Z',
        lateWrites: { count: 1, expiries: 0, namespaces: ['shop.orders'], first: late, last: late },
      },
      load: { given: { maxDocsPerSecond: 1000 }, changed: { maxDocsPerSecond: 500 } },
    },
  });
});

test('a reversed bookmark', () => {
  expect(bookmark('reversed.bookmark')).toEqual({
    ...ENGINE,
    id: 'a8b7f5c5354f126ecd99db2b8108bb0e',
    source: DEST,
    destination: SOURCE,
    position: at(1798149675, 73),
    consistentAt: at(1798149675, 72),
    horizon: at(1798149677, 0),
    selections: [{ include: [], exclude: [] }],
    armedUntil: at(1798150276, 0),
    sessions: sessionsIn('reversed.bookmark', 13),
    control: {
      state: 'RUNNING',
      port: 38911,
      start: { source: 'cluster0', blocking: 'sourceAndDestination', reversible: true },
      blocked: ['destination'],
      turn: { isReversed: true, foreign: [], origins: [] },
    },
    collections: keyed(
      'id',
      {
        ...ORDERS,
        id: 'a5f68a944c7a46539d49b5cffef06e66',
        destination: 'shop.orders',
        destinationId: 'a7b4a18c6b58435aa6f358db50e18f6c',
      },
      {
        ...VISITS,
        id: '6b1f612a30204fe0ac714e7922409d34',
        destination: 'shop.visits',
        destinationId: '6a5c09172a1c4badb7b7eac4b8ce36e0',
      },
    ),
    views: keyed('source', { ...LARGE, destination: 'shop.large' }),
  });
});

test('the plan of segments', () => {
  const claimed = sessionsIn('segments.bookmark', 1, ({ segments }) => segments.claims[0]);
  expect(bookmark('segments.bookmark')).toEqual({
    ...SHOP,
    id: 'ca89f23b8337b9ae6f16efe6a64ba3c6',
    ...standingAt(at(1798149679, 70)),
    sessions: sessionsIn('segments.bookmark', 14),
    segments: {
      total: 2,
      stage: 'open',
      login: '4f53cda18c2baa0c0354bb5f9a3ecbe5ed12ab4d8e11ba873c2f11161202b945',
      claims: [{ segment: 0, owner: 'f5bd5b2d63dd57551426837ae92a42d5', sessions: claimed }],
    },
    collections: keyed(
      'id',
      {
        ...ORDERS,
        ...COPYING,
        id: '5aa1c877e3844e0192ae83d1f7c59651',
        destinationId: 'da3b7a72bc104720aceda772c57296be',
        ranges: RANGES.map((range, index) => ({ ...range, segment: index % 2 })),
      },
      {
        ...VISITS,
        id: '18a809752b8c47ee8b0ae4a623945dcc',
        destinationId: 'e45b3e622bd4457ea2820974097d895b',
        options: bson({}),
        ranges: [{ segment: 0 }],
        copied: { documents: 0, bytes: 0 },
      },
    ),
    views: keyed('source', {
      ...LARGE,
      definition: bson({ viewOn: 'orders', pipeline: [{ $match: { n: { $gt: 50 } } }] }),
    }),
  });
});

test('mirror status tells of a bookmark whose servers are gone', async ({ cli, put }) => {
  await put('mirror.bookmark', textOf('v1/committed.bookmark'));
  expect((await cli('status', '--json').exit(0)).summary).toMatchObject({
    state: 'COMMITTED',
    isRunning: false,
    position: '1798149664:2',
    collections: 2,
    source: { name: 'source' },
    destination: { name: 'dest' },
  });
});

test('a spool', async () => {
  const start = at(1798149661, 83);
  const spool = await Spool.open(pathOf('spool'), start);
  const records = [];
  for await (const { bytes, starts, reach, complete } of spool.read(start))
    records.push({ reach, complete, starts, entry: BSON.deserialize(bytes) });
  expect(spool.end).toBe(at(1798149664, 2));
  const applyOps = [
    { op: 'd', ns: 'shop.orders', o: { _id: 1 } },
    { op: 'i', ns: 'shop.orders', o: { _id: -1, n: 1 } },
  ];
  expect(records).toMatchObject([
    {
      reach: at(1798149664, 1),
      complete: true,
      starts: [0],
      entry: { op: 'u', ns: 'shop.orders', o: { diff: { u: { note: 'paid' } } }, o2: { _id: 0 } },
    },
    { reach: at(1798149664, 2), complete: true, starts: [0], entry: { op: 'c', o: { applyOps } } },
  ]);
});

test('a mismatches file', async () => {
  const lines = [];
  for await (const line of readMismatches(pathOf('mismatches.jsonl'))) lines.push(line);
  const of = (name, subject, kind, more) => ({
    source: `shop.${name}`,
    destination: `store.${name}`,
    subject,
    kind,
    ...more,
  });
  expect(lines).toEqual([
    of('orders', 'document', 'missing', { key: key(2) }),
    of('orders', 'document', 'missing', {
      key: key(
        new Map([
          ['b', 1],
          ['2', 2],
        ]),
      ),
    }),
    of('orders', 'document', 'different', { key: key(3) }),
    of('orders', 'document', 'extra', { key: key('stray') }),
    of('orders', 'index', 'missing', { name: 'n_1' }),
    of('visits', 'option', 'extra', { name: 'validationLevel' }),
    of('large', 'view', 'missing'),
    of('stray', 'collection', 'extra'),
  ]);
});

const NEGATIVE = 'the price is negative (transformation:2)';
const failure = (id) => `{"_id":"${id}"} of app.items failed (transform, 1 attempt): ${NEGATIVE}`;
const RUN = {
  command: 'run',
  skipped: 0,
  filtered: 0,
  deleted: 0,
  failed: 1,
  deadLetters: 1,
  stage: null,
  error: null,
};

const LIVE_RUN = {
  ...RUN,
  id: '8c51ec57-c774-477a-bae5-59363f8a20c7',
  job: 'live',
  status: 'running',
  start: '2026-12-24T22:01:31.975Z',
  end: '2026-12-24T22:01:32.662Z',
  read: 3,
  written: 2,
  bytes: 96,
  rate: 4,
  stage: 'main',
  warnings: [
    'no index of out.items serves the match by price, so each batch scans all of it: createIndex({"price": 1}).',
    failure('199ffce9037899d9d685d1a2a919e821'),
  ],
};

test('a dead letter', () => {
  expect(parseLetter(textOf('v1/nightly.dead-letters.jsonl'), 'the sample')).toMatchObject({
    job: 'nightly',
    stage: 'main',
    ends: '7651b1a394021cdc',
    stored: key('two'),
    step: 'transform',
    error: NEGATIVE,
    attempts: 2,
    at: new Date('2026-12-24T22:01:30.785Z'),
  });
});

test('mirror history lists every run', async ({ put, job }) => {
  await put('job.json', {
    source: { connection: 'from', database: 'app', collection: 'items' },
    destination: { connection: 'to', database: 'out', collection: 'items' },
  });
  await put('job.history.jsonl', textOf('v1/nightly.history.jsonl'));
  await put('job.bookmark', textOf('v1/live.bookmark'));
  const scan = 'no index of app.items has updatedAt, so each run scans all of it.';
  const nightly = (id, start, end) => ({
    ...RUN,
    id,
    job: 'nightly',
    status: 'incomplete',
    start: `2026-12-24T22:01:${start}Z`,
    end: `2026-12-24T22:01:${end}Z`,
  });
  expect((await job('history').exit(0)).summary.runs).toEqual([
    {
      ...nightly('89747a67-1065-4129-ab90-63ba35c7beab', '27.468', '27.988'),
      status: 'failed',
      read: 3,
      written: 2,
      bytes: 88,
      rate: 6,
      deadLetters: 0,
      stage: 'main',
      error: failure('two'),
      warnings: [scan],
    },
    {
      ...nightly('28079fe2-dfcf-4381-855b-553a07934991', '28.925', '29.745'),
      read: 4,
      written: 3,
      bytes: 132,
      rate: 5,
      warnings: [scan, failure('two')],
    },
    {
      ...nightly('ff7f7bbc-495a-4964-b261-c52404c52df8', '30.446', '30.821'),
      command: 'retry',
      read: 1,
      written: 0,
      bytes: 0,
      rate: 3,
      warnings: [failure('two')],
    },
    { ...LIVE_RUN, status: 'killed' },
  ]);
});

/** With the engine's bookmark read too. */
async function jobBookmark(sample) {
  const state = await readJobState({ name: sample, read: async () => textOf(`v1/${sample}`) });
  for (const { pass } of state.stages) if (pass) pass.bookmark = engineStateOf(pass, sample);
  return state;
}

const stageSessions = (sample) => sessionsIn(sample, 9, ({ stages }) => stages[0]);

/** The engine's bookmark for a stage between those ends. */
const passOf = ({ source, destination }, engine, collection) => ({
  ...ENGINE,
  source: source.identity,
  selections: [{ include: [source.namespace], exclude: [] }],
  ...engine,
  collections: keyed('id', {
    ...SETTLED,
    id: source.id,
    source: source.namespace,
    destination: destination.namespace,
    destinationId: destination.id,
    ...collection,
  }),
});

test("an incremental job's bookmark", async () => {
  expect(await jobBookmark('nightly.bookmark')).toEqual({
    jobVersion: 1,
    queue: '/srv/mirror/nightly.dead-letters.jsonl (as nightly)',
    stages: [
      {
        name: 'main',
        source: { identity: SOURCE, namespace: 'app.items', id: 'f099ef0aa37346ec9cd987f1c12b0ea6' },
        destination: { identity: DEST, namespace: 'out.items', id: 'd28adb9fd9564edc86ef1304a83b7bfe' },
        rules: '6310cfa43a88b4fa',
        module: 'c56b4e66d8058685',
        mark: bson({ mark: new Date('2026-03-03') }),
        now: 1798149689485,
        ids: 'own',
        sessions: stageSessions('nightly.bookmark'),
      },
    ],
  });
});

test("a killed realtime job's bookmark", async () => {
  const position = at(1798149691, 4);
  const ends = {
    source: { identity: SOURCE, namespace: 'app.items', id: 'cd2c52dfd8c847c69eea99fd33b22061' },
    destination: { identity: DEST, namespace: 'out.items', id: '759f086dc2544668abe7ddf21eb5e72b' },
  };
  const bookmark = passOf(
    ends,
    { id: '8796ec64c0a757c9f147c53c2d8e4ab3', ...standingAt(position) },
    { copiedAt: position },
  );
  expect(await jobBookmark('live.bookmark')).toEqual({
    jobVersion: 1,
    resumeAt: 'main',
    queue: 'out.letters (as live)',
    run: LIVE_RUN,
    stages: [
      {
        name: 'main',
        ...ends,
        rules: '7938bb88ed521df0',
        module: 'c56b4e66d8058685',
        now: 1798149692320,
        sessions: stageSessions('live.bookmark'),
        pass: { isFollowed: true, bookmark },
      },
    ],
  });
});

/** Compares the two samples of a job from that store. Their cursors and ranges go through its readers. */
async function expectFromTable(store, { ends, now, id, copying, tailing }, readCursor, readPlace) {
  for (const [moment, { cursor, positions, collection }] of Object.entries({ 'mid-copy': copying, tailing })) {
    const sample = `${store}-${moment}.bookmark`;
    const state = await jobBookmark(sample);
    const { pass } = state.stages[0];
    pass.cursor = readCursor(pass.cursor);
    for (const range of pass.bookmark.collections.get(ends.source.id).ranges ?? [])
      Object.assign(range, { from: readPlace(range.from), next: range.next && readPlace(range.next) });
    expect(state).toEqual({
      jobVersion: 1,
      resumeAt: collection && 'main',
      queue: `/srv/mirror/${store}.dead-letters.jsonl (as ${store})`,
      stages: [
        {
          name: 'main',
          ...ends,
          rules: 'd2731492cc38945b',
          now,
          ids: 'own',
          sessions: collection ? stageSessions(sample) : [],
          pass: { isFollowed: true, cursor, bookmark: passOf(ends, { id, ...positions }, collection) },
        },
      ],
    });
  }
}

test("a job's places in DynamoDB", async () => {
  const stream = {
    arn: 'arn:aws:dynamodb:us-east-1:000000000000:table/items/stream/2026-12-24T22:01:33.645',
    since: 1798149575218,
  };
  const shard = { id: 'shardId-00000000000000000000-00000000', isDone: false, isEarly: false, isOld: false };
  const expected = {
    ends: {
      source: {
        identity: { name: 'dynamodb://us-east-1?endpoint=http://127.0.0.1:25170' },
        namespace: 'dynamodb.items',
        id: '87a4a7510b9dacbc75af0fb922301bd5',
      },
      destination: { identity: DEST, namespace: 'out.dynamodb', id: 'ed4962ffd6d1415aa23d583b9c2dbf8d' },
    },
    now: 1798149695209,
    id: '69cb693c7114a1e28bb7ab78bc3f305e',
    copying: {
      cursor: { ...stream, reach: 1798149695218, shards: keyed('id', { ...shard, isEarly: true }) },
      positions: standingAt(at(1798149695, 876609536)),
      collection: {
        options: bson({}),
        ranges: [
          { from: { total: 2, from: 0, to: 1 }, natural: true, next: { segment: 0, after: '[["id",{"N":"0"}]]' } },
          { from: { total: 2, from: 1, to: 2 }, natural: true },
        ],
        copied: { documents: 1, bytes: 22 },
      },
    },
    tailing: {
      cursor: {
        ...stream,
        reach: 1798149698151,
        shards: keyed('id', { ...shard, after: '000000017981496957350000000061', at: 1798149695000 }),
      },
      positions: { ...standingAt(at(1798149698, 633339904)), consistentAt: at(1798149697, 213909504) },
    },
  };
  await expectFromTable('dynamodb', expected, parseCursor, BSON.deserialize);
});

test("a scan of DynamoDB goes on after its range's last key", async () => {
  const { pass } = (await jobBookmark('dynamodb-mid-copy.bookmark')).stages[0];
  const [{ from, next }] = [...pass.bookmark.collections.values()][0].ranges;
  const requests = [];
  const table = {
    scan(request) {
      requests.push(request);
      return [];
    },
  };
  await new Scan(table).read(from, next).next();
  expect(requests).toEqual([{ segment: { index: 0, total: 2 }, after: { id: { N: '0' } } }]);
});

test("a job's places in Spanner", async () => {
  const snapshot = { at: '2026-12-24T22:01:46.315007000Z', isFollowed: true };
  const expected = {
    ends: {
      source: {
        identity: { name: 'spanner://projects/test/instances/test/databases/db1' },
        namespace: 'spanner.items',
        id: '1a5651b744d4967455f25d0271e2594d',
      },
      destination: { identity: DEST, namespace: 'out.spanner', id: '024ab84861b848dcaea045d3c96fd6ae' },
    },
    now: 1798149703775,
    id: 'dabf5825c954975f65deeff906151f6e',
    copying: {
      cursor: snapshot,
      positions: standingAt(at(1798149703, 3284140032)),
      collection: {
        options: bson({}),
        ranges: [
          {
            from: { ...snapshot, table: 'items', before: ['30'] },
            natural: true,
            next: { at: snapshot.at, key: ['0'], rows: 1 },
          },
          { from: { ...snapshot, table: 'items', from: ['30'] }, natural: true },
        ],
        copied: { documents: 1, bytes: 30 },
      },
    },
    tailing: {
      cursor: { at: '2026-12-24T22:01:50.681870001Z', isFollowed: true },
      positions: { ...standingAt(at(1798149710, 2856321024)), consistentAt: at(1798149709, 2105540608) },
    },
  };
  await expectFromTable('spanner', expected, unpacked, unpacked);
});

test('a Spanner mapping', async () => {
  const text = (field) => ({ field, type: 'STRING(MAX)', as: 'string' });
  const int = (field) => ({ field, type: 'INT64', as: 'int' });
  expect(await readMapping(pathOf('orders.mapping.yaml'))).toEqual({
    version: 1,
    table: 'orders',
    key: ['id'],
    columns: {
      id: int('_id'),
      placed: { field: 'placed', type: 'TIMESTAMP', as: 'date' },
      note: { ...text('note'), keepsNull: true },
      address_city: text('address.city'),
    },
    rest: 'rest',
    children: [
      {
        table: 'orders_lines',
        field: 'lines',
        position: 'lines_index',
        keepsEmpty: true,
        columns: { sku: text('sku'), count: int('count') },
        rest: 'rest',
      },
    ],
    indexes: [{ name: 'orders_by_address_city', columns: ['address_city'], unique: true }],
  });
});
