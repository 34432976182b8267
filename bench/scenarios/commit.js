import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../../test/support/mongod.js';
import { settle } from '../data/fill.js';
import { findDifferences } from '../race/exactness.js';
import { followHeat } from '../race/heats.js';
import { above, atMost, of, ratio } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

// Each tool says when it was done, by this machine's clock, so that asking it often need not slow it down.
const POLL_MS = 500;
// A checkpoint leaves the shared disk busy, the longer the more was copied, and the next fsync waits behind that.
const DISK_REST_MS = 3000;
const PCSM_PORT = 2242;
const NEVER_EXPIRES = 2 ** 31 - 1;
const INDEXES = [
  { key: { email: 1 }, unique: true },
  { key: { created: 1 }, expireAfterSeconds: NEVER_EXPIRES },
];

async function call(port, path, body) {
  const reply = await fetch(`http://127.0.0.1:${port}${path}`, body && { method: 'POST', body: JSON.stringify(body) });
  return reply.json();
}

/** Each tool's own way to end a migration. PCSM has no write block, so mirror does that on top. */
const CUTOVERS = {
  mirror: (port) => ({
    isReady: async () => (await call(port, '/api/v1/status')).status.canCommit,
    begin: () => call(port, '/api/v1/commit', { blockWrites: true }),
    endedAt: async () => (await call(port, '/api/v1/status')).status.commit?.committedAt,
  }),
  pcsm: () => ({
    isReady: async () => (await call(PCSM_PORT, '/status')).initialSync?.completed,
    begin: () => call(PCSM_PORT, '/finalize', {}),
    endedAt: async () => (await call(PCSM_PORT, '/status')).finalization?.completedAt,
  }),
};

const cutoverOf = ({ entrant }) => CUTOVERS[entrant.contestant](entrant.port);

async function cutOver(lane) {
  const { source, dest } = lane;
  const { begin, endedAt } = cutoverOf(lane);
  await Promise.all([source, dest].map(settle));
  await sleep(DISK_REST_MS);
  lane.startClock();
  const reply = await begin();
  let end;
  while (!end) {
    if (Date.now() - lane.startedAt > 60_000) return { outcome: 'failed', detail: JSON.stringify(reply) };
    await sleep(POLL_MS);
    end = await endedAt();
  }
  const sample = { stoppedMs: Date.parse(end) - lane.startedAt, ...lane.usage() };
  await source.unblock();
  const found = await findDifferences(source, dest, { indexes: true });
  return { ...sample, outcome: found.length === 0 ? 'exact' : 'inexact', detail: found.slice(0, 3).join('\n') };
}

export async function commit(scale) {
  const counts = [1, 10].map((factor) => scaled(100_000, scale) * factor);
  const [small, large] = counts.map((count) => `${grouped(count)} documents`);
  const port = await freePort();
  const heatOf = (count, variant) =>
    followHeat({
      data: { count, indexes: INDEXES },
      isReady: (lane) => cutoverOf(lane).isReady(),
      act: cutOver,
      entrants: [
        { contestant: 'mirror', variant, port, flags: ['--port', String(port)] },
        { contestant: 'pcsm', variant },
      ],
    });
  const time = (contestant, variant) => of(`${contestant}, ${variant}`, 'stoppedMs');
  return {
    title: 'Commit from a caught-up state, with a unique and a TTL index',
    columns: ['stoppedMs'],
    limit: 120,
    heats: [heatOf(counts[0], small), heatOf(counts[1], large)],
    targets: [
      atMost(1.5, 'Growth of the time with ten times the data', ratio(time('mirror', large), time('mirror', small))),
      ...[small, large].map((size) =>
        above(1, `Speed over PCSM's finalize, ${size}`, ratio(time('pcsm', size), time('mirror', size))),
      ),
    ],
  };
}
