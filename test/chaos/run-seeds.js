import { parseArgs } from 'node:util';
import { Arena } from './arena.js';
import { runSeed } from './trial.js';

const USAGE = `usage: npm run chaos -- [--seeds COUNT] [--from FIRST_SEED] [--repeat TIMES_EACH]
  MIRROR_BIN names another build's bin/mirror.js.`;

const COUNTS = {
  kills: 'kills',
  cursorKills: 'cursor kills',
  stepDowns: 'step-downs',
  pauses: 'pauses',
  limitChanges: 'changes of limits',
  commits: 'commits',
  snapshots: 'snapshot reads',
  writes: 'writes',
  transactions: 'transactions',
  schemaChanges: 'schema changes',
};

function readFlags() {
  const defaults = { seeds: '20', from: '1', repeat: '1' };
  const options = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }]));
  try {
    const flags = Object.entries({ ...defaults, ...parseArgs({ options }).values });
    const wrong = flags.find(([, text]) => !/^[1-9]\d*$/.test(text));
    if (wrong) throw new Error(`--${wrong[0]} takes a whole number from 1`);
    return Object.fromEntries(flags.map(([name, text]) => [name, Number(text)]));
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

function describe(results) {
  const total = (key) => results.reduce((sum, result) => sum + result[key], 0);
  return Object.entries(COUNTS)
    .map(([key, label]) => `${total(key)} ${label}`)
    .join(', ');
}

function tally(results, key) {
  const all = results.flatMap((result) => result[key]);
  return [...new Set(all)]
    .sort()
    .map((name) => `\n  ${all.filter((it) => it === name).length} ${name}`)
    .join('');
}

const { seeds, from, repeat } = readFlags();
const results = [];
let interrupted = false;
process.once('SIGINT', () => {
  interrupted = true;
});

let arena = await Arena.start();
try {
  for (let index = 0; index < seeds * repeat && !interrupted; index++) {
    const seed = from + Math.floor(index / repeat);
    const began = performance.now();
    const result = { seed, ...(await runSeed(arena, seed)) };
    if (interrupted) break;
    results.push(result);
    const seconds = ((performance.now() - began) / 1000).toFixed(1);
    console.log(`seed ${seed}: ${result.failure ? 'FAILED' : 'exact'} in ${seconds} s; ${describe([result])}`);
    if (result.failure) console.log(`${result.failure.replaceAll(/^/gm, '    ')}\n`);
    // A server that a failure took down must not fail every later seed too.
    if (result.failure && !(await arena.isWhole())) {
      await arena.stop();
      arena = await Arena.start();
    }
  }
} finally {
  await arena.stop();
}

const failed = results.filter(({ failure }) => failure).map(({ seed }) => seed);
console.log(`\n${results.length} seeds, ${describe(results)}, ${failed.length} failures`);
console.log(`seeds by option:${tally(results, 'options')}`);
console.log(`kills by phase:${tally(results, 'killedIn')}`);
console.log(`refusals:${tally(results, 'refusals')}`);
if (failed.length > 0) console.log(`failed seeds: ${failed.join(' ')}`);
process.exitCode = interrupted ? 130 : Math.min(failed.length, 1);
