import { waitUntil } from './wait.js';

/** Writes to a collection from `fill`. Each update touches a field of its own, so a lost one stays visible. */
export function mixedWrites(collection) {
  return (step) =>
    collection.bulkWrite([
      { insertOne: { document: { _id: `new ${step}`, step } } },
      { updateOne: { filter: { _id: step % 50 }, update: { $set: { [`f${step}`]: step }, $push: { log: step } } } },
      { deleteOne: { filter: { _id: `new ${step - 1 - (step % 7)}` } } },
    ]);
}

/**
 * Calls `write(0)`, `write(1)` and so on for as long as `scenario` runs. A write may fail, as it does in an election.
 * The scenario gets a function that waits until so many more writes have succeeded.
 */
export async function whileWriting(write, scenario) {
  let running = true;
  let succeeded = 0;
  let lastError;
  const writer = (async () => {
    for (let step = 0; running; step++) {
      try {
        await write(step);
        succeeded++;
      } catch (error) {
        lastError = error;
      }
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  })();
  const moreWrites = (count = 10) => {
    const target = succeeded + count;
    return waitUntil(`${count} more writes succeed`, () => succeeded >= target || Promise.reject(lastError));
  };
  try {
    return await scenario(moreWrites);
  } finally {
    running = false;
    await writer;
  }
}
