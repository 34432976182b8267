// A heat is one workload. Its `round` puts each entrant through it once, and yields `[entrant, sample]`.

import { fill, settle } from '../data/fill.js';
import { advanceMarker, buildIndexes, firstWrite, readMarker } from './destination.js';
import { Lane } from './lane.js';
import { startServer, stopServer } from './servers.js';

async function startSource(data, { marker } = {}) {
  const source = await startServer('source', data.cacheGB);
  await fill(source, data);
  if (marker) await advanceMarker(source);
  await settle(source);
  return source;
}

async function copy(lane) {
  await lane.start(lane.entrant.mode ?? 'copy');
  const sample = await lane.finish();
  if (sample.outcome !== 'exact') return sample;
  sample.startupSeconds = ((await firstWrite(lane.dest)).at - lane.startedAt) / 1000;
  if (lane.launch.indexes === 'none') {
    lane.startClock();
    await buildIndexes(lane.source, lane.dest);
    sample.seconds += (Date.now() - lane.startedAt) / 1000;
    sample.destinationCpuSeconds += lane.usage().destinationCpuSeconds;
  }
  return sample;
}

/** Copies `data`, which is filled once for all rounds. `afterwards(lane, sample)` may add measures. */
export function copyHeat({ data, entrants, afterwards }) {
  let source;
  return {
    entrants,
    async *round(order, options) {
      source ??= await startSource(data);
      for (const entrant of order) {
        const lane = await Lane.open(source, entrant, options);
        try {
          const sample = await copy(lane);
          yield [entrant, { ...sample, ...(sample.outcome === 'exact' && (await afterwards?.(lane, sample))) }];
        } finally {
          await lane.close();
        }
      }
    },
  };
}

/** Sends a change through the contestant's tail, and waits for it. */
export async function passMarker(lane) {
  await advanceMarker(lane.source);
  const expected = await readMarker(lane.source);
  await lane.waitUntil('the marker has arrived', async () => (await readMarker(lane.dest)) === expected);
}

/** Lets the contestant copy and reach its tail. Gives a failed sample if it does not get there. */
async function reachTail(lane, isReady) {
  await lane.start('follow');
  if (isReady) await lane.waitUntil('it is ready', () => isReady(lane));
  const { outcome, detail } = await lane.finish();
  if (outcome !== 'exact') return { outcome: 'failed', detail: `its copy ended as ${outcome}\n${detail ?? ''}` };
  if (lane.launch.indexes === 'none') await buildIndexes(lane.source, lane.dest);
  return passMarker(lane).catch(({ message }) => ({ outcome: 'failed', detail: message }));
}

/**
 * Every entrant copies `data` to a destination of its own, reaches its tail and is paused. Then `backlog` is written
 * once, and they are woken one at a time, so all of them catch up the very same changes.
 */
export function catchUpHeat({ data, backlog, entrants }) {
  return {
    entrants,
    async *round(order, options) {
      const source = await startSource(data, { marker: true });
      const lanes = [];
      try {
        const paused = [];
        for (const entrant of order) {
          const lane = await Lane.open(source, entrant, options);
          lanes.push(lane);
          const failure = await reachTail(lane);
          lane.pipeline.signal('SIGSTOP');
          if (failure) yield [entrant, failure];
          else paused.push(lane);
        }
        await backlog(source, data.count);
        await advanceMarker(source);
        await Promise.all([source, ...paused.map(({ dest }) => dest)].map(settle));
        for (const lane of paused) {
          lane.startClock();
          lane.pipeline.signal('SIGCONT');
          yield [lane.entrant, await lane.finish()];
          await lane.close();
        }
      } finally {
        for (const lane of lanes) await lane.close();
        await stopServer(source);
      }
    },
  };
}

/** Each entrant follows a source of its own while `load(source)` writes; `measure(lane)` gives the figures. */
export function liveHeat({ data, load, measure, entrants }) {
  async function follow(lane) {
    lane.startClock();
    const loaded = await load(lane.source);
    await advanceMarker(lane.source);
    const sample = await lane.finish();
    return sample.outcome === 'exact' ? { ...sample, ...loaded, ...(await measure(lane)) } : sample;
  }

  return {
    entrants,
    async *round(order, options) {
      for (const entrant of order) {
        const lane = await Lane.open(await startSource(data, { marker: true }), entrant, options);
        try {
          yield [entrant, (await reachTail(lane)) ?? (await follow(lane))];
        } finally {
          await lane.close();
          await stopServer(lane.source);
        }
      }
    },
  };
}

/** Each entrant follows `data`, which is filled once for all rounds, until `isReady(lane)`; `act(lane)` gives the sample. */
export function followHeat({ data, isReady, act, entrants }) {
  let source;
  return {
    entrants,
    async *round(order, options) {
      source ??= await startSource(data, { marker: true });
      for (const entrant of order) {
        const lane = await Lane.open(source, entrant, options);
        try {
          yield [entrant, (await reachTail(lane, isReady)) ?? (await act(lane))];
        } finally {
          await lane.close();
        }
      }
    },
  };
}
