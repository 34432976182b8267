/** The orders of records that the emulator does not produce. */
import { expect, test } from 'vitest';
import { inCommitOrder } from '../../src/spanner/source/partitions.js';

const data = (at, transaction, sequence = 0) => ({ kind: 'data', at: BigInt(at), transaction, sequence });
const heartbeat = (at) => ({ kind: 'heartbeat', at: BigInt(at) });
const children = (at, tokens, parents = []) => ({
  kind: 'children',
  at: BigInt(at),
  children: tokens.map((token) => ({ token, parents })),
});

async function follow(script, until) {
  const [events, steps] = [[], []];
  async function* open(token = 'root', from = 0n) {
    events.push(`open ${token} at ${from}`);
    yield* script[token];
    events.push(`end ${token}`);
  }
  for await (const step of inCommitOrder(open, 0n)) {
    steps.push(step);
    if (step.before > until) break;
  }
  const order = steps.flatMap(({ transactions }) =>
    transactions.map(({ records }) =>
      records.map(({ transaction, sequence }) => `${transaction}${sequence}`).join('+'),
    ),
  );
  return { events, steps, order };
}

test('a merged partition is read once, after all its parents, even one that is not known yet', async () => {
  const { events, order } = await follow(
    {
      root: [children(0, ['a', 'b'])],
      a: [data(1, 'p'), children(9, ['m'], ['a', 'c'])],
      b: [data(2, 'q'), children(5, ['c', 'd'], ['b'])],
      c: [data(8, 'r'), children(9, ['m'], ['a', 'c'])],
      d: [data(6, 's'), data(10, 't'), heartbeat(20), heartbeat(40)],
      m: [data(9, 'u'), data(11, 'v'), heartbeat(20), heartbeat(40)],
    },
    20,
  );
  expect(order).toEqual(['p0', 'q0', 's0', 'r0', 'u0', 't0', 'v0']);
  expect(events.filter((event) => /^end [ac]|^open m/.test(event)).slice(2)).toEqual(['open m at 9']);
});

test('a transaction that spans partitions comes whole, and no step passes a partition that is behind', async () => {
  const { steps, order } = await follow(
    {
      root: [children(0, ['a', 'b'])],
      a: [data(5, 't', 1), data(5, 'u', 1), heartbeat(30), heartbeat(40)],
      b: [heartbeat(2), data(5, 't', 0), data(5, 't', 2), heartbeat(7), heartbeat(30), heartbeat(40)],
    },
    30,
  );
  expect(order).toEqual(['t0+t1+t2', 'u1']);
  expect(steps.map(({ before }) => before)).toEqual([3n, 5n, 8n, 31n]);
});

test('a partition that is ahead is not read into memory', async () => {
  let taken = 0;
  const busy = (function* () {
    for (;;) yield data(1000 + taken++, 'x');
  })();
  await follow(
    { root: [children(0, ['a', 'b'])], a: busy, b: Array.from({ length: 200 }, (_, at) => heartbeat(at)) },
    100,
  );
  expect(taken).toBeLessThan(4);
});

test('a partition that ends without a successor is a failure, and not a gap', async () => {
  const script = { root: [children(0, ['a', 'b'])], a: [data(1, 'p')], b: [heartbeat(5), heartbeat(50)] };
  await expect(follow(script, 20)).rejects.toThrow('without a successor');
});
