// Mirrors a busy replica set to another, with a `kill -9` in the middle, and shows that the two end up identical.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { OBSERVED, Run } from '../test/support/cli.js';
import { assertExact } from '../test/support/oracle.js';
import { startReplicaSet } from '../test/support/servers.js';
import { fill, keepWriting } from '../test/support/writer.js';

const ORDERS = 100_000;
const CUSTOMERS = 5_000;
// Slow enough for the kill to land in the middle of the copy.
const LIMIT = ['--maxDocsPerSecond', '20000'];

const count = (number) => number.toLocaleString('en-US');
const step = (text) => console.log(`\n${text}`);
const note = (text) => console.log(`   ${text}`);

const cleanups = [];
async function cleanUp() {
  // One that fails, such as a writer whose server has gone, must not leave the rest undone.
  while (cleanups.length > 0) await Promise.allSettled([cleanups.pop()()]);
}

async function startServers(name) {
  const servers = await startReplicaSet({ name });
  cleanups.push(() => servers.stop());
  note(`${name.padEnd(12)} ${servers.uri}`);
  return servers;
}

async function fillShop(source) {
  await fill(source.collection('shop.orders'), ORDERS);
  await fill(source.collection('shop.customers'), CUSTOMERS);
  await source.collection('shop.orders').createIndex({ revision: -1 });
  await source.collection('shop.customers').createIndex({ n: 1 }, { unique: true });
  await source.db('shop').createCollection('revised', { viewOn: 'orders', pipeline: [{ $match: { revision: 1 } }] });
}

function startMirror(source, dest, cwd) {
  const args = ['--source', source.uri, '--dest', dest.uri, ...LIMIT];
  note(`$ mirror ${args.map((arg) => (arg.includes('?') ? `'${arg}'` : arg)).join(' ')}`);
  const run = new Run([...args, ...OBSERVED], { cwd, source });
  const ticker = setInterval(() => {
    if (!run.running) return clearInterval(ticker);
    const { phase, documents, changes } = run.progress ?? {};
    if (phase) note(`${phase.padEnd(9)} ${count(documents)} documents copied, ${count(changes)} changes applied`);
  }, 1000).unref();
  cleanups.push(() => run.kill());
  return run;
}

async function showHashes(sides) {
  for (const name of ['customers', 'orders']) {
    for (const side of sides) {
      const { collections } = await side.db('shop').command({ dbHash: 1, collections: [name] });
      const documents = count(await side.db('shop').collection(name).countDocuments());
      note(
        `${`shop.${name}`.padEnd(15)} ${side.name.padEnd(12)} ${documents.padStart(8)} documents  ${collections[name]}`,
      );
    }
  }
}

async function demo() {
  const folder = await mkdtemp(join(tmpdir(), 'mirror-demo-'));
  cleanups.push(() => rm(folder, { recursive: true, force: true }));

  step('1. Starting two replica sets');
  const source = await startServers('source');
  const dest = await startServers('destination');

  step(`2. Filling the source with ${count(ORDERS + CUSTOMERS)} documents, indexes and a view; it keeps taking writes`);
  await fillShop(source);
  const writer = keepWriting(source.collection('shop.orders'), ORDERS);
  cleanups.push(() => writer.stop());

  step('3. Mirroring, until kill -9 halfway through the copy');
  const first = startMirror(source, dest, folder);
  await first.waitFor(({ documents }) => documents >= ORDERS / 2);
  await first.kill('SIGKILL');
  note(`killed after ${count(first.progress.documents)} documents`);

  step('4. Running the same line again');
  const second = startMirror(source, dest, folder);
  await second.caughtUp();
  note(`caught up; the application stops after ${count(await writer.stop())} writes, and mirror is stopped too`);
  const { summary } = await second.finish();
  note(`this run copied ${count(summary.documents)} documents and applied ${count(summary.changes)} changes`);

  step("5. Comparing the two, by the servers' own dbHash");
  await showHashes([source, dest]);
  await assertExact(source, dest);
  step('Identical: documents, collection options, indexes and views.');
}

// Ctrl-C also reaches the servers and mirror, so the demo's own steps may fail while it cleans up.
let interrupted;
process.once('SIGINT', () => {
  interrupted = cleanUp().finally(() => process.exit(130));
});

try {
  await demo();
} catch (error) {
  await interrupted;
  throw error;
} finally {
  await cleanUp();
}
