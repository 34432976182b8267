import { drawOptions } from './options.js';
import { seededRandom } from './random.js';

// Each choice is given twice, as mirror's flags and as the oracle's expectation, so the oracle parses no flag.
const FILTERS = [
  { weight: 2, flags: [], expectation: {} },
  {
    weight: 2,
    flags: ['--exclude', 'aside', '--exclude', '*.skip'],
    expectation: { except: ['aside', 'shop.skip', 'crm.skip'] },
  },
  {
    weight: 1,
    flags: ['--include', '/^(shop|crm)\\.[abc]$/', '--include', 'books'],
    expectation: { only: ['shop.a', 'shop.b', 'shop.c', 'crm.a', 'crm.b', 'crm.c', 'books'] },
  },
];

const RENAMES = [
  { weight: 4, renames: {} },
  { weight: 1, renames: { crm: 'clients' } },
  { weight: 1, renames: { 'crm.b': 'crm.moved' } },
  { weight: 1, renames: { 'shop.b': 'crm.moved' } },
  { weight: 1, renames: { shop: 'crm', crm: 'shop' } },
];

/** The longest wait between reaching a phase and the kill. The bookmark is saved about once a second. */
const LONGEST_DELAY = { 'start-up': 600, copy: 1300, 'catch-up': 300, follow: 1100 };

function drawKill(random, ...phases) {
  const phase = random.pick(phases);
  return { end: 'kill', phase, delay: random.between(0, LONGEST_DELAY[phase]), refusedWrites: random.chance(0.4) };
}

function withFaults(random, run, stepDownChance) {
  return {
    ...run,
    cursorKill: random.chance(0.5) && { delay: random.between(0, 400) },
    stepDowns: ['source', 'dest']
      .filter(() => random.chance(stepDownChance))
      .map((side) => ({ side, delay: random.between(0, 400) })),
  };
}

/** The runs after a reverse, whose source is the new side. */
function drawRunsBack(seed) {
  const random = seededRandom(seed, 'runs back');
  const phases = [['catch-up', 'follow'], ['start-up', 'catch-up'], ['follow']];
  return phases.map((some) => withFaults(random, drawKill(random, ...some), 0.25));
}

/** All that a seed decides before it runs. */
export function drawPlan(seed) {
  const random = seededRandom(seed, 'plan');
  const filter = random.weighted(FILTERS);
  const { renames } = random.weighted(RENAMES);
  const kill = (...phases) => drawKill(random, ...phases);
  const runs = [
    kill('start-up', 'copy'),
    kill('copy'),
    kill('copy', 'catch-up'),
    kill('catch-up', 'follow'),
    kill('start-up', 'catch-up', 'follow'),
  ];
  // A clean end arms the destination's TTL indexes, after which its TTL passes are right to delete.
  const ttlPasses = random.chance(0.5);
  if (!ttlPasses && random.chance(0.6)) runs.splice(4, 0, { end: random.pick(['once', 'signal']) });
  const reading = seededRandom(seed, 'reading');
  return {
    flags: [
      ...filter.flags,
      ...Object.entries(renames).flatMap(([from, to]) => ['--rename', `${from}=${to}`]),
      ...['--rangeSize', random.pick(['32KB', '128KB', '64MB'])],
      ...['-j', random.pick(['1', '2', '4'])],
      ...['--threads', reading.pick(['0', '0', '2'])],
      ...['--readOrder', reading.pick(['auto', 'auto', 'natural'])],
      // Odd seeds read the oplog, and even ones a change stream.
      ...['--changes', seed % 2 === 0 ? 'stream' : 'oplog'],
      ...(random.chance(0.25) ? ['--oplogPath', 'spool'] : []),
    ],
    throttle: ['--maxDocsPerSecond', String(random.between(400, 900))],
    expectation: { ...filter.expectation, renames },
    ttlPasses,
    runs: runs.map((run) => withFaults(random, run, 0.15)),
    killWhileFinishing: random.chance(0.3),
    ending: random.pick(['once', 'signal']),
    runsBack: drawRunsBack(seed),
    ...drawOptions(seed),
  };
}
