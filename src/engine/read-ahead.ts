import { Doorbell } from './concurrency.js';

/**
 * Keeps reading while the consumer works, until `maxBytes` are waiting, and hands over all that is waiting at once.
 * So batches are single items when the consumer keeps up, and large when it does not.
 */
export async function* readAhead<Item>(
  items: AsyncIterable<Item>,
  sizeOf: (item: Item) => number,
  maxBytes: number,
): AsyncGenerator<Item[]> {
  let queue: Item[] = [];
  let bytes = 0;
  let end: { error?: unknown } | undefined;
  let isClosed = false;
  const room = new Doorbell();
  const arrival = new Doorbell();

  const read = async () => {
    for await (const item of items) {
      queue.push(item);
      bytes += sizeOf(item);
      arrival.ring();
      while (bytes >= maxBytes && !isClosed) await room.wait();
      if (isClosed) return;
    }
  };
  const finish = (outcome: { error?: unknown }) => {
    end = outcome;
    arrival.ring();
  };
  read().then(
    () => finish({}),
    (error: unknown) => finish({ error }),
  );

  try {
    while (queue.length > 0 || !end) {
      if (queue.length === 0) {
        await arrival.wait();
        continue;
      }
      const taken = queue;
      queue = [];
      bytes = 0;
      room.ring();
      yield taken;
    }
    if ('error' in end) throw end.error;
  } finally {
    isClosed = true;
    room.ring();
  }
}
