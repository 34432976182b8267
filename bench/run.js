import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Argument, Command, InvalidArgumentError, Option } from 'commander';
import { isInstalled, ROSTER } from './contestants/roster.js';
import { race } from './race/race.js';
import { judge } from './race/targets.js';
import { scenarioMarkdown } from './report/markdown.js';
import { formatMeasure, MEASURES } from './report/measures.js';
import { publish } from './report/publish.js';
import { describeSetup, RESULTS_FILE, readResults, saveResult } from './report/results.js';
import { PROGRAMME } from './scenarios/programme.js';

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));

function positive(text) {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0.');
}

function contestantList(text) {
  const names = text.split(',');
  if (names.every((name) => Object.hasOwn(ROSTER, name))) return names;
  throw new InvalidArgumentError(`Choose from ${Object.keys(ROSTER).join(', ')}.`);
}

function logSample(label, run, { outcome, detail, ...measures }) {
  const figures = Object.entries(measures).map(
    ([key, number]) => `${MEASURES[key].heading} ${formatMeasure(key, number)}`,
  );
  console.error(`  run ${run}, ${label}: ${[outcome, ...figures].join(', ')}`);
  if (detail) console.error(detail.trimEnd().replace(/^/gm, '    '));
}

async function measure(name, contestants, options) {
  const { title, heats, targets, limit, chart, columns = ['seconds'] } = await PROGRAMME[name](options.scale);
  const invited = [...new Set(heats.flatMap(({ entrants }) => entrants.map(({ contestant }) => contestant)))];
  const present = invited.filter((contestant) => contestants.includes(contestant));
  if (present.length === 0) return undefined;

  console.error(`${name}: ${title}`);
  const rows = await race(name, heats, {
    contestants,
    runs: options.runs,
    limit: options.limit ?? limit,
    profiles: options.profile && beside('profiles'),
    onSample: logSample,
  });
  const absent = invited.filter((contestant) => !present.includes(contestant)).map((key) => ROSTER[key].label);
  const setup = await describeSetup(present);
  return { title, scale: options.scale, ...setup, chart, columns, absent, rows, targets: judge(targets, rows) };
}

/** Gathers every temporary file in one folder, so that an interrupted run leaves no gigabytes behind. */
function useScratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'mirror-bench-'));
  process.env.TMPDIR = folder;
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  for (const [signal, code] of Object.entries({ SIGINT: 130, SIGTERM: 143 })) {
    process.once(signal, () => process.exit(code));
  }
}

async function run(names, options, command) {
  if (process.platform !== 'linux') command.error('error: the benchmark reads CPU and memory from /proc, on Linux');
  useScratchFolder();
  const contestants = options.contestants.filter(isInstalled);
  const missing = options.contestants.filter((name) => !contestants.includes(name));
  if (missing.length > 0) console.error(`Not on PATH: ${missing.flatMap((name) => ROSTER[name].programs).join(', ')}`);
  const isTrial = options.scale !== 1 || options.profile;
  const file = options.save && (options.results ?? (!isTrial && RESULTS_FILE));

  for (const name of names.length > 0 ? names : Object.keys(PROGRAMME)) {
    const startedAt = Date.now();
    const result = await measure(name, contestants, options);
    if (!result) continue;
    console.error(`  took ${Math.round((Date.now() - startedAt) / 1000)} s\n`);
    console.log(`${scenarioMarkdown(result)}\n`);
    if (file) saveResult(file, name, result);
    // A missed target is a finding; a copy that is not exact is a fault.
    if (result.rows.some((row) => row.contestant === 'mirror' && row.outcome !== 'exact')) process.exitCode = 1;
  }
}

const program = new Command('npm run bench --')
  .description('Races mirror against the peers on PATH, a plain driver and the floor, on real servers.')
  .enablePositionalOptions()
  .addArgument(new Argument('[scenarios...]', 'all by default').choices(Object.keys(PROGRAMME)))
  .addOption(
    new Option('--contestants <names>', 'separated by commas')
      .argParser(contestantList)
      .default(Object.keys(ROSTER), Object.keys(ROSTER).join(',')),
  )
  .option('--runs <count>', 'runs of each contestant, in rotating order', positive, 3)
  .option('--scale <factor>', 'multiplies the data; other than 1 is saved only with --results', positive, 1)
  .option('--limit <seconds>', "time limit of one attempt (default: the scenario's own)", positive)
  .option('--profile', "write mirror's CPU profiles to bench/profiles; saved only with --results")
  .option('--results <file>', 'merge the results into this file (default: bench/results.json)')
  .option('--no-save', 'only print the results')
  .action(run);

program
  .command('report')
  .description('generate the tables of performance.md and the chart performance.svg from saved results')
  .option('--results <file>', 'read this file (default: bench/results.json)')
  .option('--docs <folder>', 'write to this folder (default: docs)')
  .action(({ results = RESULTS_FILE, docs = beside('../docs') }) => publish(readResults(results), docs));

await program.parseAsync();
