import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/**
 * A network link on loopback in front of a one-member set. Unlike the tests' proxy, which holds one chunk at a time,
 * it keeps any number in flight, so a long round trip does not also limit the bandwidth.
 */
export async function startLink(deployment, { roundTripMs = 0, bytesPerSecond = Number.POSITIVE_INFINITY }) {
  const sockets = new Set();

  /** One direction of the link, which all its connections share. */
  function direction() {
    let freeAt = 0;
    return (from, to) => {
      let delivered = Promise.resolve();
      const deliver = (bytes, action) => {
        freeAt = Math.max(freeAt, performance.now()) + (bytes / bytesPerSecond) * 1000;
        const due = freeAt + roundTripMs / 2;
        delivered = delivered.then(async () => {
          const early = due - performance.now();
          if (early > 0) await sleep(early);
          action();
        });
      };
      from.on('data', (chunk) => deliver(chunk.length, () => to.write(chunk)));
      from.on('close', () => deliver(0, () => to.end()));
    };
  }

  const [up, down] = [direction(), direction()];
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: deployment.members[0].port, noDelay: true });
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => socket.destroy()).on('close', () => sockets.delete(socket));
    }
    up(near, far);
    down(far, near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    // The set advertises its own address, which would lead a discovering client around the link.
    uri: `mongodb://127.0.0.1:${server.address().port}/?directConnection=true`,
    async stop() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
}
