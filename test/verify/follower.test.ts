import { expect, test } from 'vitest';
import { Follower, isCopied } from '../../src/verify/follower.js';

test.for([undefined, 'id'])('a mark of %s keeps what a running mirror then still had to do', async (only) => {
  const [index, expiry] = [Buffer.from('email'), { index: 'at', seconds: 60 }];
  const collection = {
    id: 'id',
    destinationId: 'copy',
    options: Buffer.alloc(0),
    pendingIndexes: [index],
    suspendedIndexes: [index],
    expiry: [expiry],
  };
  const state = { position: 1n, selections: [{}], sessions: [], collections: new Map([['id', collection]]) };
  const follower = new Follower({}, async () => ({ state, isRunning: true }), {}, new AbortController().signal);
  const before = await follower.mark(only);

  collection.options = undefined;
  for (const list of ['pendingIndexes', 'suspendedIndexes', 'expiry']) collection[list].pop();

  expect(isCopied(before, 'id')).toBe(false);
  expect(before.state.collections.get('id')).toMatchObject({
    pendingIndexes: [index],
    suspendedIndexes: [index],
    expiry: [expiry],
  });
  expect(isCopied(await follower.mark(only), 'id')).toBe(true);
});
