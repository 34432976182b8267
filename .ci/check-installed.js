// Mirrors between two real replica sets with an installed `mirror`, to show that the package holds all it needs.
import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Run } from '../test/support/cli.js';
import { freePort } from '../test/support/mongod.js';
import { assertExact } from '../test/support/oracle.js';
import { startReplicaSet } from '../test/support/servers.js';

const executable = process.argv[2];
const mirror = (...args) => new Run(args, { command: [executable], cwd: dirname(executable) }).exit(0);
const project = join(dirname(executable), '../..');

const HOST = `
import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { mirror, runJob, verify } from 'mirror';
import 'mirror/transform';

const [source, dest] = process.argv.slice(2);
const read = (path) => JSON.parse(readFileSync(new URL(import.meta.resolve(path)), 'utf8'));
assert.equal(read('mirror/job.schema.json').title, 'mirror job');
for (const { types } of Object.values(read('mirror/package.json').exports))
  assert(!types || existsSync('node_modules/mirror/' + types));

assert.equal((await mirror({ source, dest, once: true, rename: 'shop=copy' })).documents, 1000);
assert.equal((await verify({ source, dest })).outcome, 'equal');
assert.equal((await runJob('job.json', { forceDump: true, drop: true })).written, 1000);
`;

async function checkJobAndLibrary(source, dest) {
  const place = ({ uri }, database) => ({ connection: uri, database, collection: 'orders' });
  const job = { source: place(source, 'shop'), destination: place(dest, 'out'), transformation: './double.mjs' };
  const files = {
    'job.json': JSON.stringify(job),
    'double.mjs': 'export const transform = (order) => ({ ...order, total: order.total * 2 });',
    'host.mjs': HOST,
  };
  for (const [name, text] of Object.entries(files)) await writeFile(join(project, name), text);
  const expectDoubled = async () => assert.equal((await dest.collection('out.orders').findOne({ _id: 21 })).total, 42);
  await mirror('run', join(project, 'job.json'));
  await expectDoubled();
  const host = await new Run(['host.mjs', source.uri, dest.uri], { command: [process.execPath], cwd: project }).exit(0);
  assert.equal(host.output, '');
  await expectDoubled();
}

/** The connectors' packages are not installed with mirror, and the line that it prints for one does install it. */
async function checkOptionalPackage(source) {
  for (const name of ['@aws-sdk', '@google-cloud', 'mysql2']) assert(!existsSync(join(project, 'node_modules', name)));
  const job = {
    source: { connection: source.uri, database: 'shop', collection: 'orders' },
    destination: { connection: `mysql://nobody@127.0.0.1:${await freePort()}/shop`, table: 'orders' },
  };
  await writeFile(join(project, 'rows.json'), JSON.stringify(job));
  const refusal = async () =>
    (await new Run(['run', 'rows.json'], { command: [executable], cwd: project }).exit(3)).output;
  execSync(/Install with: (.*)/.exec(await refusal())[1], { stdio: 'inherit' });
  assert.match(await refusal(), /ECONNREFUSED/);
}

const [source, dest] = await Promise.all([startReplicaSet({ name: 'source' }), startReplicaSet({ name: 'dest' })]);
try {
  const once = () => mirror('--source', source.uri, '--dest', dest.uri, '--once');
  const orders = source.collection('shop.orders');
  await orders.insertMany(Array.from({ length: 1000 }, (_, _id) => ({ _id, total: _id })));
  await orders.createIndex({ total: 1 }, { unique: true });
  await once();
  await orders.updateMany({}, { $set: { paid: true } });
  await once();
  await assertExact(source, dest);
  console.log(`The installed mirror ${(await mirror('--version')).stdout.trim()} made an exact copy.`);
  await checkJobAndLibrary(source, dest);
  console.log('Its library works, and so does a job with a module.');
  await checkOptionalPackage(source);
  console.log('It names the line that installs a connector, and that line works.');
} finally {
  await Promise.all([source.stop(), dest.stop()]);
}
