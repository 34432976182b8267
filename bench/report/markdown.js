import { formatMeasure, formatNumber, MEASURES } from './measures.js';

const USAGE = ['cpuSeconds', 'peakMegabytes', 'sourceCpuSeconds', 'destinationCpuSeconds'];
const OUTCOMES = { exact: 'exact', inexact: 'differs', timeout: 'stopped at the limit', failed: 'failed' };

function table(headings, rows) {
  const line = (cells) => `| ${cells.map((cell) => String(cell).replaceAll('|', '\\|')).join(' | ')} |`;
  return [headings, headings.map(() => '---'), ...rows].map(line).join('\n');
}

function rowsTable({ rows, columns }) {
  const [first] = columns;
  const cell = ({ median, outcome, runs }, measure) => {
    const values = runs.flatMap((run) => run[measure] ?? []);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    const spread = measure === first && values.length > 1 ? ` (${formatNumber(least)}–${formatNumber(most)})` : '';
    return formatMeasure(measure, median[measure], outcome) + spread;
  };
  const measures = [...columns, ...USAGE];
  return table(
    ['', ...measures.map((measure) => MEASURES[measure].heading), 'Runs', 'Result'],
    rows.map((row) => [row.label, ...measures.map((key) => cell(row, key)), row.runs.length, OUTCOMES[row.outcome]]),
  );
}

function targetsTable({ targets }) {
  return table(
    ['Target', 'Goal', 'Measured', 'Verdict'],
    targets.map(({ text, goal, value, unit, verdict }) => [
      text,
      goal,
      value === undefined ? '' : formatNumber(value) + unit,
      verdict === 'missed' ? '**missed**' : verdict,
    ]),
  );
}

export function scenarioMarkdown(result) {
  const absent = result.absent.length > 0 ? [`Not run: ${result.absent.join(', ')}.`] : [];
  return [`### ${result.title}`, rowsTable(result), targetsTable(result), ...absent].join('\n\n');
}

/** One sentence for each different setup, naming its scenarios if there are several. */
function setups(results) {
  const groups = new Map();
  for (const [name, { date, machine, servers, versions }] of Object.entries(results)) {
    const text =
      `on ${date}, with both servers and the tool on one machine: ${machine.cpu}, ${machine.cores} cores, ` +
      `${machine.memoryGiB} GiB. MongoDB ${servers.source} to ${servers.destination}, one member each, ` +
      `with a cache of ${servers.cacheGB} GB.`;
    const group = groups.get(text) ?? { names: [], tools: new Set() };
    group.names.push(`\`${name}\``);
    for (const entry of Object.entries(versions)) group.tools.add(entry.join(' '));
    groups.set(text, group);
  }
  return [...groups].map(([text, { names, tools }]) => {
    const subject = groups.size > 1 ? `${names.join(', ')}: measured` : 'Measured';
    return `${subject} ${text} Versions: ${[...tools].join(', ')}.`;
  });
}

export function resultsMarkdown(results) {
  return [...setups(results), ...Object.values(results).map(scenarioMarkdown)].join('\n\n');
}
