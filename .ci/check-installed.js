// Mirrors between two real replica sets with an installed `mirror`, to show that the package holds all it needs.
import { dirname } from 'node:path';
import { Run } from '../test/support/cli.js';
import { assertExact } from '../test/support/oracle.js';
import { startReplicaSet } from '../test/support/servers.js';

const executable = process.argv[2];
const mirror = (...args) => new Run(args, { command: [executable], cwd: dirname(executable) }).exit(0);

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
} finally {
  await Promise.all([source.stop(), dest.stop()]);
}
