import { seededRandom } from './random.js';

const DESTINATION_BLOCK = ['--enableUserWriteBlocking', 'destinationOnly'];

/** `unblocked` is the line to go on with where a block of the source is refused. */
const BLOCKS = [
  { weight: 3, name: 'no block', flags: [] },
  { weight: 1, name: 'a block of the destination', flags: DESTINATION_BLOCK },
  { weight: 2, name: 'a block of the source', flags: ['--blockWrites'], unblocked: [], source: 'line' },
  { weight: 2, name: 'a block asked for in the call', flags: [], source: 'call' },
  {
    weight: 3,
    name: 'a block of both sides',
    flags: ['--enableUserWriteBlocking', 'sourceAndDestination'],
    unblocked: DESTINATION_BLOCK,
    source: 'line',
  },
];

/** Low enough to split the tail's batches and delay them, and high enough for it to catch up. */
export const drawRate = (random) =>
  random.chance(0.6)
    ? { maxDocsPerSecond: random.between(1200, 3000) }
    : { maxBytesPerSecond: random.between(300, 900) * 1024 };

const drawCommit = (random) => ({
  kill: random.chance(0.5) && { delay: random.between(0, 40), refusedWrites: random.chance(0.5) },
  stepDown: random.chance(0.25) && random.pick(['source', 'dest']),
});

const drawReverse = (random) => ({
  lateWrite: random.chance(0.3),
  kill: random.chance(0.4) && { delay: random.between(0, 250) },
  commit: random.chance(0.6) && drawCommit(random),
});

/** Each option has a stream of its own, so every combination comes up, and a new option changes no other. */
export function drawOptions(seed) {
  const draw = (option, probability, details = () => true) => {
    const random = seededRandom(seed, option);
    return random.chance(probability) && details(random);
  };
  const commit = draw('commit', 0.6, (random) => ({ block: random.weighted(BLOCKS), ...drawCommit(random) }));
  return {
    consistent: draw('consistent', 0.35),
    verify: draw('verify', 0.4),
    tailRate: draw('tail rate', 0.3, drawRate),
    changesLimits: draw('limits', 0.3),
    pauses: draw('pauses', 0.4),
    onceLoop: draw('once loop', 0.3, (random) => random.between(3, 5)),
    commit,
    reverse: commit && draw('reverse', 0.6, drawReverse),
  };
}

export const hasFilter = ({ expectation }) => Boolean(expectation.only ?? expectation.except);

/** The names of what a plan has drawn, for the summary. */
export function optionsOf(plan) {
  const { flags, expectation, commit, reverse } = plan;
  const drawn = {
    'change stream': flags.includes('stream'),
    filters: hasFilter(plan),
    renames: Object.keys(expectation.renames).length > 0,
    spool: flags.includes('--oplogPath'),
    '--consistent': plan.consistent,
    '--verify': plan.verify,
    '--once in a loop': plan.onceLoop,
    'throttled tail': plan.tailRate,
    'limits through the API': plan.changesLimits,
    pauses: plan.pauses,
    commit,
    [`commit with ${commit.block?.name}`]: commit,
    'commit with a kill': commit.kill,
    reverse,
    'reverse with a kill': reverse.kill,
    'reverse and a second commit': reverse.commit,
  };
  return Object.keys(drawn).filter((name) => drawn[name]);
}
