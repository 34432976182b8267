import { readdir } from 'node:fs/promises';
import { expect, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { test } from '../support/fixture.js';
import { freePort } from '../support/mongod.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

for (const [side, name] of Object.entries({ source: 'source', dest: 'destination' })) {
  test(`a ${name} that cannot be reached is refused, with its address`, async ({ source, dest, folder, mirror }) => {
    await fill(source.collection('shop.orders'), 1);
    const address = `127.0.0.1:${await freePort()}`;
    const { summary } = await mirror({ [side]: `mongodb://${address}`, exitCode: 3 });
    expect(summary.error).toContain(name);
    expect(summary.error).toContain(address);
    expect(summary.remedy).toBeTruthy();
    expect(await dest.namespaces()).toEqual([]);
    expect(await readdir(folder)).not.toContain('mirror.bookmark');
  });
}

test('a side that accepts connections but never answers is refused', async ({ source, servers, mirror }) => {
  const proxy = await servers.proxy(source);
  proxy.silence();
  expect((await mirror({ source: proxy, exitCode: 3 })).summary.error).toContain('source');
});

test('a set that advertises an address out of reach gets the hint directConnection=true, which works', async ({
  servers,
  mirror,
  expectExact,
}) => {
  const set = await servers.replicaSet();
  const [inside, outside] = [await servers.proxy(set), await servers.proxy(set)];
  await fill(set.collection('shop.orders'), 1);
  const source = new Deployment(outside.uri);
  onTestFinished(() => source.close());
  const { config } = await source.admin({ replSetGetConfig: 1 });
  await source.admin({ replSetReconfig: { ...config, members: [{ _id: 0, host: inside.host }] }, force: true });
  await waitUntil(
    'the member is primary under its new name',
    async () => (await source.admin({ isMaster: 1 })).primary === inside.host,
  );
  inside.cut();

  const { summary } = await mirror('--once', { source: `mongodb://${outside.host}`, exitCode: 3 });
  expect(summary.error).toContain(inside.host);
  expect(summary.remedy).toContain('directConnection=true');
  await mirror('--once', { source });
  await expectExact({ source });
});

test('selected collections with data on the destination are named, and nothing is written', async ({
  source,
  dest,
  folder,
  mirror,
}) => {
  for (const name of ['orders', 'items', 'free']) await fill(source.collection(`shop.${name}`), 5);
  for (const name of ['orders', 'items']) await dest.collection(`shop.${name}`).insertOne({ _id: 'old' });

  const { stderr } = await mirror({ text: true, exitCode: 3 });
  expect(stderr).toMatch(/^error: .*\n {2}\S/m);
  for (const named of ['shop.orders', 'shop.items', '--drop']) expect(stderr).toContain(named);
  expect(await dest.namespaces()).toEqual(['shop.items', 'shop.orders']);
  expect(await dest.collection('shop.orders').distinct('_id')).toEqual(['old']);
  expect(await readdir(folder)).not.toContain('mirror.bookmark');
});

test('data outside the selection and empty collections are not in the way', async ({
  source,
  dest,
  mirror,
  expectExact,
}) => {
  await fill(source.collection('shop.orders'), 5);
  await dest.db('shop').createCollection('orders');
  await fill(dest.collection('crm.people'), 1);
  await mirror('--once', '--include', 'shop');
  await expectExact({ ignore: ['crm'] });
});

const oneDeployment = {
  'with no rename': [],
  'when only a part is renamed': ['--include', 'shop', '--rename', 'shop.orders=copy.orders'],
  'when the new name is selected too': ['--rename', 'shop=copy'],
};

for (const [name, flags] of Object.entries(oneDeployment)) {
  test(`one deployment under two addresses is refused ${name}, and --drop drops nothing`, async ({
    source,
    servers,
    mirror,
  }) => {
    await fill(source.collection('shop.orders'), 5);
    await fill(source.collection('shop.items'), 5);
    const { summary } = await mirror('--drop', flags, { dest: await servers.proxy(source), exitCode: 3 });
    expect(summary.error).toMatch(/same|one deployment/);
    expect(await source.namespaces()).toEqual(['shop.items', 'shop.orders']);
    expect(await source.collection('shop.orders').countDocuments()).toBe(5);
  });
}

test('two sources renamed onto one name are refused', async ({ source, dest, start }) => {
  await fill(source.collection('shop.orders'), 1);
  await fill(source.collection('shop.sales'), 1);
  const { summary } = await start('--rename', 'shop.orders=shop.sales').exit();
  expect(summary.exitCode).toBeOneOf([2, 3]);
  expect(summary.error).toContain('shop.orders');
  expect(summary.error).toContain('shop.sales');
  expect(await dest.namespaces()).toEqual([]);
});
