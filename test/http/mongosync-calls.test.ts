import { expect } from 'vitest';
import { SLOW_COPY, SLOW_COPY_SIZE } from '../support/held-copy.js';
import { fill } from '../support/writer.js';
import { curl, post, test } from './curl.js';

const SIDES = '"source": "cluster0", "destination": "cluster1"';
const progressOf = async (api) => (await curl(api, '/api/v1/progress', ['-XGET'])).progress;
const hostOf = ({ uri }) => /[\w.]+:\d+/.exec(uri)[0];

test("mongosync's curl calls take a migration from IDLE to COMMITTED and back", async ({
  source,
  dest,
  serve,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 42);
  await source.collection('shop.orders').createIndex({ n: 1 });
  const api = await serve();
  expect(await progressOf(api)).toMatchObject({
    state: 'IDLE',
    canCommit: false,
    canWrite: false,
    info: null,
    lagTimeSeconds: null,
    collectionCopy: null,
    directionMapping: null,
  });

  const started = await post(api, 'start', `\n{\n${SIDES},\n"reversible": true, "enableUserWriteBlocking": true,\n} `);
  expect(started.text.trim()).toBe('{"success":true}');
  await api.until(({ canCommit, verification }) => canCommit && verification?.phase === 'rechecking');
  await source.collection('shop.orders').insertOne({ _id: 'tailed' });
  await api.until((status) => status.changes > 0 && status.canCommit && status.marginSeconds !== null);
  const running = await progressOf(api);
  const verifier = { phase: 'stream hashing', scannedCollectionCount: 1, totalCollectionCount: 1 };
  expect(running).toMatchObject({
    state: 'RUNNING',
    canWrite: false,
    info: 'change event application',
    lagTimeSeconds: expect.any(Number),
    lag: { overallLagSeconds: running.lagTimeSeconds },
    totalEventsApplied: 1,
    indexBuilding: { indexesBuilt: 1, totalIndexesToBuild: 1, collectionsFinished: 1, collectionsTotal: 1 },
    directionMapping: { Source: `cluster0: ${hostOf(source)}`, Destination: `cluster1: ${hostOf(dest)}` },
    estimatedOplogTimeRemaining: expect.stringMatching(/^(less than 15 minutes|\d+ (minute|hour)s?)$/),
    mongosyncID: 'coordinator',
    coordinatorID: 'coordinator',
    verification: { source: verifier, destination: verifier },
  });
  expect(running.collectionCopy.estimatedCopiedBytes).toBeGreaterThan(0);
  expect(running.collectionCopy.estimatedTotalBytes).toBe(running.collectionCopy.estimatedCopiedBytes);
  expect(running.verification.source.hashedDocumentCount).toBeGreaterThanOrEqual(42);

  expect(await post(api, 'pause')).toMatchObject({ httpStatus: 200, success: true });
  expect(await progressOf(api)).toMatchObject({ state: 'PAUSED', canCommit: false, info: 'change event application' });
  expect(await curl(api, '/api/v1/resume', ['-XPOST'])).toMatchObject({ success: true });
  await api.until(({ canCommit }) => canCommit);

  expect(await post(api, 'commit')).toMatchObject({ success: true });
  const committed = await api.until(({ state }) => state === 'COMMITTED');
  expect(committed.source.isBlocked).toBe(true);
  expect(await progressOf(api)).toMatchObject({ canWrite: true, info: 'commit completed', lagTimeSeconds: 0 });
  await expectExact();

  await dest.collection('shop.orders').insertOne({ _id: 'new side' });
  expect(await post(api, 'reverse')).toMatchObject({ success: true });
  await api.until(({ state, canCommit }) => state === 'RUNNING' && canCommit);
  expect((await progressOf(api)).directionMapping.Source).toBe(`cluster1: ${hostOf(dest)}`);
  expect(await post(api, 'commit', '{"blockWrites": false, "timeoutSeconds": 60}')).toMatchObject({ success: true });
  await api.until(({ state }) => state === 'COMMITTED');
  expect(await source.collection('shop.orders').countDocuments({ _id: 'new side' })).toBe(1);
});

