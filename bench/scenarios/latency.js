import { setTimeout as sleep } from 'node:timers/promises';
import { rawInsert } from '../../test/support/raw.js';
import { pcsmFlushingEvery } from '../contestants/roster.js';
import { order, orderId } from '../data/documents.js';
import { numbered, ORDERS, TWO_INDEXES } from '../data/fill.js';
import { insertTimes } from '../race/destination.js';
import { liveHeat } from '../race/heats.js';
import { quantile } from '../race/statistics.js';
import { atMost, of, ratio } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

const WRITES_PER_SECOND = 1000;
// A command for every write would have the writer take a good part of a small machine from the contestant.
const WRITES_PER_COMMAND = 5;
const FILLED = 1000;
const WARM_UP_WRITES = WRITES_PER_SECOND;
const TUNED = pcsmFlushingEvery(10);

/** Keeps to its schedule whether or not earlier writes have returned, so a slow moment is not hidden. */
async function writeSteadily(source, count) {
  const start = performance.now();
  const writes = [];
  for (let sent = 0; sent < count; sent += WRITES_PER_COMMAND) {
    const early = start + (sent / WRITES_PER_SECOND) * 1000 - performance.now();
    if (early > 0) await sleep(early);
    const sentAt = performance.now();
    const written = rawInsert(source.collection(ORDERS), ...numbered(order, FILLED + sent, WRITES_PER_COMMAND));
    writes.push(written.then(() => performance.now() - sentAt));
  }
  // No tool may read a write before a majority has it, which is what its writer waits for too.
  const commits = (await Promise.all(writes)).slice(WARM_UP_WRITES / WRITES_PER_COMMAND);
  return {
    writesPerSecond: count / ((performance.now() - start) / 1000),
    commitMedianMs: quantile(commits, 0.5),
    commitP99Ms: quantile(commits, 0.99),
  };
}

/** Both servers stamp their oplog from this machine's clock, so no observer stands between them. */
async function delays({ source, dest }, count) {
  const [written, arrived] = await Promise.all([insertTimes(source, ORDERS), insertTimes(dest, ORDERS)]);
  const ids = [...numbered(orderId, FILLED + WARM_UP_WRITES, count)].map(String);
  const milliseconds = ids.map((id) => arrived.get(id) - written.get(id));
  return { medianMs: quantile(milliseconds, 0.5), p99Ms: quantile(milliseconds, 0.99) };
}

export function latency(scale) {
  const count = scaled(8, scale) * WRITES_PER_SECOND;
  const heat = liveHeat({
    data: { count: FILLED, indexes: TWO_INDEXES },
    load: (source) => writeSteadily(source, WARM_UP_WRITES + count),
    measure: (lane) => delays(lane, count),
    entrants: [{ contestant: 'mirror' }, { contestant: 'pcsm' }, TUNED, { contestant: 'dsync' }],
  });
  const against = (row, whose) => [
    atMost(1 / 3, `Median against ${whose}`, ratio(of('mirror', 'medianMs'), of(row, 'medianMs'))),
    atMost(1 / 3, `p99 against ${whose}`, ratio(of('mirror', 'p99Ms'), of(row, 'p99Ms'))),
  ];
  return {
    title: `Time from a source write to the destination, at ${grouped(WRITES_PER_SECOND)} inserts a second`,
    chart: 'medianMs',
    columns: ['medianMs', 'p99Ms', 'commitMedianMs', 'commitP99Ms', 'writesPerSecond'],
    limit: 60,
    heats: [heat],
    targets: [...against('pcsm', "PCSM's"), ...against(`pcsm, ${TUNED.variant}`, `PCSM's with ${TUNED.variant}`)],
  };
}
