import { expect } from 'vitest';
import { fill } from './writer.js';

/** Text in a command that a process is about to send, by the moment that it stands for. */
export const MOMENTS = {
  'before its write': 'startTransaction',
  'between its last check and its commit': 'commitTransaction',
};

/**
 * A process that reaches the destination through `proxy` freezes at that moment of its first batch, whose documents the
 * source then deletes. It wakes once a tail has caught up, and must not bring them back.
 *
 * `begin` starts it and resolves to it; `follow` resolves to the tail; `woken` resolves once it has done what it will.
 */
export async function expectNoLateCommit({ source, dest, proxy }, text, { begin, follow, woken }) {
  await fill(source.collection('shop.orders'), 300);
  const reached = proxy.silenceAt(text);
  const sleeper = await begin();
  await reached;
  let tail;
  await sleeper.frozen(async () => {
    await source.collection('shop.orders').deleteMany({});
    tail = await follow();
    await tail.caughtUp();
    proxy.resume();
  });
  await woken(sleeper);
  expect(await dest.collection('shop.orders').countDocuments()).toBe(0);
  await tail.finish();
}
