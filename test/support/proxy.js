import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/**
 * A TCP proxy on loopback in front of a one-member deployment (or the member at `port`).
 * Its `uri` is a direct connection, because the set itself advertises the address behind the proxy.
 */
export async function startProxy(deployment, port = Number(/127\.0\.0\.1:(\d+)/.exec(deployment.uri)[1])) {
  const sockets = new Set();
  let mode = 'open';
  let latency = 0;
  let resumed = Promise.resolve();
  let release = () => {};
  let trap;

  async function forward(from, to) {
    for await (const chunk of from) {
      if (trap && chunk.includes(trap.text)) trap.spring();
      if (latency > 0) await sleep(latency);
      await resumed;
      await new Promise((resolve) => to.write(chunk, resolve));
    }
    await resumed;
  }

  const server = createServer({ noDelay: true }, (client) => {
    if (mode === 'cut') return client.destroy();
    const pair = [client, connect({ port, host: '127.0.0.1', noDelay: true })];
    const close = () => {
      for (const socket of pair) sockets.delete(socket.destroy());
    };
    for (const socket of pair) sockets.add(socket.on('error', close));
    forward(pair[0], pair[1]).then(close, close);
    forward(pair[1], pair[0]).then(close, close);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const host = `127.0.0.1:${server.address().port}`;
  const uri = new URL(deployment.uri.replace(/(127\.0\.0\.1:\d+,?)+/, host));
  uri.searchParams.delete('replicaSet');
  uri.searchParams.set('directConnection', 'true');

  const proxy = {
    host,
    uri: uri.href,
    /** Holds each chunk this long, in either direction. */
    delay(milliseconds) {
      latency = milliseconds;
    },
    /** Keeps connections open and accepts new ones, but passes nothing on until `resume`. */
    silence() {
      if (mode === 'silent') return;
      mode = 'silent';
      resumed = new Promise((resolve) => {
        release = resolve;
      });
    },
    /** Falls silent just before the first chunk that holds this text, and then resolves. */
    silenceAt: (text) =>
      new Promise((resolve) => {
        const spring = () => {
          trap = undefined;
          resolve(proxy.silence());
        };
        trap = { text, spring };
      }),
    /** Closes every connection, and each new one until `resume`. */
    cut() {
      mode = 'cut';
      for (const socket of sockets) socket.destroy();
      release();
    },
    resume() {
      mode = 'open';
      release();
    },
    async stop() {
      proxy.cut();
      await once(server.close(), 'close');
    },
  };
  return proxy;
}
