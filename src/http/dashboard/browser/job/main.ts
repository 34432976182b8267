/** The page of a job. */
import type { JobOverview } from '../../../../jobs/overview.js';
import { History } from '../history.js';
import { createCharts } from '../readings.js';
import { type Seen, watch } from '../watch.js';
import { renderFigures } from './figures.js';
import { renderSummary } from './summary.js';
import { renderTables } from './tables.js';

const history = new History();
const drawCharts = createCharts('Documents read a second');

function render(job: JobOverview, at: number): Seen {
  const { totals, lagSeconds } = job;
  const sample = history.add({ documents: totals.read, changes: 0, bytes: totals.bytes, lagSeconds }, at);
  renderFigures(job, sample);
  renderTables(job);
  return renderSummary(job);
}

watch({ history, statusOf: ({ job }) => job, render, settle: () => drawCharts(history.samples) });
