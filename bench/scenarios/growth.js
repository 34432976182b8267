import { setTimeout as sleep } from 'node:timers/promises';
import { insertsThenUpdates } from '../data/backlogs.js';
import { ORDER_BYTES } from '../data/documents.js';
import { DATABASE } from '../data/fill.js';
import { advanceMarker } from '../race/destination.js';
import { catchUpHeat, copyHeat, passMarker } from '../race/heats.js';
import { atLeast, atMost, memoryOf, of, ratio, reported } from '../race/targets.js';
import { grouped, scaled } from './sizes.js';

export const CAPPED_MEGABYTES = 170;
export const CAPPED = ['--maxMemory', String(CAPPED_MEGABYTES * 1e6)];

const FOLLOW_SECONDS = 4;
const TEN_GIGABITS_IN_MEGABYTES = 1250;
const ONE_THREAD = ['--threads', '0'];
// Ranges small enough for the lesser copy to use the threads too.
const THREADED = ['--threads', '2', '--rangeSize', '32MB'];

const mirror = (variant, flags) => ({ contestant: 'mirror', variant, flags });

/** Bounds how a measure grows from the row named `small` to the one named `large`. */
function growth(goal, what, measure, [small, large]) {
  return atMost(goal, `Growth of ${what}`, ratio(of(`mirror, ${large}`, measure), of(`mirror, ${small}`, measure)));
}

const tenfold = (rows) => [
  growth(1.2, 'memory', 'peakMegabytes', rows),
  growth(12, 'time', 'seconds', rows),
  memoryOf(`mirror, ${rows[1]}`),
];

/** What the main thread would sustain on a core of its own. The difference of two rows leaves the start-up out. */
const perThreadSecond =
  (work, [small, large]) =>
  (rows) =>
    work / (of(`mirror, ${large}`, 'mainCpuSeconds')(rows) - of(`mirror, ${small}`, 'mainCpuSeconds')(rows));

export function dataGrowth(scale) {
  const count = scaled(100_000, scale);
  const rows = [count, count * 10].map((documents) => `${grouped(documents)} documents`);
  const capped = `${rows[1]}, ${CAPPED.join(' ')}`;
  const threaded = rows.map((row) => `${row}, --threads 2`);
  const megabytes = (9 * count * ORDER_BYTES) / 1e6;
  return {
    title: 'Copy ten times the data',
    columns: ['seconds', 'mainCpuSeconds'],
    limit: 90,
    heats: [
      copyHeat({ data: { count }, entrants: [mirror(rows[0], ONE_THREAD), mirror(threaded[0], THREADED)] }),
      copyHeat({
        data: { count: count * 10 },
        entrants: [mirror(rows[1], ONE_THREAD), mirror(threaded[1], THREADED), mirror(capped, CAPPED)],
      }),
    ],
    targets: [
      ...tenfold(rows),
      memoryOf(`mirror, ${capped}`, CAPPED_MEGABYTES),
      memoryOf(`mirror, ${threaded[1]}`),
      reported('What one thread sustains', perThreadSecond(megabytes, rows), ' MB/s'),
      atLeast(
        TEN_GIGABITS_IN_MEGABYTES,
        'What the main thread sustains with workers',
        perThreadSecond(megabytes, threaded),
        ' MB/s',
      ),
    ],
  };
}

export function backlogGrowth(scale) {
  const sizes = [1, 10].map((factor) => scaled(50_000, scale, 2) * factor);
  const rows = sizes.map((changes) => `${grouped(changes)} changes`);
  const capped = `${rows[1]}, ${CAPPED.join(' ')}`;
  const entrants = [[mirror(rows[0])], [mirror(rows[1]), mirror(capped, CAPPED)]];
  return {
    title: 'Catch up ten times the backlog',
    columns: ['seconds', 'mainCpuSeconds'],
    limit: 90,
    // With next to nothing to copy first, the peak memory is the backlog's.
    heats: sizes.map((changes, index) =>
      catchUpHeat({ data: { count: 1 }, backlog: insertsThenUpdates(changes), entrants: entrants[index] }),
    ),
    targets: [
      ...tenfold(rows),
      memoryOf(`mirror, ${capped}`, CAPPED_MEGABYTES),
      reported('What one thread sustains', perThreadSecond(sizes[1] - sizes[0], rows), ' changes/s'),
    ],
  };
}

/** Resumes from the copy's bookmark, then trickles writes: what that costs is bookmark saves and progress. */
async function resumeAndFollow(lane) {
  await lane.start('follow');
  await passMarker(lane);
  const resumeSeconds = (Date.now() - lane.startedAt) / 1000;
  lane.startClock();
  for (let tick = 0; tick < FOLLOW_SECONDS * 4; tick++) {
    await advanceMarker(lane.source);
    await sleep(250);
  }
  await passMarker(lane);
  const { failure, output } = lane.pipeline;
  const followCpuSeconds = lane.usage().cpuSeconds;
  await lane.source.db(DATABASE).dropCollection('marker');
  return failure ? { outcome: 'failed', detail: `${failure}\n${output}` } : { resumeSeconds, followCpuSeconds };
}

export function manyCollections(scale) {
  const sizes = [1, 10].map((factor) => scaled(500, scale, 2) * factor);
  const rows = sizes.map((collections) => `${grouped(collections)} collections`);
  return {
    title: 'Copy, resume and follow ten times the collections',
    columns: ['seconds', 'startupSeconds', 'resumeSeconds', 'followCpuSeconds'],
    limit: 300,
    heats: sizes.map((collections, index) =>
      copyHeat({
        data: { collections, count: 1 },
        entrants: [mirror(rows[index], ['--progressInterval', '1s'])],
        afterwards: resumeAndFollow,
      }),
    ),
    // Linear growth is 10; the rest is the same room for noise as ten times the data has.
    targets: [
      growth(12, 'the time to the first write', 'startupSeconds', rows),
      growth(12, "the copy's CPU", 'cpuSeconds', rows),
      growth(12, 'the time to resume', 'resumeSeconds', rows),
      growth(12, 'the CPU of bookmark saves and progress', 'followCpuSeconds', rows),
      memoryOf(`mirror, ${rows[1]}`),
    ],
  };
}
