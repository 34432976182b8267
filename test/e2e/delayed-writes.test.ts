import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

/** A proxy that keeps back one request, as a partition does, and delivers it on its old connection when told to. */
async function startDelayer(dest) {
  const port = Number(/127\.0\.0\.1:(\d+)/.exec(dest.uri)[1]);
  const sockets = [];
  let trap;
  const server = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    let isHeld = false;
    for (const socket of [client, upstream]) sockets.push(socket.on('error', () => {}));
    upstream.on('data', (reply) => isHeld || client.write(reply));
    client.on('close', () => isHeld || upstream.destroy());
    client.on('data', (request) => {
      if (!trap || !request.includes(trap.marker)) return upstream.write(request);
      isHeld = true;
      trap.resolve(async () => {
        upstream.write(request);
        return (await once(upstream, 'data'))[0].toString('latin1');
      });
      trap = undefined;
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    uri: `mongodb://127.0.0.1:${server.address().port}/?directConnection=true`,
    /** Resolves, once a request holds that text, to a function that delivers it and gives the reply. */
    hold: (marker) =>
      new Promise((resolve) => {
        trap = { marker, resolve };
      }),
    stop() {
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  };
}

const CASES = {
  update: [
    (orders) => orders.updateOne({ _id: 1 }, { $set: { state: 'old' } }),
    (orders) => orders.updateOne({ _id: 1 }, { $set: { state: 'new' } }),
  ],
  insert: [(orders) => orders.insertOne({ _id: 'gone' }), (orders) => orders.deleteOne({ _id: 'gone' })],
  delete: [(orders) => orders.deleteOne({ _id: 1 }), (orders) => orders.insertOne({ _id: 1 })],
};

test.for([
  ['update', 'a retry'],
  ['insert', 'a restart'],
  ['delete', 'a restart'],
])(
  'a late %s that the network delivers after %s is refused',
  async ([command, recovery], { source, dest, start, expectExact, onTestFinished }) => {
    const orders = source.collection('shop.orders');
    await fill(orders, 10);
    const delayer = await startDelayer(dest);
    onTestFinished(delayer.stop);
    const begin = () => start('--stallTimeout', '2s', { dest: delayer.uri });
    let run = begin();
    await run.caughtUp();
    await orders.updateOne({ _id: 2 }, { $set: { warm: true } });
    await run.caughtUp();

    const [earlier, later] = CASES[command];
    const held = delayer.hold(`${command}\0\x07\0\0\0orders\0`);
    await earlier(orders);
    const deliver = await held;
    if (recovery === 'a restart') {
      await run.kill();
      run = begin();
    }
    await later(orders);
    await run.caughtUp();
    expect(await deliver()).toContain('TransactionTooOld');
    await run.finish();
    await expectExact();
  },
);
