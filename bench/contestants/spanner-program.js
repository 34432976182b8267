// The SDK alone: one writer, a thousand rows a commit, which is its best on the emulator. It makes its rows up, and reads nothing.
import { clientOf } from '../../test/support/spanner-emulator.js';
import { row } from '../data/rows.js';

const BATCH = 1000;

const [port, name, count] = process.argv.slice(2);
const client = clientOf(Number(port));
const database = client.instance('test').database(name, { min: 0 });
for (let first = 0; first < count; first += BATCH) {
  const rows = Array.from({ length: Math.min(BATCH, count - first) }, (_, index) => row(first + index));
  await database.table('orders').upsert(rows);
}
await database.close();
await client.close();
