import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { resultsChart } from './chart.js';
import { resultsMarkdown } from './markdown.js';

const [START, END] = ['<!-- results -->', '<!-- /results -->'];

/** Draws performance.svg, and puts the tables between the markers of performance.md, or else prints them. */
export function publish(results, folder) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'performance.svg'), resultsChart(results));

  const page = join(folder, 'performance.md');
  const before = existsSync(page) ? readFileSync(page, 'utf8') : '';
  const [start, end] = [before.indexOf(START), before.indexOf(END)];
  if (start >= 0 && end > start) {
    writeFileSync(page, `${before.slice(0, start)}${START}\n\n${resultsMarkdown(results)}\n\n${before.slice(end)}`);
  } else {
    console.error(`performance.md has no ${START} and ${END} lines, so the tables are printed instead.`);
    console.log(resultsMarkdown(results));
  }
}