test('filters and namespaceRemap hold in the copy, in the tail, after a kill and in reverse', async ({
  source,
  dest,
  serve,
  expectExact,
}) => {
  const selected = ['sales.ACCOUNTS_eu', 'sales.listed', 'marketing.leads', 'odd.a*', 'odd.b.c', 'my_tenant_1.users'];
  const others = ['sales.accounts_old', 'sales.old_accounts_eu', 'odd.ab', 'odd.bxc', 'my_tenant_1.logs', 'x.tenant_1'];
  for (const namespace of [...selected, ...others]) await fill(source.collection(namespace), 2);
  const api = await serve();
  const body = String.raw`{ ${SIDES}, "enableUserWriteBlocking": "none", "verification": { "enabled": false },
    "includeNamespaces": [
      { "database": "sales", "collections": ["listed"], "collectionsRegex": { "pattern": "^accounts_.+$", "options": "i" } },
      { "database": "marketing" },
      { "database": "odd", "collections": ["a*", "b.c",] },
      { "databaseRegex": { "pattern": "tenant_\\d$" }, "collections": ["users"] },
    ],
    "excludeNamespaces": [{ "database": "sales", "collections": ["accounts_old"] }],
    "namespaceRemap": [{ "from": { "database": "marketing", }, "to": { "database": "growth", } }]
  }`;
  expect(await post(api, 'start', body)).toMatchObject({ success: true });
  await api.until(({ canCommit }) => canCommit);
  expect(await dest.namespaces()).toEqual(selected.map((name) => name.replace('marketing', 'growth')).sort());
  expect((await progressOf(api)).verification).toBeNull();
  await api.run.kill();

  const again = await serve();
  const later = ['sales.accounts_new', 'tenant_2.users'];
  for (const namespace of [...selected, ...others, ...later])
    await source.collection(namespace).insertOne({ _id: 'a' });
  await again.run.caughtUp();
  await again.until(({ canCommit }) => canCommit);
  expect(await post(again, 'commit')).toMatchObject({ success: true });
  await again.until(({ canWrite }) => canWrite);

  for (const namespace of ['growth.leads', 'odd.a*', 'tenant_3.users', 'odd.ab'])
    await dest.collection(namespace).insertOne({ _id: 'back' });
  expect(await post(again, 'reverse')).toMatchObject({ success: true });
  await again.until(({ state, canCommit }) => state === 'RUNNING' && canCommit);
  expect(await post(again, 'commit')).toMatchObject({ success: true });
  await again.until(({ canWrite }) => canWrite);
  expect(await source.collection('odd.ab').countDocuments({ _id: 'back' })).toBe(0);
  await expectExact({
    only: [...selected, ...later, 'tenant_3'],
    renames: { marketing: 'growth' },
    ignore: ['odd.ab'],
  });
});

test('start takes the clusters either way round, and builds no index if told so', async ({ source, dest, serve }) => {
  await fill(dest.collection('shop.orders'), 3);
  await dest.collection('shop.orders').createIndex({ n: 1 });
  const api = await serve();
  const body = `{"source": "cluster1", "destination": "cluster0", "buildIndexes": "never", "verification": false,
    "enableUserWriteBlocking": false, "preExistingDestinationData": true, "skipDiskSpaceCheck": true}`;
  expect(await post(api, 'start', body)).toMatchObject({ success: true });
  const status = await api.until(({ canCommit }) => canCommit);
  expect(status).toMatchObject({ source: { cluster: 'cluster1' }, destination: { isBlocked: false } });
  expect(await source.collection('shop.orders').countDocuments()).toBe(3);
  expect(await source.collection('shop.orders').indexes()).toHaveLength(1);
});

test('during the copy the lag is unknown, a commit is refused, and limits can be lifted', async ({ source, serve }) => {
  await fill(source.collection('shop.orders'), SLOW_COPY_SIZE);
  const api = await serve(SLOW_COPY);
  await post(api, 'start', `{${SIDES}, "enableUserWriteBlocking": "none", "verification": false}`);
  await post(api, 'limits', '{"maxDocsPerSecond": 100, "loadLevel": 1}');
  const { limits } = await api.until(({ phase, documents }) => phase === 'copy' && documents > 0);
  expect(limits).toMatchObject({ maxDocsPerSecond: 100, loadLevel: 1 });

  const progress = await progressOf(api);
  expect(progress).toMatchObject({ info: 'collection copy', canCommit: false, lagTimeSeconds: null });
  expect(progress.commitBlockers).not.toEqual([]);
  expect(progress.collectionCopy.estimatedCopiedBytes).toBeLessThan(progress.collectionCopy.estimatedTotalBytes);
  expect((await curl(api, '/metrics')).text).not.toMatch(/^mirror_lag_seconds/m);
  expect(await post(api, 'commit')).toMatchObject({ httpStatus: 409, success: false });

  expect(await post(api, 'limits', '{"maxDocsPerSecond": null}')).toMatchObject({ success: true });
  expect((await api.until(({ canCommit }) => canCommit)).limits).toMatchObject({
    maxDocsPerSecond: null,
    loadLevel: 1,
  });
});

test('a start that is refused gives the cause, the remedy and the exit code, and can be made again', async ({
  source,
  dest,
  serve,
}) => {
  await fill(source.collection('shop.orders'), 1);
  await fill(dest.collection('shop.orders'), 1);
  const api = await serve();
  const body = `{${SIDES}, "enableUserWriteBlocking": "none"}`;
  expect(await post(api, 'start', body)).toMatchObject({
    httpStatus: 422,
    success: false,
    error: 'Refused',
    errorDescription: expect.stringContaining('shop.orders'),
    remedy: expect.stringContaining('--drop'),
    hint: expect.stringMatching(/"excludeNamespaces" for --exclude.*No request field stands for --drop, /),
    exitCode: 3,
  });
  expect(await api.status()).toMatchObject({ state: 'IDLE', warnings: [expect.stringContaining('was refused')] });
  await dest.db('shop').dropDatabase();
  expect(await post(api, 'start', body)).toMatchObject({ success: true });
  expect((await api.status()).warnings).toEqual([]);
});
