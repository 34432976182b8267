import { expect } from 'vitest';
import { all, test as base, ids, TO } from '../support/jobs.js';
import { DIALECTS, withSpanner } from '../support/spanner.js';

const test = withSpanner(base, ['--override_change_stream_partition_token_alive_seconds=1']);
const ITEMS = {
  googlesql: 'CREATE TABLE items (id INT64, n INT64, seen TIMESTAMP) PRIMARY KEY (id)',
  postgresql: 'CREATE TABLE items (id bigint PRIMARY KEY, n bigint, seen timestamptz)',
};
const SEEN = '2026-03-02T10:00:00.123456Z';
const following = ({ uri }, source = {}, keys = {}) => ({
  mode: 'realtime',
  source: { connection: uri, table: 'items', ...source },
  ...keys,
});
const eventually = (look) => expect.poll(look, { timeout: 60_000 });
const isFollowing = ({ ready }) => ready;
const secondOf = ({ position }) => Number.parseInt(position, 10);

test.for(DIALECTS)(
  'changes arrive exactly, through splits, merges and a kill (%s)',
  async (dialect, { emulator, to, job }) => {
    const spanner = await emulator.database({ dialect, ddl: [ITEMS[dialect]] });
    const expected = new Map();
    const insertion = (id, n) => {
      expected.set(id, { _id: id, id, n, seen: SEEN });
      return `INSERT INTO items (id, n, seen) VALUES (${id}, ${n}, '${SEEN}')`;
    };
    let n = 0;
    /** Each has a row that no later one touches, so none can be lost unseen. */
    const change = () => {
      const id = (++n * 7) % 23;
      const own = insertion(100 + n, n);
      if (!expected.has(id)) return spanner.dml(own, insertion(id, n));
      if (n % 3 === 0 && expected.delete(id)) return spanner.dml(own, `DELETE FROM items WHERE id = ${id}`);
      expected.get(id).n = n;
      return spanner.dml(own, `UPDATE items SET n = ${n} WHERE id = ${id}`);
    };
    await change();
    await job.write(following(spanner));
    const first = job.start();
    // A partition lasts a second or two.
    const until = secondOf(await first.waitFor(isFollowing)) + 4;
    while (first.running && secondOf(first.progress) < until) await change();
    expect((await first.kill()).signal).toBe('SIGKILL');
    for (let more = 0; more < 10; more++) await change();
    const second = job.start();
    await change();
    await eventually(() => all(to)).toEqual([...expected.values()].sort((a, b) => a.id - b.id));
    await job.verify();
    await second.finish();
    expect([...first.warnings, ...second.warnings]).toEqual([]);
    expect((await spanner.schema()).join()).toMatch(/CHANGE STREAM "?MirrorStream"?\s+FOR ALL/i);
  },
);

test('stages that race to create one stream all follow it, and a new column is not left out', async ({
  spanner,
  dest,
  to,
  job,
}) => {
  await spanner.ddl(ITEMS.googlesql);
  await spanner.dml('INSERT items (id) VALUES (1)');
  const { source } = following(spanner, { stream: 'Back' });
  const stages = ['items', 'others'].map((name) => ({ name, source, destination: { ...TO, collection: name } }));
  await job.write({ mode: 'realtime', stages });
  const run = job.start();
  const both = [to, dest.collection('out.others')];
  for (const collection of both) await eventually(() => ids(collection)).toEqual([1]);
  await spanner.ddl('ALTER TABLE items ADD COLUMN added STRING(9)');
  await spanner.dml("UPDATE items SET added = 'new' WHERE true");
  for (const collection of both)
    await eventually(() => all(collection)).toEqual([{ _id: 1, id: 1, n: null, seen: null, added: 'new' }]);
  await run.kill('SIGTERM');
  expect([run.code, run.warnings]).toEqual([0, []]);
});

test('several tables are followed, cascaded deletes included, and no other', async ({ spanner, to, job }) => {
  await spanner.ddl(
    ITEMS.googlesql,
    'CREATE TABLE a (id INT64) PRIMARY KEY (id)',
    'CREATE TABLE b (id INT64, part NUMERIC, tag BYTES(9)) PRIMARY KEY (id, part, tag), INTERLEAVE IN PARENT a ON DELETE CASCADE',
    'CREATE CHANGE STREAM MirrorStream FOR ALL',
  );
  await spanner.dml('INSERT a (id) VALUES (1), (2)', "INSERT b (id, part, tag) VALUES (1, NUMERIC '0.50', b'x')");
  await job.write({ mode: 'realtime', source: { connection: spanner.uri, tables: ['a', 'b'] } });
  await job.run('--once');
  await spanner.dml('DELETE a WHERE id = 1', 'INSERT b (id, part) VALUES (2, 3)', 'INSERT items (id) VALUES (1)');
  await job.run('--once');
  expect(await ids(to)).toEqual([
    { _table: 'a', id: 2 },
    { _table: 'b', id: 2, part: 3, tag: null },
  ]);
});

test('a stream that misses the table is refused, one without the marker warns, and one made anew is exit 4', async ({
  spanner,
  to,
  job,
}) => {
  await spanner.ddl(ITEMS.googlesql, 'CREATE CHANGE STREAM Back FOR items(n)');
  await job.write(following(spanner, { stream: 'Back' }));
  expect((await job.run(3, '--once')).output).toContain('does not watch all of items');
  await spanner.ddl('DROP CHANGE STREAM Back', 'CREATE CHANGE STREAM Back FOR items');
  expect((await job.run('--once')).warnings).toEqual([expect.stringContaining('does not watch MirrorMarker')]);
  await spanner.ddl('DROP CHANGE STREAM Back');
  await spanner.dml('INSERT items (id) VALUES (1)');
  await job.write(following(spanner, { stream: 'Back' }, { initialCopy: false }));
  expect((await job.run(4, '--once')).output).toContain('Remove initialCopy: false first');
  await job.write(following(spanner, { stream: 'Back' }));
  await spanner.ddl('CREATE CHANGE STREAM Back FOR items');
  expect((await job.run(4, '--once')).output).toContain('--forceDump');
  await job.run('--once', '--forceDump');
  expect(await ids(to)).toEqual([1]);
});
