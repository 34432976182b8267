/**
 * Keeps inserting, updating, replacing and deleting in a collection whose `_id`s are the integers below `size`.
 * `stop()` resolves to the number of writes.
 */
export function keepWriting(collection, size) {
  let stopped = false;
  let writes = 0;
  const change = () => {
    const turn = writes++;
    // A prime stride spreads the writes over the copied and the uncopied part alike.
    const filter = { _id: (turn * 7919) % size };
    return [
      { insertOne: { document: { turn } } },
      { updateOne: { filter, update: { $inc: { revision: 1 }, $push: { turns: turn } } } },
      { replaceOne: { filter, replacement: { replacedAt: turn }, upsert: true } },
      { updateOne: { filter, update: { $set: { 'last.turn': turn }, $unset: { n: '' } } } },
      { deleteOne: { filter } },
    ][turn % 5];
  };
  const writing = (async () => {
    while (!stopped) await collection.bulkWrite(Array.from({ length: 5 }, change));
  })();
  // A failure surfaces in `stop`.
  writing.catch(() => {});
  return {
    get writes() {
      return writes;
    },
    async stop() {
      stopped = true;
      await writing;
      return writes;
    },
  };
}

/** Inserts `count` documents with the `_id`s 0, 1, 2…, each padded so that the server logs an update as a diff. */
export function fill(collection, count, padding = 200) {
  const pad = 'x'.repeat(padding);
  return collection.insertMany(Array.from({ length: count }, (_, _id) => ({ _id, n: _id, pad })));
}
