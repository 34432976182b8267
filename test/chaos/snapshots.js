import { setTimeout as sleep } from 'node:timers/promises';
import { MongoError } from 'mongodb';

const ACCOUNTS = ['books.debit', 'books.credit'];
const INTERVAL_MS = 30;

export async function openAccounts(source) {
  for (const namespace of ACCOUNTS) await source.collection(namespace).insertOne({ _id: 0, total: 0 });
}

/** Keeps the two totals equal. */
export function book({ source, random }) {
  const update = { $inc: { total: random.between(1, 9) } };
  return source.client.withSession(async (session) => {
    session.startTransaction();
    for (const namespace of ACCOUNTS) await source.collection(namespace).updateOne({ _id: 0 }, update, { session });
    await session.commitTransaction();
  });
}

/** Keeps reading both totals at one snapshot of the destination, to see that `--consistent` shows no half booking. */
export class Snapshots {
  #stage;
  #readings = [];
  #reading;
  #stopped = false;

  constructor(stage) {
    this.#stage = stage;
  }

  start() {
    this.#reading = this.#keepReading();
    // stop() reports it.
    this.#reading.catch(() => {});
  }

  async stop() {
    this.#stopped = true;
    await this.#reading;
  }

  /** Throws if a reading that the flag answers for was torn. Returns how many such readings there were. */
  judge() {
    const spans = this.#stage.runs.map((run, index, runs) => promisedSpan(run, runs.slice(index)));
    const promised = this.#readings.filter(({ from, to }) => spans.some((span) => span.from < from && to < span.to));
    const torn = promised.find(({ totals: [debit, credit] }) => debit !== credit);
    if (torn) throw new Error(`--consistent showed the totals ${torn.totals} at ${new Date(torn.from).toISOString()}`);
    return promised.length;
  }

  async #keepReading() {
    for (; !this.#stopped; await sleep(INTERVAL_MS)) {
      const from = Date.now();
      const totals = await readTotals(this.#stage.sides.dest).catch((error) => {
        if (!(error instanceof MongoError)) throw error;
      });
      if (totals) this.#readings.push({ from, to: Date.now(), totals });
    }
  }
}

function readTotals(side) {
  return side.client.withSession(async (session) => {
    session.startTransaction({ readConcern: { level: 'snapshot' } });
    const totals = [];
    for (const namespace of ACCOUNTS) totals.push((await side.collection(namespace).findOne({}, { session }))?.total);
    // What was read may be rolled back unless this succeeds.
    await session.commitTransaction();
    return totals;
  });
}

/** From when a run is ready, through any kills, until mirror warns that it has to copy a collection. */
function promisedSpan(run, fromItOn) {
  const timeOf = (line) => (line ? new Date(line.time).getTime() : Number.POSITIVE_INFINITY);
  const isLapse = ({ msg }) => /reads of the destination are not consistent|with a 4\.4 source/.test(msg);
  return {
    from: timeOf(run.logs.find(({ ready }) => ready)),
    to: timeOf(fromItOn.flatMap(({ logs }) => logs).find(isLapse)),
  };
}
