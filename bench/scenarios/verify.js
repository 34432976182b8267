import { orderId } from '../data/documents.js';
import { numbered, ORDERS, settle, TWO_INDEXES } from '../data/fill.js';
import { copyHeat } from '../race/heats.js';
import { atMost, below, memoryOf, of, ratio } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

const entrants = [{ contestant: 'mirror' }];

/** Runs mirror again on the lane's copy. Its time is the process's, since a verification writes nothing. */
async function again(lane, ...flags) {
  await Promise.all([lane.source, lane.dest].map(settle));
  await lane.start('copy', flags);
  const { outcome, detail, peakMegabytes } = await lane.finish();
  if (outcome !== 'exact') return { outcome, detail };
  return { seconds: (lane.pipeline.endedAt - lane.startedAt) / 1000, peakMegabytes };
}

export function verify(scale) {
  const count = scaled(1_000_000, scale);
  async function afterwards(lane) {
    const { seconds, peakMegabytes, ...failure } = await again(lane, 'verify');
    return seconds ? { verifySeconds: seconds, verifyMegabytes: peakMegabytes } : failure;
  }
  return {
    title: `Copy ${grouped(count)} documents without indexes, then verify them`,
    columns: ['seconds', 'verifySeconds', 'verifyMegabytes'],
    limit: 90,
    heats: [copyHeat({ data: { count }, entrants, afterwards })],
    targets: [
      atMost(1, "Time of verifying against the copy's", ratio(of('mirror', 'verifySeconds'), of('mirror'))),
      { ...memoryOf('verifying'), figure: of('mirror', 'verifyMegabytes') },
    ],
  };
}

export function resync(scale) {
  const count = scaled(1_000_000, scale, 300);
  /** Every hundredth document, evenly spread, so that no batch is equal as a whole. The source serves the next round too. */
  async function afterwards(lane) {
    const third = (part) => [...numbered((n) => orderId(n * 300 + part * 100), 0, Math.floor(count / 300))];
    const orders = lane.dest.collection(ORDERS);
    await orders.updateMany({ _id: { $in: third(0) } }, { $inc: { version: 1 } });
    await orders.deleteMany({ _id: { $in: third(1) } });
    await orders.insertMany([...numbered((n) => ({ _id: orderId(count + n) }), 0, Math.floor(count / 300))]);
    const { seconds, peakMegabytes, ...failure } = await again(lane, '--resync');
    return seconds ? { resyncSeconds: seconds, resyncMegabytes: peakMegabytes } : failure;
  }
  return {
    title: `Copy ${grouped(count)} documents with 2 secondary indexes, then resync with 1% different, missing or extra`,
    columns: ['seconds', 'resyncSeconds', 'resyncMegabytes'],
    limit: 90,
    heats: [copyHeat({ data: { count, indexes: TWO_INDEXES }, entrants, afterwards })],
    targets: [
      below(0.5, "Time of the resync against the copy's", ratio(of('mirror', 'resyncSeconds'), of('mirror'))),
      { ...memoryOf('the resync'), figure: of('mirror', 'resyncMegabytes') },
    ],
  };
}
