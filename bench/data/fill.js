import pLimit from 'p-limit';
import { rawInsert } from '../../test/support/raw.js';
import { order } from './documents.js';

export const DATABASE = 'bench';
export const ORDERS = `${DATABASE}.orders`;
export const TWO_INDEXES = [{ key: { account: 1, created: -1 } }, { key: { email: 1 } }];

const BATCH_BYTES = 2e6;
const WRITERS = 4;

/** Inserts raw documents from an iterator in batches, several at a time. */
export async function insertAll(collection, documents) {
  const writer = async () => {
    for (;;) {
      const batch = [];
      for (let bytes = 0; bytes < BATCH_BYTES; ) {
        const { value, done } = documents.next();
        if (done) break;
        batch.push(value);
        bytes += value.length;
      }
      if (batch.length === 0) return;
      await rawInsert(collection, ...batch);
    }
  };
  await Promise.all(Array.from({ length: WRITERS }, writer));
}

export function* numbered(make, from, count) {
  for (let number = from; number < from + count; number++) yield make(number);
}

/** Fills `orders`, or that many collections, with `count` documents each. */
export async function fill(source, { count, make = order, indexes = [], collections = 1 }) {
  const names = collections === 1 ? [ORDERS] : Array.from({ length: collections }, (_, index) => ORDERS + index);
  await pLimit(WRITERS).map(names, async (name) => {
    const collection = source.collection(name);
    // An index on an empty collection needs no build, which is the faster way until the collection is large.
    const indexFirst = count < 10_000;
    if (indexes.length > 0 && indexFirst) await collection.createIndexes(indexes);
    await insertAll(collection, numbered(make, 0, count));
    if (indexes.length > 0 && !indexFirst) await collection.createIndexes(indexes);
  });
}

/** Checkpoints now, so that the first contestant does not pay for the source's own filling. */
export function settle(source) {
  return source.admin({ fsync: 1 });
}
