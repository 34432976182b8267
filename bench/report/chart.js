import { formatMeasure, MEASURES } from './measures.js';

const PANEL = { width: 480, labels: 185, bars: 190, title: 44, row: 22, gap: 20 };
const MARGIN = 16;
const COLUMNS = 2;
const TITLE_CHARACTERS = 62;
const COLOURS = { mirror: '#0b7a55', floor: '#d5dae0', other: '#8b96a3' };

const escaped = (text) => text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');

function text(x, y, content, attributes = '') {
  return `<text x="${x}" y="${y}"${attributes}>${escaped(content)}</text>`;
}

function bar({ label, contestant, outcome, median }, measure, longest, y) {
  const value = outcome === 'failed' ? undefined : median[measure];
  const length = value === undefined ? 0 : Math.max(1, Math.round((value / longest) * PANEL.bars));
  const weight = contestant === 'mirror' ? ' font-weight="bold"' : '';
  const figure = formatMeasure(measure, value, outcome) || 'did not finish';
  const fill = COLOURS[contestant] ?? COLOURS.other;
  return [
    text(PANEL.labels - 8, y + 12, label, ` text-anchor="end"${weight}`),
    `<rect x="${PANEL.labels}" y="${y}" width="${length}" height="16" rx="2" fill="${fill}"/>`,
    text(PANEL.labels + length + 6, y + 12, outcome === 'inexact' ? `${figure}, differs` : figure, weight),
  ];
}

function panel({ title, chart: measure, rows }, x, y) {
  const size = (row) => (row.outcome === 'failed' ? undefined : row.median[measure]) ?? Number.MAX_VALUE;
  const longest = Math.max(...rows.map((row) => row.median[measure] ?? 0));
  const heading = measure === 'seconds' ? title : `${title} (${MEASURES[measure].heading.toLowerCase()})`;
  const lines = heading.match(new RegExp(`\\S.{0,${TITLE_CHARACTERS}}(?= |$)`, 'g'));
  return [
    `<g transform="translate(${x} ${y})">`,
    ...lines.map((line, index) => text(0, 14 + index * 16, line, ' font-weight="bold"')),
    ...rows
      .toSorted((a, b) => size(a) - size(b))
      .flatMap((row, index) => bar(row, measure, longest, PANEL.title + index * PANEL.row)),
    '</g>',
  ];
}

/** A bar chart for each scenario that races the peers, each on its own scale from zero. */
export function resultsChart(results) {
  const charted = Object.values(results).filter(({ chart }) => chart);
  const parts = [];
  let y = MARGIN;
  for (let first = 0; first < charted.length; first += COLUMNS) {
    const line = charted.slice(first, first + COLUMNS);
    parts.push(...line.flatMap((result, column) => panel(result, MARGIN + column * PANEL.width, y)));
    y += PANEL.title + Math.max(...line.map(({ rows }) => rows.length)) * PANEL.row + PANEL.gap;
  }
  const [width, height] = [2 * MARGIN + COLUMNS * PANEL.width, y + MARGIN];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`,
    '  role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">',
    '<title>mirror beside other tools; shorter is better</title>',
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...parts,
    text(MARGIN, y, 'Shorter is better. The floor is the destination alone, taking prepared batches from memory.'),
    '</svg>\n',
  ].join('\n');
}
