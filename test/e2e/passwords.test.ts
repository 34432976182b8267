import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { test } from '../support/fixture.js';
import { freePort } from '../support/mongod.js';
import { startReplicaSet } from '../support/servers.js';
import { fill } from '../support/writer.js';

// Each run of letters is looked for by itself, so that a leak of a part or of an encoded form is seen too.
const PASSWORD = 'zebra:quartz/%violin# walnut@';
const PARTS = /zebra|quartz|violin|walnut/;
const LOUDEST = ['--once', '--verbosity', 'trace', '--logPath', 'mirror.log'];

let guarded;
let host;

beforeAll(async () => {
  guarded = await startReplicaSet({ auth: { username: 'admin', password: PASSWORD } });
  host = guarded.members[0].host;
});
afterEach(() => guarded.db('shop').dropDatabase());
afterAll(() => guarded?.stop());

async function expectNoPassword(run, folder) {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile()).map(({ parentPath, name }) => join(parentPath, name));
  const contents = await Promise.all(files.map((file) => readFile(file, 'utf8')));
  expect([run.output, ...files, ...contents].join('\n')).not.toMatch(PARTS);
}

test('a password with reserved characters works when encoded, and is neither printed nor stored', async ({
  folder,
  mirror,
  expectExact,
}) => {
  await fill(guarded.collection('shop.orders'), 5);
  await expectNoPassword(await mirror(LOUDEST, { source: guarded }), folder);
  await expectExact({ source: guarded });
});

test("the source's password works as it is by flag", async ({ folder, mirror, expectExact }) => {
  await fill(guarded.collection('shop.orders'), 5);
  await expectNoPassword(
    await mirror(LOUDEST, '--username', 'admin', '--password', PASSWORD, { source: host }),
    folder,
  );
  await expectExact({ source: guarded });
});

test("the destination's password works as it is by flag", async ({ source, folder, mirror, expectExact }) => {
  await fill(source.collection('shop.orders'), 5);
  const login = ['--destinationUsername', 'admin', '--destinationPassword', PASSWORD];
  await expectNoPassword(await mirror(LOUDEST, login, { dest: host }), folder);
  await expectExact({ dest: guarded });
});

test('a password that is not encoded gets a hint that does not echo it', async ({ folder, mirror }) => {
  const run = await mirror(LOUDEST, { source: `mongodb://admin:${PASSWORD}@${host}`, exitCode: 2 });
  expect(run.summary.remedy).toContain('@ as %40');
  await expectNoPassword(run, folder);
});

for (const [side, name] of Object.entries({ source: 'source', dest: 'destination' })) {
  test(`a wrong login to the ${name} is refused without showing the password`, async ({ folder, mirror }) => {
    const run = await mirror(LOUDEST, { [side]: guarded.uri.replace('zebra', 'zebras'), exitCode: 3 });
    expect(run.summary.error).toContain(name);
    expect(run.summary.remedy).toMatch(/password/);
    await expectNoPassword(run, folder);
  });

  test(`a ${name} that wants a login is refused without one`, async ({ mirror }) => {
    expect((await mirror('--once', { [side]: host, exitCode: 3 })).summary.error).toContain(name);
  });
}

test('a closed port is reported without the password', async ({ folder, mirror }) => {
  const source = `${guarded.uri.replace(host, `127.0.0.1:${await freePort()}`)}&serverSelectionTimeoutMS=200`;
  await expectNoPassword(await mirror(LOUDEST, { source, text: true, exitCode: 3 }), folder);
});

test('a malformed URI is reported without the password', async ({ folder, mirror }) => {
  const malformed = [
    guarded.uri.replace('mongodb://', 'mongo://'),
    guarded.uri.replace('mongodb://', 'mongodb:/'),
    guarded.uri.replace(host, '127.0.0.1:port'),
    `${guarded.uri}&noSuchOption=1`,
  ];
  for (const source of malformed)
    await expectNoPassword(await mirror(LOUDEST, { source, text: true, exitCode: 2 }), folder);
});

test('a password in a misspelt flag, a stray argument or a broken config file is not echoed', async ({
  folder,
  cli,
}) => {
  await writeFile(join(folder, 'config.yml'), `source: "${guarded.uri}\ndest: [\n`);
  for (const args of [[`--sorce=${guarded.uri}`], [guarded.uri], ['--pasword=zebra'], ['--config', 'config.yml']]) {
    expect((await cli(args).exit(2)).output).not.toMatch(PARTS);
  }
});
