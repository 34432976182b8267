import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** No command but a bulk write is this long. */
const BULK_BYTES = 16_384;

/**
 * A network link on loopback in front of a one-member set. Unlike the tests' proxy, which holds one chunk at a time,
 * it keeps any number in flight, so a long round trip does not also limit the bandwidth.
 */
export async function startLink(deployment, { roundTripMs = 0, bytesPerSecond = Number.POSITIVE_INFINITY }) {
  const sockets = new Set();

  /** One direction of the link, which all its connections share. */
  function direction() {
    let freeAt = 0;
    return (from, to, onDelivery) => {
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
      from.on('data', (chunk) =>
        deliver(chunk.length, () => {
          onDelivery?.();
          to.write(chunk);
        }),
      );
      from.on('close', () => deliver(0, () => to.end()));
    };
  }

  /** For how long each number of bulk writes was under way, from a request's first byte to its answer's arrival. */
  const millisecondsAt = [];
  let underWay = 0;
  let changedAt = 0;
  function count(change) {
    const now = performance.now();
    millisecondsAt[underWay] = (millisecondsAt[underWay] ?? 0) + now - changedAt;
    underWay += change;
    changedAt = now;
  }

  const [up, down] = [direction(), direction()];
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: deployment.members[0].port, noDelay: true });
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => socket.destroy()).on('close', () => sockets.delete(socket));
    }
    let isWriting = false;
    const setWriting = (is) => {
      if (is !== isWriting) count(is ? 1 : -1);
      isWriting = is;
    };
    near.on('data', (chunk) => chunk.length >= BULK_BYTES && setWriting(true));
    up(near, far);
    down(far, near, () => setWriting(false));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    // The set advertises its own address, which would lead a discovering client around the link.
    uri: `mongodb://127.0.0.1:${server.address().port}/?directConnection=true`,
    writes() {
      const busy = millisecondsAt.slice(1);
      return { usualWrites: busy.indexOf(Math.max(...busy)) + 1, mostWrites: busy.length };
    },
    async stop() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
}
