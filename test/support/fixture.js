import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test as base, inject } from 'vitest';
import { OBSERVED, Run } from './cli.js';
import { Deployment } from './deployment.js';
import { assertExact } from './oracle.js';
import { startProxy } from './proxy.js';
import { startReplicaSet, startStandalone } from './servers.js';

/** Splits `('--include', 'a', { env })` into flags and the options that may come last. */
function parse(args) {
  const last = args.at(-1);
  return last?.constructor === Object ? [args.slice(0, -1).flat(), last] : [args.flat(), {}];
}

async function useShared(side, use) {
  const deployment = new Deployment(inject('pairs')[process.env.VITEST_POOL_ID - 1][side]);
  const restore = await deployment.checkpoint();
  await use(deployment);
  await restore().finally(() => deployment.close());
}

/**
 * vitest's `test` with this worker's servers, which are empty at the start of each test.
 *
 *     test('a write after the copy arrives', async ({ source, start, expectExact }) => {
 *       const run = start('--include', 'shop');
 *       await run.caughtUp();
 *       await source.collection('shop.orders').insertOne({ total: 5 });
 *       await run.finish();
 *       await expectExact({ only: ['shop'] });
 *     });
 *
 * `start`, `mirror` and `expectExact` take other servers as `{ source, dest }`; the first two also take a URI there.
 */
export const test = base.extend({
  /** The working folder of each run, so the default bookmark is in it. */
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  folder: async ({}, use) => {
    const folder = await mkdtemp(join(tmpdir(), 'mirror-test-'));
    await use(folder);
    await rm(folder, { recursive: true, force: true });
  },

  source: ({ folder: _ }, use) => useShared('source', use),
  dest: ({ folder: _ }, use) => useShared('dest', use),

  /** Starts servers and proxies of the test's own, and stops them after it. */
  servers: async ({ folder: _ }, use) => {
    const started = [];
    const owned =
      (start) =>
      (...args) => {
        started.push(start(...args));
        return started.at(-1);
      };
    await use({ replicaSet: owned(startReplicaSet), standalone: owned(startStandalone), proxy: owned(startProxy) });
    await Promise.all((await Promise.allSettled(started)).map(({ value }) => value?.stop()));
  },

  /** Starts the CLI with these flags alone. It needs the servers so that its runs end before they are wiped. */
  cli: async ({ folder, source, dest: _dest, servers: _servers, task }, use) => {
    const runs = [];
    await use((...args) => {
      const [flags, options] = parse(args);
      runs.push(new Run(flags, { cwd: folder, source, ...options }));
      return runs.at(-1);
    });
    if (task.result?.state === 'fail' && runs.length > 0)
      console.error(runs.map((run) => run.transcript()).join('\n\n'));
    await Promise.all(runs.map((run) => run.kill()));
  },

  /** Starts mirroring, with JSON logs and summary unless `{ text: true }`. */
  start: ({ cli, source, dest }, use) =>
    use((...args) => {
      const [flags, { source: from = source, dest: to = dest, text, ...options }] = parse(args);
      const sides = ['--source', from.uri ?? from, '--dest', to.uri ?? to];
      return cli(sides, inject('reader'), text ? [] : OBSERVED, flags, {
        ...options,
        source: from.position ? from : source,
      });
    }),

  /** Like `start`, but waits for the end and expects `{ exitCode }`, which is 0 by default. */
  mirror: ({ start }, use) => use((...args) => start(...args).exit(parse(args)[1].exitCode ?? 0)),

  expectExact: ({ source, dest }, use) =>
    use((expectation = {}) => assertExact(expectation.source ?? source, expectation.dest ?? dest, expectation)),

  readBookmark: ({ folder }, use) =>
    use(async (name = 'mirror.bookmark') => JSON.parse(await readFile(join(folder, name), 'utf8'))),
});
