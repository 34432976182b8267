import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { readyToCommit } from '../support/steered.js';
import { waitUntil } from '../support/wait.js';
import { fill } from '../support/writer.js';

const scratchOf = async (side) => (await side.namespaces()).filter((name) => name.includes('.tmp.agg_out.'));

/** Starts an `$out`, and holds it once it has its temporary collection. `end` resolves to its error, if any. */
async function holdOut(source) {
  const held = await source.failPoint('outWaitAfterTempCollectionCreation');
  const cursor = source.collection('shop.orders').aggregate([{ $out: 'report' }], { comment: 'held' });
  const out = cursor.toArray().catch((error) => error);
  await held.reached();
  return { end: () => held.off().then(() => out) };
}

test.for(['oplog', 'stream'])(
  'what an $out leaves is no late write when the source drops it, and stops no reverse (%s)',
  async (changes, { source, dest, start, cli, expectExact }) => {
    await fill(source.collection('shop.orders'), 10);
    const { run, api, verb } = await readyToCommit({ start, cli }, '--changes', changes);
    const out = await holdOut(source);
    await verb('commit').exit(0);
    await expectExact();
    const scratch = await scratchOf(dest);
    expect(run.warnings).toContainEqual(expect.stringContaining(`${scratch[0]} is what an unfinished $out`));

    const { inprog } = await source.admin({ currentOp: 1, 'command.comment': 'held' });
    await source.admin({ killOp: 1, op: inprog[0].opid });
    await out.end();
    await waitUntil('the source drops it', async () => (await scratchOf(source)).length === 0);
    await dest.collection('shop.orders').insertOne({ _id: 'new' });
    await verb('reverse').exit(0);
    await api.until(({ canCommit }) => canCommit);
    await verb('commit', '--blockWrites').exit(0);

    await expectExact({ ignore: scratch });
    expect(await api.status()).toMatchObject({ lateWrites: null, source: { isBlocked: true } });
  },
);

test('a 6.0 source is never left blocked with what an $out has left', async ({
  source,
  dest,
  start,
  cli,
  expectExact,
  skip,
}) => {
  skip((await source.admin({ buildInfo: 1 })).versionArray[0] !== 6, 'later releases survive that');
  await fill(source.collection('shop.orders'), 10);
  const { verb } = await readyToCommit({ start, cli }, '--blockWrites');
  const refuses = async (commit) =>
    expect((await commit.exit(1)).summary.error).toMatch(/an \$out has not finished with shop\.tmp\.agg_out/);

  const earlier = await holdOut(source);
  await waitUntil('it is mirrored', async () => (await scratchOf(dest)).length > 0);
  await refuses(verb('commit'));
  expect(await earlier.end()).toEqual([]);
  await waitUntil('it is renamed', async () => (await scratchOf(dest)).length === 0);

  // This one begins while the block is still being tried.
  const block = await source.failPoint('failCommand', { failCommands: ['setUserWriteBlockMode'], errorCode: 50 });
  const committing = verb('commit');
  await block.reached();
  const out = await holdOut(source);
  await block.off();
  await refuses(committing);
  expect(await source.isBlocked()).toBe(false);

  await out.end();
  await verb('commit').exit(0);
  await expectExact();
});
